import msgspec
import networkx as nx
import pytest

from lab.errors import BadInput
from lab.formats import network_yaml, read_network, read_traffic
from lab.formats.networks.graphs import graph_of
from lab.formats.scenario import read_scenario, scenario_yaml
from lab.model.result import NetworkRecord
from lab.model.scenario import CardEvent, ExitEvent

NETWORK = """name: n
exits: [c, a]
routers: {a: {cards: {slot1: {base_watts: 70, port_watts: 15}}}, b: , c: }
links:
  - {ends: [a, b], capacity: 400G, members: 4, cards: [slot1, null]}
  - {ends: [c, a], interfaces: [et-0/0/1, eth3], module_watts: 22, cards: [null, slot1]}
  - {ends: [b, c], members: 2}
"""


@pytest.fixture
def network(write):
    return read_network(write(NETWORK, "n.yaml")).network


def described(network):
    links = [
        (link.capacity, link.members, link.module_watts, dict(zip(link.ends, link.interfaces, strict=True)))
        for link in network.links
    ]
    return network.exits, links


LINKS = [
    (4e5, 4, None, {0: None, 1: None}),
    (1e4, 1, 22, {2: "et-0/0/1", 0: "eth3"}),
    (2e4, 2, None, {1: None, 2: None}),
]


def test_every_form_keeps_the_fields(network, write):
    assert described(network) == ((0, 2), LINKS)
    assert read_network(write(network_yaml(network))).network == network
    assert described(read_network(graph_of(network)).network) == ((0, 2), LINKS)
    assert described(read_network(write(msgspec.json.encode(NetworkRecord.of(network)))).network) == ((0, 2), LINKS)


def test_a_list_of_links_has_them_as_columns(write):
    rows = "source;source port;target;target port;capacity;Members;Module (W)\n"
    rows += "a;;b;;400G;4;\nc;et-0/0/1;a;eth3;10G;;22,0 W\nb;;c;;20G;et1, et2;\n"
    assert described(read_network(write(rows), exits="C, a").network) == ((0, 2), LINKS)


def test_a_graph_may_mark_its_exits():
    graph = nx.path_graph(3)
    graph.nodes[2]["exit"] = True
    assert read_network(graph).network.exits == (2,)


def test_given_exits_replace_the_files(write):
    source = read_network(write(NETWORK), exits="b")
    assert source.network.exits == (1,)
    assert "--exits replaced the file's own: a, c" in source.notices
    assert read_network(write(NETWORK), exits="none").network.exits == ()
    with pytest.raises(BadInput, match="--exits: unknown router 'x'"):
        read_network(write(NETWORK), exits="a,x")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("links: [{ends: [a, b]}]\nexits: [x]", "2: unknown router 'x'"),
        ("links: [{ends: [a, b], members: 0}]", "1: members '0': expected an integer >= 1"),
        ('links: [{ends: [a, b], interfaces: ["e0\\nreload", e1]}]', "1: the name 'e0\\nreload' holds a control"),
        ("source,target,members\na,b,1.5", "2: members '1.5' is not a whole number"),
    ],
)
def test_bad_fields(refusal, content, cause):
    assert refusal(read_network, content).startswith(cause)


@pytest.mark.parametrize("content", ["source,target,mbps\nb,@exit,7\na,b,1\n", ",a,b,@exit\na,0,1,0\nb,0,0,7\n"])
def test_traffic_to_the_nearest_exit(network, write, content):
    traffic = read_traffic(write(content), network).traffic.scaled(2)
    assert (traffic.to_exit.tolist(), traffic.matrices.shape, traffic.totals.tolist()) == (
        [[0, 14, 0]],
        (1, 3, 3),
        [16],
    )
    with pytest.raises(BadInput, match="traffic to @exit, but no exit"):
        read_traffic(write(content), network.with_exits([]))


def test_the_largest_part_keeps_its_exits_and_their_traffic(write):
    source = read_network(write("source,target\nx,y\na,b\nb,c\n", "n.csv"), largest_part=True, exits="y,c")
    assert source.network.exits == (2,)
    assert read_traffic(write("source,target,mbps\nb,@exit,7\nx,@exit,1"), source).traffic.to_exit.tolist() == [
        [0, 7, 0]
    ]


def test_faults_of_cards_and_exits(network, write):
    scenario = read_scenario(write("events: [{at: 1, cut_card: [a, slot1]}, {at: 2, exit_down: c}]"), network)
    assert scenario.events == (CardEvent(1, "cut_card", "a", "slot1"), ExitEvent(2, "exit_down", "c"))
    assert scenario.events[0].links(network) == [0, 1]
    assert read_scenario(write(scenario_yaml(scenario)), network) == scenario
    for event, cause in (("restore_card: [a, slot2]", "did you mean 'slot1'"), ("exit_up: b", "the exits are a, c")):
        with pytest.raises(BadInput, match=cause):
            read_scenario(write(f"events: [{{at: 1, {event}}}]"), network)
