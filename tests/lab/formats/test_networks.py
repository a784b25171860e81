"""One made-up network in every format, and the repairs and limits that they share."""

import gzip
import json

import networkx as nx
import pytest

from lab.errors import BadInput
from lab.formats import read_network, read_traffic

LINKS = [("a", "b", 2500, 3, 5), ("b", "c", 155.52, 7, 7), ("b", "c", 10_000, 9, 9)]
"""Ends, Mbit/s, and the weight each way. Each takes 2 ms, where the format can say so."""
ARCS = [arc for a, b, rate, forth, back in LINKS for arc in ((a, b, rate, forth), (b, a, rate, back))]
INDEX = {"a": 0, "b": 1, "c": 2}


def directed_graph():
    graph = nx.MultiDiGraph()
    for source, target, rate, weight in ARCS:
        graph.add_edge(source, target, capacity=float(rate), weight=weight, delay=2)
    return graph


def rows(template):
    return "".join(
        template.format(n=n, a=a, b=b, i=INDEX[a], j=INDEX[b], kbps=round(rate * 1000), w=weight) + "\n"
        for n, (a, b, rate, weight) in enumerate(ARCS)
    )


SAMPLES = {
    "GML": "\n".join(nx.generate_gml(directed_graph())),
    "GraphML": "\n".join(nx.generate_graphml(directed_graph())),
    "node-link JSON": json.dumps(nx.node_link_data(directed_graph(), edges="links"), indent=1),
    "CSV": "From,To,Bandwidth (kbit/s),IGP metric,latency_us\n" + rows("{a},{b},{kbps},{w},2000"),
    "REPETITA": "NODES 3\nlabel x y\na 0 0\nb 0 0\nc 0 0\n\nEDGES 6\nlabel src dest weight bw delay\n"
    + rows("e{n} {i} {j} {w} {kbps} 2000"),
    "Zhang topology": "router\n#name\na A 0 0\nb B 0 0\nc C 0 0\nlink\n" + rows("{a}\t{b}\t{kbps} {w}"),
    "TOTEM": '<domain><topology><nodes><node id="a"/><node id="b"/><node id="c"/></nodes><links>\n'
    + rows('<link id="{n}"><from node="{a}"/><to node="{b}"/><bw>{kbps}</bw><delay>2</delay></link>')
    + "</links></topology><igp><links>\n"
    + rows('<link id="{n}"><static><metric>{w}</metric></static></link>')
    + "</links></igp></domain>",
}

SNDLIB_NATIVE = """\
?SNDlib native format; type: network; version: 1.0
META (
  origin = made up (mostly
)
NODES (
  a ( 5.0 50.0 )
  b (6.0 51.0)
  c
)
LINKS (
  L1 ( a b ) 2500.00 0.00 0.00 0.00 ( 10000.00 9.00 )
  L2 ( b c ) 0.00 0.00 0.00 0.00 ( 622.00 9999.00 155.00 1.00 )
  L3 ( c b ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( a c ) 1 12.5 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P ( L1 L2 )
  )
)
"""
SNDLIB_XML = """\
<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>
<node id="a"><coordinates><x>5</x><y>50</y></coordinates></node>
<node id="b"><coordinates><x>6</x><y>51</y></coordinates></node><node id="c"/></nodes><links>
<link><source>a</source><target>b</target><preInstalledModule><capacity>2500</capacity></preInstalledModule></link>
<link><source>b</source><target>c</target><additionalModules>
<addModule><capacity>622</capacity></addModule><addModule><capacity>155</capacity></addModule>
</additionalModules></link>
<link><source>c</source><target>b</target></link>
</links></networkStructure>
<demands><demand><source>a</source><target>c</target><demandValue> 12.5 </demandValue></demand></demands></network>
"""
ZOO = """\
graph [
  node [ id 0 label "None" ]
  node [ id 1 label "None" ]
  node [ id 2 label "None-2" ]
  node [ id 3 label "Z&#252;rich &amp; Bern " ]
  node [ id 4 label "island" ]
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedUnits "G" LinkSpeedRaw 622000000.0 ]
  edge [ source 0 target 1 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 LinkLabel "[blue]" ]
  edge [ source 2 target 3 LinkSpeed "<10" ]
]
"""


def links_of(network):
    return [(*(network.names[end] for end in link.ends), link.capacity, *link.weight) for link in network.links]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))],
    ids=["plain", "saved"],
)
def test_every_format_gives_the_same_links(write, name, save):
    source = read_network(write(save(SAMPLES[name]), "misleading.yaml"))
    assert (source.format, links_of(source.network)) == (name, LINKS)
    assert {link.delay for link in source.network.links} == {0 if name == "Zhang topology" else 0.002}


@pytest.mark.parametrize("content", [*SAMPLES.values(), SNDLIB_NATIVE, SNDLIB_XML], ids=[*SAMPLES, "native", "XML"])
def test_a_cut_off_file_is_refused_with_its_line(refusal, content):
    cut = content[: content.rindex("\n", 0, len(content) * 4 // 5) + 4]
    line, _, cause = refusal(read_network, cut).partition(":")
    assert int(line) == cut.rstrip().count("\n") + 1
    assert "cut off" in cause


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("bad", ["-5", "NaN"])
def test_a_bad_capacity_is_refused_with_a_line(refusal, name, bad):
    line, _, cause = refusal(read_network, SAMPLES[name].replace("2500000", bad).replace("2500.0", bad)).partition(":")
    assert int(line) > 1
    assert ("negative" if bad == "-5" else "not a number") in cause


@pytest.mark.parametrize("content", [SNDLIB_NATIVE, SNDLIB_XML])
def test_sndlib(write, content):
    source = read_network(write(content))
    assert links_of(source.network) == [("a", "b", 2500, 40, 40), ("b", "c", 622, 161, 161), ("c", "b", 10_000, 10, 10)]
    assert (source.network.routers[0].lat, source.network.routers[0].lon) == (50, 5)
    assert read_traffic(None, source).traffic.matrices.tolist() == [[[0, 0, 12.5], [0, 0, 0], [0, 0, 0]]]


def test_the_zoos_quirks_are_repaired_and_told(write):
    source = read_network(write(ZOO))
    assert source.network.names == ("None", "None-3", "None-2", "Zürich & Bern", "island")
    assert [link.capacity for link in source.network.links] == [622, 2500, 10_000, 10_000]
    for repair in ("repeated labels", "1 self-loop", "2 links without a capacity", "in 2 parts"):
        assert any(repair in notice for notice in source.notices)


def test_the_largest_part_keeps_its_links_and_traffic(write):
    source = read_network(write("source,target\nx,y\na,b\nb,c\n"), largest_part=True)
    assert links_of(source.network) == [("a", "b", 10_000, 10, 10), ("b", "c", 10_000, 10, 10)]
    read = read_traffic(write("source,target,mbps\nx,y,1\nc,a,2\n", "traffic"), source)
    assert read.traffic.matrices.tolist() == [[[0, 0, 0], [0, 0, 0], [2, 0, 0]]]
    assert "outside the largest part" in read.notices[0]


def test_repetita_writes_an_unknown_place_as_the_origin(write):
    routers = read_network(write(SAMPLES["REPETITA"].replace("a 0 0", "a 4.9 52.4"))).network.routers
    assert [(router.lat, router.lon) for router in routers] == [(52.4, 4.9), (None, None), (None, None)]


def test_unequal_and_lone_directions(write):
    graph = nx.DiGraph([(0, 1, {"capacity": 100}), (1, 0, {"capacity": 40}), (1, 2, {"capacity": 10})])
    source = read_network(write(json.dumps(nx.node_link_data(graph, edges="edges"))))
    assert [link.capacity for link in source.network.links] == [40, 10]
    assert "one direction only" in source.notices[0]
    assert "took the smaller" in source.notices[1]


def test_old_node_link_files_refer_to_nodes_by_place(write):
    content = '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert links_of(read_network(write(content)).network) == [("b", "a", 10_000, 10, 10)]


@pytest.mark.parametrize("header", ["a,b,capacity", "U,V,Link Speed", "Router A,Router Z,bwMbps", "#src,dst,cap [M]"])
def test_csv_headings(write, header):
    assert links_of(read_network(write(f"{header}\nx,y,100\n")).network) == [("x", "y", 100, 1000, 1000)]


def test_a_csv_with_some_links_both_ways_has_parallel_links(write):
    source = read_network(write("node_1,port,node_2,link_capacity_bps\na,1,b,5e+09\nb,2,a,0e+00\nb,3,c,1 Gbps\n"))
    assert [link.capacity for link in source.network.links] == [5000, 10_000, 1000]


@pytest.mark.parametrize("entry", ["", "edges.wt", "edges.lat"])
def test_a_rocketfuel_city_map_by_any_of_its_names(write, entry):
    line = "7:San Jose, CA -> 7:Reno, NV {}\n7:Reno, NV -> 7:San Jose, CA {}\n"
    write(line.format(1.5, 1.5), "7/edges.lat")
    network = read_network(write(line.format(0.25, 2), "7/edges.wt").parent / entry).network
    assert (network.name, links_of(network)) == ("7", [("San Jose, CA", "Reno, NV", 10_000, 0.25, 2)])
    assert network.links[0].delay == 0.0015


def test_lone_rocketfuel_latencies_are_not_weights(write):
    network = read_network(write("Reno,+NV1 Reno,+NV2 3\nReno,+NV2 Reno,+NV1 3\n", "latencies.intra")).network
    assert (links_of(network), network.links[0].delay) == ([("Reno, NV1", "Reno, NV2", 10_000, 10, 10)], 0.003)


def test_rocketfuels_mark_for_an_unknown_latency_is_no_delay(write):
    source = read_network(write("a b 100000\nb a 100000\nb c 100000\nc b 4\n", "latencies.intra"))
    assert [link.delay for link in source.network.links] == [0, 0.004]
    assert "2 links with a delay over 5 s; took it as unknown (a–b, b–c)" in source.notices


def test_a_raw_rocketfuel_map(write):
    content = "1 @Reno,+NV + bb\t(1) &1 -> <2> {-9} =r1! r0\n2 @Elko,+NV \t(1) -> <1>  =r2 r0\n-9 =other r1\n"
    assert links_of(read_network(write(content)).network) == [("Reno, NV1", "Elko, NV2", 10_000, 10, 10)]


def chain(links):
    return "source,target\n" + "".join(f"r{first},r{second}\n" for first, second in links)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (chain((n, n + 1) for n in range(5000)), "4097: more than the limit of 4,096 routers"),
        (chain((0, n + 1) for n in range(1100)), "1026: 'r0' has more than the limit of 1,024 links"),
        ("links:\n" + "- ends: [a, b]\n" * 50_001, "more than the limit of 50,000 links"),
        ('<!DOCTYPE graphml [\n<!ENTITY a "aa">]><graphml>&a;</graphml>', "2: XML entities ('a') are refused"),
        ("<graphml>" + "<a>" * 5000, "nested deeper"),
        ("graph [ " + "a [ " * 5000, "nested deeper"),
        ('{"nodes": ' + "[" * 5000, "nested deeper"),
        ("graph [\n node [ id 1 ]\n edge [ source 1 target 2 ] ]", "3: unknown router '2'"),
        ("source,target,capacty\na,b,1\n", "1: unknown column 'capacty'; did you mean 'capacity'?"),
        ("source,target,capacity (pps)\na,b,1\n", "1: 'capacity (pps)' has an unknown unit"),
        ("a,b,10,1\nb,c,10,1\n", "no header"),
        ("left,right,size\nb,c,10\n", "no header"),
        ("source,target,delay\na,b,6s\n", "2: delay '6s' is 6 s, over the limit"),
        ("source,target,mbps\na,b,1\n", "--traffic"),
        ("DEMANDS 0\nlabel src dest bw\n", "--traffic"),
        ("<html></html>", "not GraphML, SNDlib or TOTEM"),
        ("Dear reader", "not a network in any known format"),
        ("\n# nothing\n", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(read_network, content)


@pytest.mark.parametrize(
    ("name", "routers", "links"),
    [("abilene", 12, 15), ("zoo:abilene", 11, 14), ("sndlib:germany50", 50, 88), ("gabriel:5/0", 5, 6)],
)
def test_networks_by_name(name, routers, links):
    network = read_network(name).network
    assert (len(network.routers), len(network.links)) == (routers, links)


def test_pixels_are_not_taken_for_places():
    network = read_network("sndlib:norway").network
    assert {router.lat for router in network.routers} == {None}
    assert {link.delay for link in network.links} == {0}


@pytest.mark.parametrize(
    ("typed", "meant"), [("abilen", "abilene"), ("germany50", "sndlib:germany50"), ("zoo:Geant212", "zoo:Geant2012")]
)
def test_a_mistyped_name_gets_a_suggestion(typed, meant):
    with pytest.raises(BadInput, match=f"did you mean '{meant}'"):
        read_network(typed)


@pytest.mark.parametrize(
    ("content", "capacity"),
    [
        ("Capacities in Gbps\nsource,target,capacity\na,b,40\n", 40_000),
        ("Capacities in Gbps\nsource,target,capacity_mbps\na,b,40\n", 40),
        ("The 100 Gbps backbone\nsource,target,capacity\na,b,40\n", 40),
        ("source,target,capacity,unit\na,b,40,Gbps\n", 40_000),
        ("source,unit,target,capacity\na,0,b,40\n", 40),
        ("source,target,metric,gbps\na,b,5,40\n", 40_000),
        ("source,target,metric,traffic\na,b,5,40\n", 10_000),
    ],
)
def test_where_a_list_of_links_gives_its_capacity(write, content, capacity):
    assert read_network(write(content)).network.links[0].capacity == capacity


@pytest.mark.parametrize("other", ["san josé", "San\xa0José", "San Jose\u0301"])
def test_routers_that_look_alike_are_pointed_out(write, other):
    read = read_network(write(f"source,target\nSan José,b\nb,{other}\n"))
    assert read.network.names == ("San José", "b", other)
    assert sum("look alike" in notice for notice in read.notices) == 1


def test_a_result_of_a_later_format_is_refused(refusal):
    content = json.dumps({"format": 2, "network": {"routers": ["a"], "links": [], "coordinates": []}})
    assert "format 1, not 2" in refusal(read_network, content)
