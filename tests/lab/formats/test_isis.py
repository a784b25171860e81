"""FRR's samples are 8.4's own, of the ring in `RING`: r3–r4 is a LAN, r1 originates a default route."""

import re
from pathlib import Path

import pytest

from lab.formats import network_yaml, read_network

SAMPLES = Path(__file__).parent / "samples" / "frr"
FRR, HOSTNAMES = ((SAMPLES / name).read_text() for name in ("isis.txt", "isis-hostname.txt"))
RING = ["r1–r2 10/10", "r1–r2 30/35", "r1–r4 40/40", "r2–r3 5/7", "r3–r4 20/25"]
LINE = ["a–b.example.net 10/100", "b.example.net–c 7/9"]
XR = """\
RP/0/RP0/CPU0:a#show isis database verbose
IS-IS core (Level-2) Link State Database
LSPID                 LSP Seq Num  LSP Checksum  LSP Holdtime/Rcvd  ATT/P/OL
a.00-00             * 0x00000008   0x1448        1143 /*            0/0/0
  Area Address:   49.0001
  Hostname:       a
  Metric: 10         IS-Extended b.example.net.00
    Interface IP Address: 10.0.0.0
    Physical BW: 100000000 kbits/sec
  Metric: 99         MT (IPv6 Unicast) IS-Extended b.example.net.00
  Metric: 0          IP-Extended 0.0.0.0/0
b.example.net.00-00   0x00000003   0x2448        1100 /1200         0/0/0
  Hostname:       b.example.net
  Metric: 100        IS-Extended a.00
b.example.net.00-01   0x00000001   0x3448        1100 /1200         0/0/0
  Metric: 7          IS-Extended c.01
c.00-00               0x00000003   0x4448        1100 /1200         0/0/0
  Metric: 9          IS-Extended c.01
  Metric: 0          IP-Extended 203.0.113.0/24
    Prefix Attribute Flags: X:1 R:0 N:0
c.01-00               0x00000001   0x5448        1100 /1200         0/0/0
  Metric: 0          IS-Extended c.00
  Metric: 0          IS-Extended b.example.net.00

 Total Level-2 LSP count: 5     Local Level-2 LSP count: 1
"""
JUNOS = """\
IS-IS level 1 link-state database:

IS-IS level 2 link-state database:

a.00-00 Sequence: 0x5, Checksum: 0xc72a, Lifetime: 1177 secs
   IS neighbor: b.example.net.00              Metric:       10
   IP prefix: 0.0.0.0/0                       Metric:        0 Internal Up

  Packet: LSP ID: a.00-00, Length: 122 bytes, Lifetime : 1198 secs
    Checksum: 0xc72a, Sequence: 0x5, Attributes: 0x3 <L1 L2>
  TLVs:
    IP address: 192.0.2.1
    Hostname: a
    IS neighbor: b.example.net.00, Internal, Metric: default 10
    IS extended neighbor: b.example.net.00, Metric: default 10 SubTLV len: 26
      IP address: 10.0.0.0
      Maximum bandwidth: 100Gbps

b.example.net.00-00 Sequence: 0x5, Checksum: 0xc72a, Lifetime: 1177 secs
   IS neighbor: a.00                          Metric:      100
     Two-way fragment: a.00-00, Two-way first fragment: a.00-00
   IS neighbor: c.02                          Metric:        7

c.00-00 Sequence: 0x5, Checksum: 0xc72a, Lifetime: 1177 secs
   IPV4 Unicast IS neighbor: c.02             Metric:        9
   IPV6 Unicast IS neighbor: c.02             Metric:       99
   IP prefix: 203.0.113.0/24                  Metric:        0 External Up

c.02-00 Sequence: 0x1, Checksum: 0xc72a, Lifetime: 1177 secs
   IS neighbor: b.example.net.00              Metric:        0
   IS neighbor: c.00                          Metric:        0
"""


def junos_instance(name):
    return JUNOS.replace("database:\n", f"database:\nISIS instance: Default, Routing Instance: {name}\n")


def summary(network):
    return [f"{network.link_name(n)} {link.weight[0]:g}/{link.weight[1]:g}" for n, link in enumerate(network.links)]


@pytest.mark.parametrize(
    "content",
    [FRR, FRR + HOSTNAMES, HOSTNAMES + FRR + FRR, FRR.replace("\n", "\r\n").encode("utf-16")],
    ids=["by subnets", "by host names", "twice", "from Windows"],
)
def test_frr(write, content):
    network = read_network(write(content)).network
    assert (summary(network), network.exits, network.protocol) == (RING, (0,), "isis")
    assert read_network(write(network_yaml(network))).network == network


@pytest.mark.parametrize("content", [XR, JUNOS + junos_instance("master")], ids=["IOS-XR", "Junos"])
def test_other_routers(write, content):
    network = read_network(write(content)).network
    assert (summary(network), network.exits, network.links[0].capacity) == (LINE, (0, 2), 100_000)


def test_junos_shows_the_overload_bit_only_when_asked_for_everything(write):
    brief = read_network(write(re.sub("(?m)^    .*\n", "", JUNOS)))
    assert summary(brief.network) == LINE
    assert any("shows no overload" in notice for notice in brief.notices)
    bits = "    Checksum: 0xc72a, Sequence: 0x5, Attributes: 0x7 <L1 L2 Overload>\n"
    assert read_network(write(JUNOS.replace("\nc.00-00", f"{bits}\nc.00-00"))).network.names == ("a", "c")


def test_names_that_frr_cuts_short(write):
    content = re.sub(r"(?m)^r\d\.", "amsterdam-core.", FRR).replace("Hostname: r", "Hostname: amsterdam-core-r")
    links = summary(read_network(write(content)).network)
    assert [link.replace("amsterdam-core-", "") for link in links] == RING


def test_in_one_area_the_attached_routers_are_the_exits(write):
    level_1 = FRR[: FRR.index("IS-IS Level-2")].replace("1/0/0", "0/0/0", 2)
    assert read_network(write(level_1)).network.exits == (2, 3)


@pytest.mark.parametrize(
    ("old", "new", "links", "notice"),
    [
        ("100        IS-Ext", "16777215   IS-Ext", LINE[1:], "the maximum metric"),
        ("  Metric: 100        IS-Extended a.00\n", "", LINE[1:], "the far end does not advertise"),
        ("0x2448        1100 /1200         0/0/0", "0x2448 1100 0/0/1", [], "sets the overload bit"),
        ("0x5448        1100", "0x5448        0 (55)", LINE[:1], "1 purged LSP"),
    ],
)
def test_what_is_no_path(write, old, new, links, notice):
    source = read_network(write(XR.replace(old, new)))
    assert summary(source.network) == links
    assert any(notice in text for text in source.notices)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FRR + FRR.replace("Area core:", "Area edge:"), "instances ('core', 'edge')"),
        (XR + XR.replace("IS-IS core", "IS-IS 2"), "instances ('core', '2')"),
        (junos_instance("master") + junos_instance("blue"), "instances ('default', 'blue')"),
        (re.sub(".*IP Reachability.*\n", "", FRR), "add the output of `show isis hostname`"),
        (re.sub("(?m)^  .*\n", "", FRR), "save the output of `show isis database detail`"),
        (re.sub(r"\br[12]\b", "frr", FRR), "have two routers one name"),
        (XR[: XR.index("b.example.net.00-00")], "the LSP of a alone"),
    ],
    ids=range(7),
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(read_network, content)
