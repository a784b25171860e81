import pytest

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
