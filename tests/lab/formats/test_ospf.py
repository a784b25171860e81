"""The samples are FRR 8.4's, of the network in tests/integration/frr_network.py."""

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
