"""Files that invite a wrong reading: the samples, and then others of each kind."""

import json
from pathlib import Path

import pytest

from lab.errors import BadInput
from lab.formats import read_network, read_traffic
from lab.formats.tables.quantities import given_units

SAMPLES = Path(__file__).parent / "samples"
ABC = read_network(SAMPLES / "abc.csv")
MATRIX = [[0, 10, 20], [30, 0, 40], [50, 60, 0]]


def links_of(source):
    return [(source.network.link_name(n), link.capacity, link.weight[0]) for n, link in enumerate(source.network.links)]


def told(read, *words):
    return any(all(word in notice for word in words) for notice in read.notices)


def totals(read):
    return pytest.approx(read.traffic.matrices.sum(axis=(1, 2)).tolist())


def triangle(names, weight):
    a, b, c = names
    return [(f"{a}–{b}", 10_000, weight), (f"{b}–{c}", 10_000, weight), (f"{c}–{a}", 10_000, weight)]


@pytest.mark.parametrize(
    ("name", "links", "note"),
    [
        ("graph-units.gml", [("a–b", 10_000, 1)], None),
        ("unit-column.csv", [("a–b", 10_000, 1)], None),
        ("ospf-column.tsv", [("a–b", 1000, 700), ("b–c", 1000, 20)], None),
        ("both-ways.json", [("a–b", 1000, 1)], "joined the two directions"),
        ("commented-row.csv", [("a–b", 1000, 1), ("c–a", 1000, 1)], "skipped 1 row commented out: line 3"),
        ("hash-header.txt", triangle("012", 100), None),
        ("two-columns.txt", triangle("abc", 10), None),
        ("adjacency.txt", [("0–1", 10_000, 10), ("0–2", 10_000, 10), ("1–2", 10_000, 10)], "if they are an edge list"),
        ("externals-first.cch", [("North, XX1–South, XX2", 10_000, 10)], None),
        ("pair.clab.yml", [("a–b", 10_000, 10)], None),
        ("pair.dot", [("a–b", 1000, 100)], None),
        ("one-reverse-missing.csv", None, "no reverse of c–a (line 6)"),
        ("two-spaces.csv", None, "'West Hill' and 'West  Hill'"),
        ("bits.json", None, "--capacity-unit bit/s"),
    ],
)
def test_sample_networks(name, links, note):
    source = read_network(SAMPLES / name)
    assert links is None or links_of(source) == links
    assert note is None or told(source, note)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("nanoseconds.csv", [1, 2, 3]), ("snapshot.csv", [10, 20]), ("flat-mbps.txt", [210]), ("bare-matrix.txt", [210])],
)
def test_sample_traffic(name, expected):
    assert totals(read_traffic(SAMPLES / name, ABC)) == expected


def node_link(link=None, **top):
    links = [{"source": "a", "target": "b", **(link or {})}]
    return json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": links, **top})


def graphml(graph, edges):
    keys = "".join(f'<key id="{key}" attr.name="{key}"/>' for key in {*graph, *edges[0][2]})

    def data(values):
        return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())

    links = "".join(f'<edge source="{a}" target="{b}">{data(values)}</edge>' for a, b, values in edges)
    return f'<graphml>{keys}<graph>{data(graph)}<node id="a"/><node id="b"/>{links}</graph></graphml>'


def gml(*edges, about=""):
    return f"graph [ {about} node [ id a ] node [ id b ] {' '.join(f'edge [ {edge} ]' for edge in edges)} ]"


BARE = {"capacity": 10, "delay": 400}
UNITS = {"capacity_unit": "Gbps", "delay_unit": "us"}


@pytest.mark.parametrize(
    "content",
    [
        (SAMPLES / "graph-units.gml").read_text(),
        gml("source a target b bandwidth 10 latency 400", about='units [ bandwidth "Gbit/s" latency "us" ]'),
        "# capacities in Gbps, delays in us\n" + gml("source a target b capacity 10 delay 400"),
        graphml(UNITS, [("a", "b", BARE)]),
        graphml({}, [("a", "b", BARE | UNITS)]),
        node_link(BARE, graph=UNITS),
        node_link(BARE, **UNITS),
        node_link(BARE, graph={"units": {"capacity": "Gbps", "delay": "microseconds"}}),
        node_link(BARE | UNITS, graph={"capacity_unit": "bit/s"}),
        "graph { capacity_unit=Gbps; graph [delay_unit=us]; a -- b [capacity=10, delay=400] }",
        "source,target,capacity,Capacity unit,delay,delay_units\na,b,10,Gbps,400,us\n",
        "source,target,capacity,delay\n,,Gbit/s,µs\na,b,10,400\n",
        "source;target;capacity;weight;delay\n-;-;[Gbps];-;(us)\na;b;10;1;400\nTotal;;10;;\n",
        "# capacity in Gbps, delay in us\nsource,target,capacity,delay\na,b,10,400\n",
        "# source target capacity (Gbps) delay [us]\na\tb\t10\t400\n",
        "# bw in Gbps\nNODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 10 400\n",
    ],
)
@pytest.mark.parametrize("given", [{}, {"capacity": "kbit/s"}])
def test_a_unit_counts_wherever_the_file_names_it(write, content, given):
    units = given_units(given)
    (link,) = read_network(write(content), units=units).network.links
    assert (link.capacity, link.delay) == (10_000, 0.0004)
    assert len(units.notices) == len(given)


@pytest.mark.parametrize(
    "content",
    [
        node_link(BARE),
        gml("source a target b capacity 10 delay 400"),
        "source,target,capacity,delay\na,b,10,400\n",
        "links: [{ends: [a, b], capacity: 10, delay: 400}]",
        "a b {'capacity': 10, 'delay': 400}\n",
        "nodes: [a, b]\nlinks: [{a: , b: , bandwidth: 10, tc.delay: 400}]",
        "NODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 10 400\n",
    ],
)
def test_the_user_gives_the_units_that_the_file_does_not(write, content):
    units = given_units({"capacity": "Gbit/s", "delay": "us"})
    (link,) = read_network(write(content), units=units).network.links
    assert (link.capacity, link.delay, units.notices) == (10_000, 0.0004, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (node_link(BARE, graph={"capacity_unit": "pps"}), "'pps' is not a unit of capacity"),
        (gml("source a target b delay 1 delay_unit km"), "'km' is not a unit of delay"),
        ("source,target,capacity\n,,pps\na,b,1\n", "2: 'pps' is not a unit of capacity"),
        ("source,target,capacity_gbps\n,,Mbps\na,b,1\n", "2: 'Mbps' is not the unit that the heading"),
        ("source,target,capacity,capacity_unit\na,b,1,GB/s\n", "2: 'GB/s' may mean bits or bytes"),
        ("0 1 2 3\n4 0 5 6\n7 8 0 9\n1 2 3 0\n", "a traffic matrix or an adjacency matrix"),
        ("source,target,capacity\na,b,1\n,c,1\n", "3: a router's name is missing"),
    ],
)
def test_what_is_unclear_is_refused(refusal, content, cause):
    assert cause in refusal(read_network, content)


def test_an_unknown_unit_is_refused_as_an_option():
    with pytest.raises(BadInput, match="--delay-unit: 'Gbps' is not a unit of delay"):
        given_units({"delay": "Gbps"})


@pytest.mark.parametrize(
    "content",
    [
        node_link({"throughput_max": 1}),
        node_link({"properties": {"throughput_max": 1}}),
        node_link(throughput_max=1),
        node_link(graph={"throughput_max": 1}),
        gml("source a target b throughput_max 1"),
        graphml({}, [("a", "b", {"throughput_max": 1})]),
        "graph { a [throughput_max=1]; a -- b }",
        "source,target,v,w,x,y,throughput_max\na,b,1,1,1,1,1\n",
        "topology:\n  nodes: {a: , b: }\n  links: [{endpoints: [a:e1, b:e1], vars: {throughput_max: 1}}]",
        "nodes: [a, b]\nlinks: [{a: , b: , throughput_max: 1}]",
    ],
)
def test_no_key_is_dropped_in_silence(write, content):
    assert told(read_network(write(content)), "ignored", "throughput_max")


@pytest.mark.parametrize(
    ("content", "links"),
    [
        (gml("source a target b", "source b target a"), 1),
        (graphml({}, [("a", "b", {}), ("b", "a", {})]), 1),
        ("graph { a -- b; b -- a }", 1),
        ("a b\nb a\n", 1),
        (gml("source a target b", "source b target a", about="multigraph 1"), 2),
        ("links: [{ends: [a, b]}, {ends: [b, a]}]", 2),
    ],
)
def test_a_link_that_is_listed_each_way(write, content, links):
    source = read_network(write(content))
    assert len(source.network.links) == links
    assert told(source, "joined" if links == 1 else "parallel")


@pytest.mark.parametrize(
    "content",
    [
        (SAMPLES / "top-level-demands.json").read_text(),
        node_link(BARE, demands={"a": {"b": 50}}),
        node_link(BARE, demands=[[0, 50], [0, 0]]),
        node_link(BARE, graph={"demands": [{"src": "a", "dst": "b", "gbps": 0.05}]}),
        node_link(BARE, demands=[{"from": "a", "to": "b", "value": 50_000}], demand_unit="kbps"),
    ],
)
def test_demands_in_node_link_json(write, content):
    assert read_traffic(None, read_network(write(content))).traffic.matrices.tolist() == [[[0, 50], [0, 0]]]


@pytest.mark.parametrize(
    ("rows", "names"),
    [("a,b\n#b,c\n", "a b"), ("a,b\n//b,c\n", "a b"), ('a,b\n"#b",c\n', "a b #b c"), ("#1,#2\n#2,#3\n", "#1 #2 #3")],
)
def test_a_comment_is_told_from_a_name_with_its_mark(write, rows, names):
    assert read_network(write(f"source,target\n{rows}")).network.names == tuple(names.split())


@pytest.mark.parametrize("other", ["West  Hill", "West_Hill", "West\u200bHill", "west hill"])
def test_names_that_look_alike_are_pointed_out_in_any_format(write, other):
    assert told(read_network(write(f'graph {{ "West Hill" -- b -- "{other}" }}')), "look alike", "West Hill")


@pytest.mark.parametrize(
    "content",
    [
        "% source target weight\n0 1 100\n1 2 100\n2 0 100\n",
        "#\tsource\ttarget\tweight\n0\t1\t100\n1\t2\t100\n2\t0\t100\n",
        "#,source,target,weight\n1,0,1,100\n2,1,2,100\n3,2,0,100\n",
        "# source target weight\n1 0 1 100\n2 1 2 100\n3 2 0 100\n",
        "# source,target,IGP\n0 1 100\n1 2 100\n2 0 100\n",
        "# links from west to east\n0 1 100\n1 2 100 # the long one\n2 0 100\n",
        "0,1,100\n1,2,100\n2,0,100\n",
        "Our links,,\n,,\n0,1,100\n1,2,100\n2,0,100\n",
        "source,target,cost\n,,-\n0,1,100\n1,2,100\n2,0,100\n",
        "0;1;100,0\n1;2;100,0\n2;0;100,0\n",
        "0 -- 1 100\n1 -- 2 100\n2 -- 0 100\n",
        "0 1 {'weight': 100}\n1 2 {'weight': 100}\n2 0 {'weight': 100}\n",
    ],
)
def test_plain_lists_of_edges(write, content):
    assert links_of(read_network(write(content))) == triangle("012", 100)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_an_adjacency_matrix_of_weights(write, delimiter):
    source = read_network(write("0 5 0 0\n7 0 1 0\n0 1 0 2\n0 0 2 0\n".replace(" ", delimiter)))
    assert [(link.ends, link.weight) for link in source.network.links] == [
        ((0, 1), (5, 7)),
        ((1, 2), (1, 1)),
        ((2, 3), (2, 2)),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "0,10,20\n30,0,40\n50,60,0\n",
        "In kbps;;\n0;10 000;20 000\n30 000;0;40 000\n50 000;60 000;0\n",
        "# Demands in Gbps\n0;0,01;0,02\n0,03;0;0,04\n0,05;0,06;0\n",
        "c,b,a\n0,60,50\n40,0,30\n20,10,0\n",
        "0,1,2\n0,10,20\n30,0,40\n50,60,0\n",
        "# units = kbit/s\n0,1e4,2e4,3e4,0,4e4,5e4,6e4,0\n",
        "# unit: Gbit/s\n,a,b,c,Total\na,0,.01,.02,.03\nb,.03,0,.04,.07\nc,.05,.06,0,.11\nTotal,.08,.07,.06,.21\n",
        ",a,b,c\n,Gbps,Mbps,Mbps\na,0,10,20\nb,.03,0,40\nc,.05,60,0\n",
        "src,dst,demand\n,,kbps\na,b,1e4\na,c,2e4\n#b,a,5\nb,a,3e4\nb,c,4e4\nc,a,5e4\nc,b,6e4\nGrand Total,,21e4\n",
    ],
)
def test_layouts_of_one_matrix(write, content):
    read = read_traffic(write(content), ABC)
    assert read.traffic.matrices.ravel().tolist() == pytest.approx([rate for row in MATRIX for rate in row])
    assert read.notices


@pytest.mark.parametrize(
    "content",
    [
        "0 0 0 0 0 0 0 2 0\n",
        "0 0 0\n0 0 0\n0 2 0\n",
        "src,dst,demand\nc,b,2\n",
        "DEMANDS 1\nlabel src dest bw\nd 2 1 2\n",
    ],
)
def test_the_user_gives_the_unit_of_the_traffic(write, content):
    source = read_network(SAMPLES / "abc.csv", units=given_units({"rate": "Gbit/s"}))
    assert totals(read_traffic(write(content), source)) == [2000]


@pytest.mark.parametrize("heading", ["snapshot_id", "Sample", "time_step", "tm", "frame"])
def test_headings_that_number_the_matrices(write, heading):
    assert totals(read_traffic(write(f"{heading},src,dst,mbps\n1,a,b,2\n0,b,c,1\n"), ABC)) == [1, 2]


def test_an_unknown_column_that_may_number_the_matrices_is_named(write):
    assert told(read_traffic(write("run,src,dst,mbps\n0,a,b,1\n1,a,b,2\n"), ABC), "if 'run' tells the matrices apart")


@pytest.mark.parametrize("first", [1735700000000, 1735700000000000, 1735700000000000000, 20241231235900])
def test_long_times_are_put_in_order(write, first):
    rows = "".join(f"{first + n},a,b,{n}\n" for n in (2, 1, 3))
    assert totals(read_traffic(write(f"time,src,dst,mbps\n{rows}"), ABC)) == [1, 2, 3]
