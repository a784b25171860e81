"""Router names are text, and stay text in a real lab."""

import json

import pytest

from lab.model.result_reader import read_result
from tests.integration.machine import routerlab, status_of

NAMES = ["NO", "no", "007", "Zürich", "San Jose, CA", "a/b", "..", "$(touch x)", 'it\'s "q"', "long " * 100 + "name"]


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    """A ring, with one link doubled."""
    monkeypatch.chdir(tmp_path)
    ring = [{"ends": [name, NAMES[index - 1]], "weight": 10} for index, name in enumerate(NAMES)]
    path = tmp_path / "awkward.json"
    path.write_text(json.dumps({"name": "../$(x)", "routers": NAMES, "links": [*ring, ring[0] | {"weight": 11}]}))
    return path


def test_speed_loses_nothing_and_each_router_has_its_own_log(awkward, tmp_path, runtime):
    routerlab("run", awkward, "--scheme", "speed", "--traffic", "gravity:0.1", "--step", 5, "--out", "out")
    result = read_result(tmp_path / "out")
    assert result.network.routers == NAMES
    assert result.intervals[-1].asleep
    assert result.packets.received == result.packets.sent > 0

    logs = {log.name: log.read_text().splitlines() for log in (tmp_path / "out" / "logs").glob("*.jsonl")}
    writers = {name: {json.loads(line)["router"] for line in lines} for name, lines in logs.items()}
    assert sorted(map(list, writers.values())) == sorted([name] for name in NAMES)
    assert writers["Zürich.jsonl"] == {"Zürich"}
    assert {path.name for path in tmp_path.iterdir()} == {"awkward.json", "out", "runtime"}


def test_commands_take_them_as_they_are(awkward, runtime):
    routerlab("up", awkward, "--name", "lab", "--traffic", "none", "--lifetime", 120)
    address = {router["name"]: router["address"] for router in status_of("lab")["routers"]}
    assert list(address) == NAMES
    for name in ("$(touch x)", NAMES[-1]):
        assert f"{address[name]}/24" in routerlab("exec", "lab", name, "--", "ip", "address").stdout
    console = routerlab("shell", "lab", input="py net.ping([NO, r4, r7])\n")
    assert "r4 is San Jose, CA" in console.stderr
    assert "0% dropped (6/6 received)" in console.stdout + console.stderr
