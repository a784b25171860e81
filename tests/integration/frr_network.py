"""Starts FRR on a small network, and saves its OSPF database in the folder that it is given, as text and as JSON.

Run it as the first process of new network, mount and PID namespaces: everything then ends with it.
"""

import subprocess
import sys
import time
from pathlib import Path

from lab.emulator.frr.programs import FrrPrograms, frr_folder, prepare_mounts
from lab.emulator.system.namespaces import Namespace

LINKS = [
    # Two routers, the cost from each, and the kind of link. The two parallel links are each the cheaper one way.
    (1, 2, 10, 40, "point-to-point"),
    (1, 2, 40, 10, "point-to-point"),
    (2, 3, 7, 9, "broadcast"),
    (2, 3, 70, 90, "broadcast"),
    (3, 4, 5, 5, "point-to-point"),
    (4, 1, 65, 3, "unnumbered"),
]
ROUTERS = sorted({router for link in LINKS for router in link[:2]})
PATIENCE = 60


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def router_id(router):
    return f"10.255.0.{router}"


def build(spaces):
    """Each router's configuration."""
    configs = {router: [] for router in ROUTERS}
    for router in ROUTERS:
        spaces[router].run("ip", ["link set lo up"])
    for index, (a, b, forth, back, kind) in enumerate(LINKS):
        name = f"eth{index}"
        spaces[a].run("ip", [f"link add {name} type veth peer {name} netns {spaces[b].path}"])
        for host, router, cost in ((1, a, forth), (2, b, back)):
            address = f"{router_id(router)}/32" if kind == "unnumbered" else f"10.0.{index}.{host}/30"
            spaces[router].run("ip", [f"address add {address} dev {name}", f"link set {name} up"])
            configs[router] += [
                f"interface {name}",
                " ip ospf area 0",
                f" ip ospf network {'broadcast' if kind == 'broadcast' else 'point-to-point'}",
                " ip ospf dead-interval minimal hello-multiplier 4",
                " ip ospf retransmit-interval 1",
                f" ip ospf cost {cost}",
            ]
    for router, lines in configs.items():
        lines += ["router ospf", f" ospf router-id {router_id(router)}"]
        lines += [" timers throttle lsa all 0", " timers lsa min-arrival 0"]
    return configs


def start(space, folder, config):
    frr = FrrPrograms(space, folder, {"zebra": "", "ospfd": "\n".join(config) + "\n"})
    frr.start_zebra()
    frr.start_others()
    return frr


def is_complete(show):
    broadcast = sum(link[-1] == "broadcast" for link in LINKS)
    routers, networks = show("router"), show("network")
    ends = routers.count("connected to: another Router") + routers.count("connected to: a Transit")
    return ends == 2 * len(LINKS) and networks.count("Attached Router") == 2 * broadcast


def main(folder):
    prepare_mounts(folder)
    spaces = {router: Namespace() for router in ROUTERS}
    first, *_ = [start(spaces[router], frr_folder(folder, router), config) for router, config in build(spaces).items()]

    def show(what):
        return run(first.vtysh, "-c", f"show ip ospf database {what}")

    deadline = time.monotonic() + PATIENCE
    while not ((first.folder / "ospfd.vty").exists() and is_complete(show)):
        assert time.monotonic() < deadline, show("router")
        time.sleep(0.2)
    for kind in ("router", "network"):
        (folder / f"{kind}.txt").write_text(show(kind))
        (folder / f"{kind}.json").write_text(show(f"{kind} json"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
