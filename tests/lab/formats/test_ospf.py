"""The samples are FRR 8.4's: of the network in tests/integration/frr_network.py or, with exits, in test_isis.py."""

import json
import re
from pathlib import Path

import pytest

from lab.formats import read_network

DUMPS = {path.name: path.read_text() for path in (Path(__file__).parent / "samples" / "frr").iterdir()}
TEXT, JSON = DUMPS["router.txt"], DUMPS["router.json"]
LINKS = [(1, 2, 10, 40), (1, 2, 40, 10), (1, 4, 3, 65), (2, 3, 7, 9), (2, 3, 70, 90), (3, 4, 5, 5)]


def links_of(source):
    names = [int(name.rpartition(".")[2]) for name in source.network.names]
    return sorted((*(names[end] for end in link.ends), *link.weight) for link in source.network.links)


def changed(change):
    data = json.loads(JSON)
    change(data["routerLinkStates"]["areas"]["0.0.0.0"])
    return json.dumps(data, indent=2)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        JSON,
        DUMPS["network.txt"] + TEXT + TEXT,
        JSON + DUMPS["network.json"],
        f"r1# show ip ospf database router\n{TEXT}r1# show ip ospf database network\n{DUMPS['network.txt']}r1# ",
        f"r1# show ip ospf database router json\n{changed(lambda _: None)}\nr1# ",
        json.dumps({"default": {"vrfName": "default", **json.loads(JSON)}}),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=range(8),
)
def test_every_dump_gives_the_same_links(write, content):
    assert links_of(read_network(write(content))) == LINKS


def test_parallel_links_are_paired_by_address_and_not_by_order(write):
    def reverse(lsas):
        lsas[1]["routerLinks"] = dict(reversed(lsas[1]["routerLinks"].items()))

    source = read_network(write(changed(reverse)))
    assert links_of(source) == LINKS
    assert source.edges[0].interfaces == ("10.0.0.1", "10.0.0.2")


def test_a_router_whose_lsa_is_being_flushed_is_gone(write):
    source = read_network(write(changed(lambda lsas: lsas[3].update(lsaAge=3600))))
    assert links_of(source) == [link for link in LINKS if 4 not in link[:2]]
    assert any("2 links that the far end does not advertise" in notice for notice in source.notices)


def test_a_network_lsa_says_who_is_on_its_segment(write):
    networks = DUMPS["network.txt"].replace("Attached Router: 10.255.0.2", "", 1)
    assert links_of(read_network(write(TEXT + networks))) == [link for link in LINKS if link[2] != 7]


def test_a_segment_of_three_is_refused(refusal):
    def join(lsas):
        lsas[0]["routerLinks"]["link1"] = lsas[1]["routerLinks"]["link4"] | {"routerInterfaceAddress": "10.0.2.3"}

    assert "the broadcast segment of 10.0.2.2 joins 3 routers ('10.255.0.1', " in refusal(read_network, changed(join))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT[: TEXT.rindex("TOS 0")], "has 2 of its 3 links; is the file cut off?"),
        (JSON[:2000], "cut off"),
        (DUMPS["network.txt"], "show ip ospf database router"),
        (re.sub(r"(?s)  LS age.*", "Link ID ADV Router\n", TEXT), "show ip ospf database router"),
        (changed(lambda lsas: lsas.__delitem__(slice(1, None))), "the LSA of 10.255.0.1 alone"),
    ],
    ids=range(5),
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(read_network, content)


JUNOS = """\
user@r1> show ospf database detail

    OSPF database, Area 0.0.0.0
 Type       ID               Adv Rtr           Seq      Age  Opt  Cksum  Len
Router  *192.0.2.1        192.0.2.1        0x80000004   126  0x22 0xa5bc  48
  bits 0x2, link count 2
  id 192.0.2.2, data 10.0.0.1, Type PointToPoint (1)
    Topology count: 0, Default metric: 10
  id 10.0.0.0, data 255.255.255.252, Type Stub (3)
    Topology count: 0, Default metric: 10
  Topology default (ID 0)
    Type: PointToPoint, Node ID: 192.0.2.2
      Metric: 10, Bidirectional
Router   192.0.2.2        192.0.2.2        0x80000002   127  0x22 0x9bc5  48
  bits 0x0, link count 2
---(more 45%)---
  id 192.0.2.1, data 10.0.0.2, Type PointToPoint (1)
    Topology count: 0, Default metric: 40
  id 10.0.1.2, data 10.0.1.1, Type Transit (2)
    Topology count: 0, Default metric: 7
Router   192.0.2.3        192.0.2.3        0x80000002   127  0x22 0x9bc5  36
  bits 0x2, link count 1
  id 10.0.1.2, data 10.0.1.2, Type Transit (2)
    TOS count 0, TOS 0 metric 9
Network  10.0.1.2         192.0.2.3        0x80000001   127  0x22 0x1111  32
  mask 255.255.255.252
  attached router 192.0.2.3
  attached router 192.0.2.2
    OSPF AS SCOPE link state database
 Type       ID               Adv Rtr           Seq      Age  Opt  Cksum  Len
Extern  *0.0.0.0          192.0.2.1        0x80000001    99  0x22 0x2222  36
  mask 0.0.0.0
Extern   0.0.0.0          192.0.2.3        0x80000001    99  0x22 0x3333  36
  mask 0.0.0.0

{master:0}
"""


def test_junos(write):
    source = read_network(write(JUNOS))
    assert links_of(source) == [(1, 2, 10, 40), (2, 3, 7, 9)]
    assert (source.network.exits, source.network.protocol) == ((0, 2), "ospf")
    assert source.network.links[0].interfaces == (None, None)


def test_spaces_as_nx_os_prints_them(write):
    content = TEXT.replace("TOS 0 Metric", "TOS   0 Metric").replace("router-LSA", "Router Links")
    assert links_of(read_network(write(content))) == LINKS


@pytest.mark.parametrize("name", ["with-exits.txt", "with-exits.json"])
def test_exits_come_from_external_lsas_or_else_from_the_routers_flags(write, name):
    whole = DUMPS[name]
    routers_alone = whole[: whole.rindex("OSPF Router with ID" if name.endswith("txt") else '{ "routerId"')]
    assert [read_network(write(text)).network.exits for text in (whole, routers_alone)] == [(0, 2), (0, 2)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"VRF Name: default\n{TEXT}VRF Name: blue\n{TEXT}", "instances ('default', 'blue')"),
        ("".join(f"OSPF Router with ID (1.1.1.1) (Process ID {n})\n{TEXT}" for n in (1, 2)), "instances ('1', '2')"),
        (JUNOS + JUNOS.replace("database detail", "database instance red detail"), "instances ('default', 'red')"),
        (JUNOS + JUNOS.replace("metric: 40", "metric: 41"), "two routing instances"),
        (JUNOS + DUMPS["isis.txt"], "both OSPF and IS-IS"),
        ("".join(line for line in JUNOS.splitlines(True) if not re.match(r"  \w|    T", line)), "database detail"),
    ],
    ids=range(6),
)
def test_instances_are_never_merged(refusal, content, cause):
    assert cause in refusal(read_network, content)
