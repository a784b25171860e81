import json

import msgspec
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from lab.formats import network_yaml, read_network
from lab.model.network import Link, Network, Router
from lab.model.result import NetworkRecord
from routerd.model.config import Card
from routerd.model.limits import MAX_WEIGHT, MIN_WEIGHT

TRIANGLE = """\
name: triangle
routers: [c, b, a]
links:
  - {ends: [a, b], capacity: 10G, weight: 7, delay: 2ms}
  - {ends: [b, c], capacity: 2500, weight: [10, 30]}
  - {ends: [a, c]}
"""


def test_values_and_defaults(write):
    source = read_network(write(TRIANGLE))
    assert source.network.names == ("c", "b", "a")
    assert source.network.links == (
        Link((2, 1), 10_000, (7, 7), 0.002),
        Link((1, 0), 2500, (10, 30)),
        Link((2, 0), 10_000, (10, 10)),
    )
    assert "1 link without a capacity; took 10 Gbit/s (a–c)" in source.notices


def test_json_with_tabs_is_a_network_too(write):
    content = json.dumps({"links": [{"ends": ["😀", 7], "capacity": 155}]}, indent="\t")
    network = read_network(write(content)).network
    assert (network.names, network.links) == (("😀", "7"), (Link((0, 1), 155, (645, 645)),))


def test_one_router_is_a_network(write):
    assert read_network(write("routers: [alone]\nlinks: []")).network.names == ("alone",)


def test_delay_comes_from_coordinates(write):
    content = "routers:\n  a: {lat: 0, lon: 10}\n  b: {lat: 9, lon: 10}\n  c:\nlinks: [{ends: [a, b]}, {ends: [b, c]}]"
    delays = [link.delay for link in read_network(write(content)).network.links]
    assert delays == pytest.approx([1000.75 / 200_000, 0], rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity: 2500", "capacty: 2500", "5: unknown key 'capacty'; did you mean 'capacity'?"),
        ("capacity: 2500", "capacity: 0", "5: capacity: expected a number > 0"),
        ("capacity: 2500", "capacity: .nan", "5: capacity '.nan' is not a number"),
        ("2ms", "100000", "4: delay '100000' is 100 s, over the limit of 5 s"),
        ("[10, 30]", "[10, -3]", "5: weight '-3' is negative"),
        ("[a, c]", "[a, C]", "6: unknown router 'C'; did you mean 'c'?"),
        ("[a, c]", "[a, San Jose, CA]", "6: ends needs 2 values, not 3; put quotes"),
        ("[a, c]", "[a, c], cards: [x, null]", "6: router 'a' has no card 'x'"),
        ("[c, b, a]", "[c, b, a, b]", "2: router 'b' is listed twice"),
        ("[c, b, a]", '[c, b, a, "\\e[0m"]', "2: the name '\\x1b[0m' holds a control character"),
        (TRIANGLE[TRIANGLE.index("links") :], "", "1: the network has no links"),
    ],
)
def test_errors(refusal, old, new, message):
    assert refusal(read_network, TRIANGLE.replace(old, new)).startswith(message)


AWKWARD = [
    "NO",
    "007",
    "Zürich",
    "San Jose, CA",
    "a/b",
    "$(x)",
    "x" * 1024,
    "null",
    "<<",
    " a ",
    "1e4",
    "\u2028.",
    "links",
]
names = st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1).filter(str.strip)


@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(names, min_size=2, max_size=4, unique=True), st.floats(1e-6, 1e15), st.floats(0, 5), st.booleans())
@example(AWKWARD, 2488.32, 0.1 + 0.2, True)
@example(AWKWARD, 1 / 3, 0.0, False)
def test_what_is_written_reads_back_exactly(write, names, number, delay, detailed):
    routers = tuple(
        Router(name, 1 / 3, -1e-7, {name: Card(name, number, 0.1)}) if detailed else Router(name) for name in names
    )
    weight = min(max(number, MIN_WEIGHT), MAX_WEIGHT)
    links = tuple(
        Link((end, 0), number, (weight, 3.0), delay, (names[end] if detailed else None, None))
        for end in range(1, len(names))
    )
    network = Network(names[0], routers, links * 2)
    assert read_network(write(network_yaml(network))).network == network


def test_groups_are_kept_by_every_form_of_a_network(write):
    network = read_network(write("links:\n- {ends: [a, b], groups: [7, 'no', 7]}\n- {ends: [b, c], groups: 7}")).network
    assert network.groups == {"7": (0, 1), "no": (0,)}
    edges = [{"source": "a", "target": "b", "groups": [7, "no"]}, {"source": "b", "target": "c", "groups": "7"}]
    node_link = json.dumps({"nodes": [{"id": name} for name in "abc"], "edges": edges})
    result = msgspec.json.encode({"format": 1, "network": NetworkRecord.of(network)}).decode()
    for text in (network_yaml(network), node_link, result):
        assert read_network(write(text)).network.links == network.links
