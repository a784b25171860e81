"""Inputs that once ended in a traceback, or took far too long."""

import json

import pytest

from lab.errors import BadInput
from lab.formats import read_network
from lab.text import brief
from routerd.model.limits import MAX_FOLLOWED
from routerd.protocol.codec import pack
from routerd.protocol.lsa import Kind
from routerd.protocol.messages import FibAck, Update, Version
from routerd.protocol.neighbor import State
from routerd.runtime.user_files import split_spec
from routerd.schemes.eate.messages import Announce, Ask, Feedback, Reading
from tests.fuzz import wire
from tests.fuzz.targets import ROOT, TARGETS
from tests.lab.capture.test_frames import ETHERNET, RAW_IP, Section

LARGEST = 2**62 - 1
KEYS = [f"k{number}" for number in range(1001)]


def config(**values):
    return json.dumps({"id": 1, "key": "k", "interfaces": [{"name": "e"}]} | values)


def result(part, **values):
    content = json.loads((ROOT / "tests/release/stored/cb658b9/compare/spf/result.json").read_text())
    (content[part][0] if part == "intervals" else content[part]).update(values)
    return json.dumps(content)


def lsa(near, far, links):
    link = f"Link connected to: point-to-point\n(Link ID): {far}\n(Link Data): 1.1.1.1\nTOS 0 Metric: 1\n"
    return f"LS age: 1\nLS Type: router-LSA\nLink State ID: {near}\nNumber of Links: {links}\n{link * links}"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("config", config(name="\ud800"), "name: it holds half of a surrogate pair"),
        ("config", config(old_key="\ud800"), "old_key: it holds half"),
        ("config", config(priority="\ud800"), "priority: it holds half"),
        ("config", config(log_level="\ud800"), "log_level: it holds half"),
        ("config", config(interfaces=[{"name": "e", "weight": "\ud800"}]), "interfaces: it holds half"),
        ("config", config(scheme="speed", parameters={"alpha": "\ud800"}), "parameters: it holds half"),
        ("config", config(log="\ud800"), "log: .* surrogates not allowed"),
        ("config", config(timers={"hello": 5e-324}), "hello .* must be at least"),
        ("config", config(interfaces=[{"name": "e", "capacity": 5e-324}]), "capacity must be at least"),
        ("config", r'name: "\U00110000"', "not valid YAML"),
        ("power", f"%YAML 1.{'9' * 5000}\n---\nname: a", "not valid YAML"),
        (
            "network",
            "strict graph { edge [" + ",".join(KEYS[:99]) + "] " + "a," * 99 + "a -- " + "b," * 99 + "b }",
            "expand",
        ),
        ("network", f"graph {{ node [{','.join(KEYS)}] a }}", "1,000 attributes"),
        ("network", f"nodes: [a]\ngroups: {{g: {{members: [a], {': 1, '.join(KEYS)}: 1}}}}", "1,000 attributes"),
        ("network", lsa("a", "b", 1025) + lsa("b", "a", 1025), ":5: 'a' has more than the limit of 1,024 links"),
        ("network", "OSPF Router with ID" + "\n" * 50_000 + "-" * 200_000, "shows no router's links"),
        ("traffic", b'<?xml version="1.0" encoding="unicode_escape"?><network>\xff\\ud800', "cut off|XML"),
        ("network", result("network", **{"\ud800": 1}), r":1: .ud800 is half of a surrogate pair"),
        ("network", '{"nodes": [],\n"links": [], "a\\\\\\udc00": 1}', r":2: .udc00 is half"),
        ("runs", r'{"format": 1, "runs": {"a": "\u0000"}}', "runs.json: Expected `str` matching"),
        ("runs", json.dumps({"format": 1, "runs": {"a": "x" * 300}}), "name too long"),
        ("runs", b'{"format": 1, "runs": {"a": "\xff"}}', "runs.json"),
        ("sweep", f"networks: [{'x' * 300}.py]\nschemes: [spf]", "name too long"),
        ("result", result("network", routers=[], links=[]), "from 1 to 4,096 routers"),
        ("result", result("network", coordinates=[[1, 2]] * 9), "coordinates"),
        ("result", result("network", links=[{"ends": ["a", "b"], "capacity": 0, "weight": [1, 1]}]), "no capacity"),
        ("result", result("intervals", load=[[0, 1e308]] * 5), r"<= 1e\+?100 .*load"),
        ("result", result("intervals", load=[[-1e308, 0]] * 5), r">= -1e\+?100 .*load"),
        ("result", result("summary", seconds_over_cap=1), "seconds_over_cap lacks"),
        ("result", result("summary", exposure={"utilization_after_cut": 1}), "utilization_after_cut lacks"),
        ("result", result("summary", saving_modules_off=1, saving_of_total_modules_off=None), "modules_off lacks"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_bad_input_is_refused_with_its_cause(name, content, cause, tmp_path):
    target = TARGETS[name]
    with pytest.raises(target.refusal, match=cause):
        target.read(content if isinstance(content, bytes) else content.encode(), tmp_path)


def test_an_error_in_a_later_json_document_has_its_line(tmp_path):
    (file := tmp_path / "ospf").write_text('"routerLinks"\n' + "{}\n" * 50 + '{\n"a": }\n')
    with pytest.raises(BadInput, match=":53: not valid JSON"):
        read_network(file)


def test_a_tilde_before_no_user_stays_in_the_name():
    assert split_spec("~no such user/mine.py")[0].parent.name == "~no such user"


def test_a_log_line_with_an_endless_time_is_passed_over(tmp_path):
    line = json.dumps({"time": 10**400, "router": "a", "level": "info", "event": "x"})
    assert TARGETS["logs"].accepts(line.encode(), tmp_path)


def test_deep_values_are_shown_cut_short():
    assert brief(json.loads("[" * 500 + "1" + "]" * 500)).strip("()") == "..."


def test_decode_passes_over_endless_nesting(tmp_path):
    message = pack([8, b"\x91" * 450 + b"\x01"])
    datagram = b"\x01" + pack([1, 1, 1, [1, 0, 0, len(message).to_bytes(4) + message]]) + bytes(16)
    ip_in_ip = (bytes([0x45, 0, 0, 0, 0x1A, 0x21, 0, 0, 1, 4]) + bytes(10)) * 2000
    capture = Section().interface(ETHERNET).interface(RAW_IP).packet(0, 1, datagram)
    capture.add(6, "IIIII", 1, 0, 0, len(ip_in_ip), len(ip_in_ip), rest=ip_in_ip)
    assert TARGETS["decode"].accepts(bytes(capture), tmp_path)


@pytest.fixture
def bench():
    return wire.replayed(wire.message_seed("spf"))


def test_a_router_does_not_count_on_from_the_last_sequence_number(bench):
    bench.neighbors[0].send(Update(0, Kind.LINKS, LARGEST, 0.0, b""))
    bench.finish()
    assert bench.router.speaker.dropped == {"oversized": 1}
    assert bench.router.speaker.neighbors[0].state is State.FULL


def test_nor_from_the_last_version(bench):
    bench.neighbors[0].send(FibAck(Version(LARGEST, bench.router.installer.version.digest), b""))
    bench.finish()
    assert bench.router.speaker.dropped == {"oversized": 1}
    assert bench.router.installer.version.counter < MAX_FOLLOWED


def test_nor_from_the_last_cycle(bench):
    bench.neighbors[0].set_cycle(LARGEST)
    bench.finish()
    assert bench.router.power.ends[0].cycle < MAX_FOLLOWED


def test_eate_ignores_feedback_where_it_awaits_readings():
    bench = wire.replayed(wire.message_seed("eate"))
    ingress = bench.router.host.scheme._ingress
    ingress._await({10**6: (0,)}, Reading, lambda *_: pytest.fail("took feedback for a reading"))
    ingress.relay.receive(0, Feedback(Announce(0, 10**6, 1.0, [Ask(0, 1.0, 1.0)], []), []))
    assert ingress._exchange.pending
