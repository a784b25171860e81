"""Labs with `igp="frr"`. What the kernels and FRR show counts, and not what routerd says."""

import json

from lab import Lab
from tests.routerd.networks import network

RING = "a-b:10 b-c:10 c-d:10 d-e:10 e-f:10 a-f:10"
"""Opposite routers have two equal paths, and no link drains in one step without a loop."""
LOOSE = {"max_stretch": 100, "protect": False, "memory": 0}


async def vtysh(lab, router, *commands):
    done = await lab.exec(router, "vtysh", *(word for command in commands for word in ("-c", command)))
    assert done.returncode == 0, done
    return done.stdout


async def costs(lab, router):
    return [line for line in (await vtysh(lab, router, "show running-config")).splitlines() if "ospf cost" in line]


async def kernel_routes(lab, router, protocol):
    routes = json.loads((await lab.exec(router, "ip", "-json", "route", "show", "proto", protocol)).stdout)
    return {route["dst"]: sorted(hop["dev"] for hop in route.get("nexthops", [route])) for route in routes}


async def test_a_link_sleeps_and_wakes_with_no_loss_and_the_operator_stays_in_charge():
    options = {"scheme": "guarded", "parameters": LOOSE, "timers": {"learn": 3, "igp": 1}}
    async with Lab(network(RING), igp="frr", **options) as lab:
        for router, delay in zip(lab.routers, (0, 300, 100, 300, 0, 200), strict=True):
            await vtysh(lab, router, "configure", "router ospf", f"timers throttle spf {delay} 50 50")
        await lab.offer("gravity:0.1")
        ((near, far),) = await lab.until(lambda: lab.asleep, timeout=60)
        assert len(lab.events("cost.changed", near)) > 1
        assert await kernel_routes(lab, near, "201") == {}
        (restored,) = await lab.until(lambda: lab.events("cost.restored", near))
        assert await costs(lab, near) == [" ip ospf cost 10"] * 2, "`write memory` would save nothing of routerd's"

        async def has_both_paths_again():
            tables = [await kernel_routes(lab, router, "ospf") for router in lab.routers]
            return all(len(table[f"10.0.{(number + 3) % 6}.0/24"]) == 2 for number, table in enumerate(tables))

        await lab.stop(far)
        await lab.until(has_both_paths_again, timeout=60)
        assert await lab.drain() == 0
        assert not lab.events("link.rushed")
        assert any("Full" in line["text"] for line in lab.events("frr.ospfd", near))

        # As if the operator had changed the cost in mid-drain, and saved the configuration.
        interface = restored["interface"]
        (shown,) = json.loads((await lab.exec(near, "ip", "-json", "address", "show", interface)).stdout)
        ours = f"ip ospf cost 65534 {shown['addr_info'][0]['local']}"
        await lab.kill(near)
        await vtysh(lab, near, "configure", f"interface {interface}", "ip ospf cost 17", ours, "end", "write memory")
        await lab.power_off(near)
        await lab.power_on(near)
        await lab.until(lambda: lab.events("cost.restored", near)[-1]["reason"] == "routerd had left it changed")
        assert sorted(await costs(lab, near)) == [" ip ospf cost 10", " ip ospf cost 17"]
