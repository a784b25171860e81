import pytest
from mininet.topo import Topo

from lab.formats import read_network

CONTAINERLAB = """\
name: lab
topology:
  kinds: {linux: {image: frr}}
  nodes:
    a: {kind: linux}
    b:
    c:
    lan: {kind: bridge}
  links:
    - endpoints: ["a:e1-1", "b:eth1"]
      vars: {capacity: 100G, cost: 3}
    - type: veth
      endpoints: [{node: a, interface: e1-2}, {node: b, interface: eth2}]
    - endpoints: [b:eth3, lan:p1]
    - endpoints: [lan:p2, c:eth1]
    - endpoints: [a:eth9, host:a-eth9]
    - {type: dummy, endpoint: {node: c, interface: d0}}
"""
NETLAB = """\
defaults.device: frr
module: [ospf]
ospf.cost: 20
groups:
  servers: {members: [h], device: linux}
nodes:
  a:
  b: {ospf: {cost: 30}}
  c-1:
  h:
links:
- a-b
- [a, c-1, h]
- a: {ospf.cost: 1}
  b:
  ospf: {cost: 2}
  bandwidth: 1000000
- interfaces: [{node: b, ifname: eth7}, c-1]
- {group: core, ospf.cost: 9, members: [a-b]}
- {a: , b: , disable: true}
- c-1
"""


def links_of(source):
    return [(source.network.link_name(n), link.capacity, *link.weight) for n, link in enumerate(source.network.links)]


def test_containerlab(write):
    source = read_network(write(CONTAINERLAB))
    assert (source.network.name, source.network.names) == ("lab", ("a", "b", "c"))
    assert links_of(source) == [("a–b", 100_000, 3, 3), ("a–b", 10_000, 10, 10), ("b–c", 10_000, 10, 10)]
    assert [edge.interfaces for edge in source.edges] == [("e1-1", "eth1"), ("e1-2", "eth2"), ("eth3", "eth1")]
    assert any(notice.startswith("dropped 2 links out of the lab") for notice in source.notices)


def test_netlab(write):
    source = read_network(write(NETLAB))
    assert links_of(source) == [
        ("a–b", 10_000, 20, 30),
        ("a–c-1", 10_000, 20, 20),
        ("a–b", 1000, 1, 2),
        ("b–c-1", 10_000, 30, 20),
        ("a–b", 10_000, 9, 9),
    ]
    assert {"left out 1 host: 'h'", "dropped 1 segment with one router: c-1"} <= set(source.notices)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CONTAINERLAB + "    - endpoints: [a:e5, lan:p3]\n", "18: the bridge 'lan' joins 3 routers"),
        (CONTAINERLAB + "    - endpoints: [a:e5, bb:e1]\n", "18: unknown router 'bb'"),
        (CONTAINERLAB + "    - endpoints: [a:e5]\n", "18: a link needs 2 endpoints"),
        (NETLAB + "- [a, b, c-1]\n", "22: this link joins 3 routers"),
        (NETLAB + "- {a: , bb: }\n", "22: unknown node 'bb'; did you mean 'b'?"),
        (NETLAB + "- {source: a, target: b}\n", "22: this link names none of the nodes"),
    ],
    ids=range(6),
)
def test_refusals(refusal, content, cause):
    assert refusal(read_network, content).startswith(cause)


def summary(source):
    network = source.network
    return [f"{network.link_name(n)} {link.weight[0]:g}/{link.weight[1]:g}" for n, link in enumerate(network.links)]


OSPF = "defaults.device: frr\nmodule: [ospf]\n"
ABC = "nodes: [a, b, c]\n"


@pytest.mark.parametrize(
    "link",
    [
        "{a: , c: , ospf: false}",
        "{a: {ospf: no}, c: }",
        "{a: , c: , ospf.passive: true}",
        "{a: , c: {ospf: {passive: True}}}",
        "{a: , c: , role: external}",
        "{a: , c: , role: passive}",
        "{a: , c: , prefix: false}",
        "{a: , c: , shutdown: true}",
        "{a: , c: , type: tunnel}",
        "{a: {ospf.area: 1}, c: }",
        "{a: , c: , vrf: red}",
    ],
)
def test_a_netlab_link_without_routing_is_no_path(write, link):
    source = read_network(write(f"{OSPF}{ABC}links: [a-b, {{b: {{ospf.area: 0}}, c: }}, {link}]"))
    assert (summary(source), source.network.protocol) == (["a–b 10/10", "b–c 10/10"], "ospf")
    assert any(notice.startswith("left out 1 link without routing") for notice in source.notices)


@pytest.mark.parametrize(
    ("content", "links"),
    [
        (
            "defaults.device: linux\nnodes: {a: {device: frr}, b: {role: router}, pc: }\nlinks: [a-b, a-pc, b-pc]",
            ["a–b 10/10"],
        ),
        (f"{OSPF}groups:\n  routers:\n    members: [a, b]\n{ABC}links: [a-b]", ["a–b 10/10"]),
        (
            f"{OSPF}groups: {{all_pcs: {{members: [pcs], device: linux}}, pcs: ['[c]']}}\n{ABC}links: [a-b, b-c]",
            ["a–b 10/10"],
        ),
        (f"groups: {{igp: {{members: ['~[ab]'], module: [ospf]}}}}\n{ABC}links: [a-b, b-c]", ["a–b 10/10"]),
        (
            "module: [isis]\ngroups: {_auto_create: true, g: [a, b]}\n"
            "links: [{a: {isis.metric: 3}, b: , ospf.cost: 7, bandwidth: 9}]",
            ["a–b 3/10"],
        ),
        ("module: [ospf, bgp]\nbgp.as: 1\nnodes: {a: , b: , c: {bgp.as: 2}}\nlinks: [a-b, b-c]", ["a–b 10/10"]),
        (f"{OSPF}nodes: {{a: , b: , s: {{role: bridge}}, t: {{role: bridge}}}}\nlinks: [a-s, s-t, t-b]", ["a–b 10/10"]),
        (
            "module: [ospf, vlan]\nvlans: {red: {ospf.cost: 4}, blue: }\n"
            "nodes: {a: , b: , c: , s: {vlan.mode: bridge}}\n"
            "links: [{a: , s: , vlan.trunk: [red, blue]}, {b: , s: {vlan.access: red}}, {c: , s: , vlan.access: blue}]",
            ["a–b 4/4", "a–c 10/10"],
        ),
        (f"module: [ospf, vrf]\n{ABC}vrfs: {{red: {{links: [a-b, b-c]}}}}", ["a–b 10/10", "b–c 10/10"]),
        (
            f"{OSPF}components: {{pod: {{nodes: [x, y], links: [x-y]}}}}\n"
            "nodes: {a: , p: {include: pod}}\nlinks: [a-p_x]",
            ["a–p_x 10/10", "p_x–p_y 10/10"],
        ),
        ("module: [isis]\nnodes: {a: , b: , c: {isis.type: level-1}}\nlinks: [a-b, b-c]", ["a–b 10/10"]),
        (
            f"{OSPF}ospf.reference_bandwidth: 400000\n{ABC}links: [{{a: , b: {{ospf.cost: 7}}, bandwidth: 10000000}}]",
            ["a–b 40/7"],
        ),
    ],
    ids=range(12),
)
def test_netlabs_rules(write, content, links):
    assert summary(read_network(write(content))) == links


@pytest.mark.parametrize("lag", ["lag.members: [a-b, b-a]", "{a: , b: , lag: {members: 2}}"])
def test_a_netlab_lag_is_a_bundle(write, lag):
    (link,) = read_network(write(f"{OSPF}{ABC}links:\n- {lag}")).network.links
    assert (link.members, link.capacity) == (2, 20_000)


def test_the_vlans_of_one_trunk_fail_together(write):
    content = f"module: [vlan]\nvlan.mode: route\n{ABC}links: [{{a: , b: , vlan.trunk: [x, y]}}, b-c]"
    assert read_network(write(content)).network.groups == {"cable 1": (0, 1)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("links: [{a: , b: , vrf: red}, {b: , c: , vrf: blue}]", "the VRF 'red', routing in the VRF 'blue'"),
        ("module: [ospf, isis]\nlinks: [{a: , b: , ospf: no}, {b: , c: , isis: no}]", "several routing instances"),
        ("module: [vlan]\nvlans.red.links: [a-b, b-c]", "this VLAN or bridge joins 3 routers"),
        ("plugin: [fabric]", "netlab's plugin 'fabric' makes nodes"),
        ("groups: {g: [h], h: [g]}", "is a member of itself"),
        ("defaults.device: linux", "every node is a host"),
    ],
    ids=range(6),
)
def test_netlab_files_that_are_refused(refusal, content, cause):
    assert cause in refusal(read_network, ABC + content)


def test_containerlabs_rules(write):
    content = """topology:
  defaults: {kind: linux}
  kinds: {linux: {image: frrouting/frr}}
  groups: {switches: {kind: bridge}, clients: {image: network-multitool}}
  nodes: {a: , b: , s: {group: switches}, t: {kind: ovs-bridge}, pc: {group: clients}}
  links:
  - endpoints: ["a:e1", "s:p1"]
  - endpoints: ["s:p2", "t:p1"]
  - endpoints: ["t:p2", "b:e7"]
  - endpoints: ["a:e2", "pc:e1"]
  - endpoints: ["b:e2", "pc:e2"]
"""
    network = read_network(write(content)).network
    assert (network.names, [link.interfaces for link in network.links]) == (("a", "b"), [("e1", "e7")])


@pytest.mark.parametrize(
    "content",
    [
        "graph { a -- b; b -- c; a -- c [style=invis] }",
        'graph { a -- b; b -- c; x [style="filled,invis"]; a -- x -- c; edge [style=invis]; a -- c }',
        "source,target,Oper Status\na,b,up\nb,c,\na,c,down\n",
        "source,target,passive\na,b,no\nb,a,no\nb,c,no\nc,b,no\na,c,no\nc,a,yes\n",
        '{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "edges": [{"source": "a", "target": "b"},'
        '{"source": "b", "target": "c"}, {"source": "a", "target": "c", "enabled": false}]}',
    ],
    ids=range(5),
)
def test_other_formats_links_without_routing(write, content):
    source = read_network(write(content))
    assert (source.network.names, summary(source)) == (("a", "b", "c"), ["a–b 10/10", "b–c 10/10"])


def test_ipmininets_routers_switches_and_metrics():
    topo = Topo()
    a, b, c = (topo.addNode(name, isRouter=True) for name in "abc")
    topo.addLink(b, a, params1={"igp_metric": 3}, igp_metric=50)
    topo.addLink(b, topo.addSwitch("s1"), igp_metric=7)
    topo.addLink("s1", c)
    topo.addLink(a, c, igp_passive=True)
    topo.addLink(a, topo.addHost("h1"))
    assert summary(read_network(topo)) == ["b–a 3/50", "b–c 7/1"]
