"""What the logs of a run can be asked."""

import subprocess
import sys
from pathlib import Path

import pytest

from lab import Lab
from routerd.runtime.registry import scheme_names
from tests.routerd.networks import network

RING = """links:
- {ends: [a, b], weight: 1}
- {ends: [b, c], weight: 1}
- {ends: [c, d], weight: 1}
- {ends: [d, a], weight: 9}
"""
TALKER = """
import logging
from msgspec import Struct
from routerd.schemes import Scheme

class Greeting(Struct, array_like=True):
    name: str
    load: float

class Talker(Scheme):
    message_type = Greeting

    def on_sample(self):
        print("sampled by", self.host.config.name)
        logging.getLogger("mine").warning("%d ports", len(self.host.config.interfaces))
        self.host.send(0, Greeting(self.host.config.name, 0.5))
        self.host.send(1, "no greeting")
"""


@pytest.fixture
def run(cli):
    """A run on the ring, into the folder `run`."""

    def run(events, *options):
        Path("ring.yaml").write_text(RING)
        Path("events.yaml").write_text(f"events: [{events}]")
        inputs = "--traffic", "gravity:0.05", "--scenario", "events.yaml", "--step", "6"
        ended = cli("run", "ring.yaml", "--sim", *inputs, "--out", "run", *options)
        assert ended.status == 0, ended.out + ended.err
        return lambda *filters: cli("logs", "run", "--json", *filters).json_lines

    return run


def test_a_cut_from_the_fault_to_the_last_route(cli, run):
    logs = run("{at: 2, cut: [b, c]}, {at: 4, restore: [b, c]}")
    events = "--event", "lab.cut", "--event", "route", "--event", "network"
    cut, *changes, converged = logs("--result-time", "--since", "2", "--until", "3", *events)
    assert (cut["event"], converged["event"], converged["reason"]) == ("lab.cut", "network.converged", "after cut b–c")
    assert converged["seconds"] == pytest.approx(changes[-1]["time"] - cut["time"])
    assert {change["cause"] for change in changes} == {"link b–c went down"}
    moves = {
        route["destination"]: (route["old"], route["new"])
        for change in changes
        for route in change["routes"]
        if change["router"] == "a"
    }
    assert moves == {"c": (["b"], ["d"]), "d": (["b"], ["d"])}
    assert cli("logs", "run", "--result-time", "--event", "lab.cut").out.split()[0] == "2.000"
    for time, path in (("1.9", "a → b → c"), ("3", "a → d → c"), ("5500ms", "a → b → c")):
        assert path in cli("trace", "run", "a", "c", "--at", time).out


def test_a_partition_heals_for_the_link_that_came_back(run):
    logs = run("{at: 0, cut: [a, d]}, {at: 0, cut: [b, c]}, {at: 2, restore: [b, c]}")
    assert {change["cause"] for change in logs("--result-time", "--since", "2", "--event", "route")} == {
        "link b–c came up"
    }


def test_the_debug_level_follows_an_lsa_across_the_network(run):
    logs = run("{at: 2, cut: [b, c]}", "--log-level", "debug")
    lsas = [each for each in logs("--event", "lsa", "--result-time", "--since", "2") if each["kind"] == "links"]
    sent = next(each for each in lsas if (each["event"], each["router"]) == ("lsa.originated", "b"))
    assert [link["neighbor"] for link in sent["body"]["links"]] == ["a"]
    copies = [each for each in lsas if (each["origin"], each["sequence"]) == ("b", sent["sequence"])]
    assert [(each["neighbor"], each["router"]) for each in copies[1:]] == [("b", "a"), ("a", "d"), ("d", "c")]


def test_a_users_scheme_is_heard_with_no_work(run):
    Path("talker.py").write_text(TALKER)
    logs = run("{at: 2, cut: [a, b]}", "--scheme", "./talker.py", "--log-level", "debug")
    sent, received = logs("--router", "b", "--event", "scheme.sent"), logs("--event", "scheme.received")
    assert (sent[0]["neighbor"], sent[0]["type"], sent[0]["message"]) == ("a", "Greeting", {"name": "b", "load": 0.5})
    assert ("a", "b", sent[0]["message"]) in [(each["router"], each["neighbor"], each["message"]) for each in received]
    assert {each["text"] for each in logs("--router", "c", "--event", "daemon.output")} == {"sampled by c", "2 ports"}
    drops = {(each["router"], each["reason"].partition(":")[0]) for each in logs("--event", "scheme.dropped")}
    assert drops >= {("b", "not sent, as the link has no adjacency"), ("c", "received, but it is not of message_type")}


def test_speed_tells_its_assignments_and_what_it_rejected(cli, triangle):
    cli("run", triangle, "--sim", "--scheme", "speed", "--traffic", "none", "--step", "3", "--out", "run")
    [assigned] = cli("logs", "run", "--json", "--router", "a", "--event", "speed.assigned").json_lines
    assert assigned["destinations"] == [{"destination": ":smile:", "old": [], "new": ["[red]"]}]


def test_a_rejected_candidate_comes_with_its_inequality(cli, run):
    run("", "--scheme", "speed", "--set", "max_utilization=0.01")
    rejected = cli("show", "run", "b", "alternates", "--json").json["rejected"]
    reasons = {row["kind"]: row["reason"] for row in rejected if (row["destination"], row["neighbor"]) == ("c", "a")}
    assert reasons == dict.fromkeys(("LFA", "ENH"), "D(a, c) < D(a, b) + D(b, c) fails: 2 ≥ 1 + 1")


@pytest.mark.parametrize("scheme", scheme_names())
async def test_a_quiet_network_logs_nothing(scheme):
    async with Lab(network("a-b b-c a-c:3"), scheme=scheme, sim=True) as lab:
        await lab.offer("gravity:0.1")
        await lab.wait(20)
        told = len(lab.events())
        await lab.wait(20)
        assert lab.events()[told:] == []


def test_the_simulators_packets_open_in_decode_and_in_libpcap(cli, run):
    run("", "--pcap")
    decoded = cli("decode", "run/packets.pcapng", "--json")
    dumped = subprocess.run(["tcpdump", "-nr", "-"], input=Path("run/packets.pcapng").read_bytes(), capture_output=True)
    assert (decoded.status, dumped.returncode) == (0, 0)
    assert len(decoded.json_lines) == len(dumped.stdout.splitlines()) > 50


def test_a_breakpoint_in_a_scheme_stops_the_simulator(tmp_path, triangle):
    (tmp_path / "stops.py").write_text(
        "from routerd.schemes import Scheme\n"
        "class Stops(Scheme):\n"
        "    def on_sample(self):\n"
        "        if self.host.config.name == 'a' and 1 < self.host.now <= 1.5:\n"
        "            breakpoint()\n"
    )
    command = [sys.executable, "-m", "lab.cli", "run", triangle, "--sim", "--scheme", "./stops.py", "--step", "2"]
    ended = subprocess.run(
        command, cwd=tmp_path, input="p self.host.config.name * 3\nc\n", capture_output=True, text=True
    )
    assert ended.returncode == 0 and "(Pdb) 'aaa'" in ended.stdout
