"""`apply` on real labs, under traffic."""

import json
import os
from contextlib import suppress
from pathlib import Path

import pytest

from lab import Lab
from lab.emulator import find_lab, labs
from lab.model.result_reader import read_result
from scripts.benchmarks._edits import editions, offer_to_all, routes_of
from tests.integration.machine import Members, eventually, routerlab, status_of

pytestmark = pytest.mark.usefixtures("runtime")

SCHEME = """
from routerd.schemes import Parameters, Scheme

class Mine(Scheme[Parameters]):
    def describe(self):
        return {{"edition": {}}}
"""


def write(file, links):
    file.write_text(json.dumps({"links": [{"ends": list(ends)} for ends in links.split()]}))


def pids(lab):
    return {router["name"]: router["pid"] for router in status_of(lab)["routers"]}


def shown(router, topic):
    return json.loads(routerlab("show", "lab", router, topic, "--json").stdout)


def namespaces_held(supervisor):
    """The network namespaces that a lab's processes are in, or keep open."""
    held = set()
    for pid in Members(supervisor).names:
        for link in (Path(f"/proc/{pid}/ns/net"), *Path(f"/proc/{pid}/fd").glob("*")):
            with suppress(OSError):
                held.add(os.readlink(link))  # noqa: PTH115
    return {target for target in held if target.startswith("net:")}


def test_a_lab_that_stays_is_changed_with_no_loss_and_leaves_a_run(tmp_path):
    net, scheme, out = tmp_path / "net.json", tmp_path / "mine.py", tmp_path / "out"
    write(net, "ab bc cd da ac")
    routerlab("up", net, "--name", "lab", "--traffic", "gravity:0.1", "--lifetime", 200)
    before = pids("lab")

    write(net, "ab bc cd da xb xd")
    said = routerlab("apply", "lab", net, "--scheme", "resilient").stdout.splitlines()
    assert [said[0], *said[-2:]] == ["add router x", "remove link a–c", "scheme spf → resilient"]
    assert (after := pids("lab")) == before | {"x": after["x"]}
    assert (shown("x", "scheme")["scheme"], find_lab("lab").routers) == ("resilient", 5)
    assert "eth2" not in routerlab("exec", "lab", "a", "--", "ip", "-brief", "link").stdout
    routerlab("exec", "lab", "x", "--host", "--", "ping", "-c1", "-W5", "10.0.0.2")

    scheme.write_text(SCHEME.format("1 +"))
    write(net, "ab")
    assert "mine.py:6: SyntaxError" in routerlab("apply", "lab", net, "--scheme", scheme, status=2).stderr
    assert pids("lab") == after
    for edition in (0, 1):  # the second crash is no news to the judge
        scheme.write_text(SCHEME.format(edition) + "    def __init__(self, *_): 1 / 0")
        assert "ZeroDivisionError" in routerlab("apply", "lab", "--scheme", scheme, status=1).stderr
    scheme.write_text(SCHEME.format(2))
    write(net, "ab cd da xb xd yc ya")
    routerlab("apply", "lab")
    assert [shown(router, "scheme")["edition"] for router in "ay"] == [2, 2]

    prompt = routerlab("shell", "lab", input='py net.addHost("z")\npy 1 / 0\nnodes\npy exit()\nnodes\n')
    assert "routerlab apply" in prompt.stderr
    assert prompt.stderr.count("available nodes") == 1

    routerlab("down", "lab", "--out", out)
    result = read_result(out)
    assert result.packets.received == result.packets.sent > 0
    assert (result.violations, result.faults) == ([], [])
    assert [result.edition_at(time).absent_routers for time in (0, result.duration)] == [[4, 5], []]
    first, last = result.series[0], result.series[-1]
    assert (first.spf_watts, last.spf_watts) == (5 * 348, 7 * 348)
    assert "a → y" in routerlab("trace", out, "a", "y").stdout
    assert "a → c " in routerlab("trace", out, "a", "c", "--at", 0).stdout


async def test_seeded_edits_end_in_the_routes_of_a_fresh_lab_and_leave_nothing(runtime):
    first, *later = editions(seed=2, length=2)
    assert set(first) - set(later[-1])
    async with Lab(first, delay=True) as lab:
        (info,) = labs()
        overhead = len(namespaces_held(info.pid)) - len(first) - len(first.graph["exits"])
        for router in first:
            await lab.exec(router, "sh", "-c", "sleep 100 >/dev/null 2>&1 &", host=True)
        await offer_to_all(lab)
        for graph in later:
            await lab.apply(graph)
        assert await lab.drain() == 0
        async with Lab(later[-1], sim=True) as fresh:
            assert await routes_of(lab) == await routes_of(fresh)
        for router in lab.routers:
            listed = (await lab.exec(router, "ip", "-brief", "link")).stdout
            assert listed.count("eth") == later[-1].degree(router, weight="members")
        hosts = len(set(first).intersection(*later))
        eventually(lambda: len(Members(info.pid).named("sleep")) == hosts)
        assert len(Members(info.pid).named("routerd")) == len(lab.routers)
        assert len(namespaces_held(info.pid)) == overhead + len(lab.routers) + hosts + len(later[-1].graph["exits"])
        assert len(list(runtime.glob("*/r*.json"))) == len(lab.routers)
    assert list(runtime.iterdir()) == []
