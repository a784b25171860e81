import json
import socket

import dpkt
import pytest

from lab.capture.dissector import Dissector
from lab.capture.pcap import Datagram, read_datagrams
from lab.capture.transcript import Transcript
from lab.errors import BadInput
from routerd.model.config import Card
from routerd.protocol.channel import Channel
from routerd.protocol.codec import UDP_PORT, PacketAuthenticator, pack
from routerd.protocol.lsa import AdvertisedState, Kind, LinkEntry, Links, Traffic
from routerd.protocol.messages import Hello, Packet, SchemeMessage, Segment, Synced, Update

NEAR, FAR = "172.16.0.0", "172.16.0.1"
LONG = SchemeMessage(pack(list(range(1000, 2000))))


def forth(body):
    return Datagram(1.0, NEAR, FAR, PacketAuthenticator("key", NEAR, FAR).close(Packet(5, 9, 1, body)))


def back(body):
    return Datagram(1.0, FAR, NEAR, PacketAuthenticator("key", FAR, NEAR).close(Packet(9, 5, 1, body)))


def segments(*messages):
    channel, sent = Channel(retransmit=1), []
    for message in messages:
        channel.write(message)
        sent += channel.segments(0)
    return [forth(segment) for segment in sent]


def heard(datagrams):
    dissector = Dissector()
    return [message for datagram in datagrams for message in dissector.dissect(datagram).get("messages", ())]


def test_a_message_is_read_once_from_segments_in_any_order():
    first, second, third = segments(LONG)
    assert heard([first, third, first, second, third]) == [
        {"type": "scheme-message", "payload": list(range(1000, 2000))}
    ]


def test_a_capture_may_begin_inside_a_message():
    assert heard(segments(LONG, Synced())[1:]) == [{"type": "synced"}]


def test_reading_resumes_after_a_segment_that_the_capture_missed():
    first, _, third, fourth = segments(LONG, Synced())
    assert heard([first, third, back(Segment(0, 3, b"")), fourth]) == [{"type": "synced"}]


def test_an_lsa_is_opened_and_names_its_router():
    links = Links("Zürich", 128, "", (), (LinkEntry(0, 4, 1, 10.0, 1000.0, 0.0, Card(), AdvertisedState.ASLEEP, 2),))
    dissector, transcript = Dissector(), Transcript()
    datagrams = [forth(Hello(3, 0, 0, False)), *segments(Update(3, Kind.LINKS, 7, 0.0, pack(links)))]
    lines = [line.strip() for datagram in datagrams for line in transcript.lines(dissector.dissect(datagram))]
    assert lines[0] == "1.000 172.16.0.0 > 172.16.0.1  hello from router 3, port 0"
    assert lines[1].startswith("1.000 Zürich > 172.16.0.1  segment 0")
    assert lines[2] == "update: links of Zürich, sequence 7: router 4 asleep"


def test_whatever_a_datagram_holds_becomes_json():
    odd = segments(SchemeMessage(pack({1: [float("nan"), b"\xff"]})), Update(1, Kind.LINKS, 1, 0.0, b"\xc1"))
    assert json.dumps(heard(odd), allow_nan=False).count('"nan", "ff"') == 1
    assert heard(odd)[1]["body"] == "c1"
    assert Dissector().dissect(Datagram(0.0, NEAR, FAR, b"\x01" + b"\xff" * 30))["type"] == "malformed"


def write_capture(path, writer=dpkt.pcap.Writer, link_type=1, wrap=lambda ip: dpkt.ethernet.Ethernet(data=ip)):
    hello = forth(Hello(3, 0, 0, False))
    with path.open("wb") as file:
        capture = writer(file, linktype=link_type)
        for port in (UDP_PORT, 53, UDP_PORT):
            udp = dpkt.udp.UDP(sport=UDP_PORT, dport=port, ulen=8 + len(hello.payload), data=hello.payload)
            ip = dpkt.ip.IP(src=socket.inet_aton(NEAR), dst=socket.inet_aton(FAR), p=socket.IPPROTO_UDP, data=udp)
            capture.writepkt(bytes(wrap(ip)), hello.time)
    return hello


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"writer": dpkt.pcapng.Writer},
        {"link_type": 101, "wrap": lambda ip: ip},
        {"link_type": 113, "wrap": lambda ip: dpkt.sll.SLL(data=ip)},
        {"link_type": 276, "wrap": lambda ip: dpkt.sll2.SLL2(data=ip)},
    ],
)
def test_only_our_datagrams_are_taken_from_any_tools_file(tmp_path, layout):
    hello = write_capture(tmp_path / "file", **layout)
    assert list(read_datagrams(tmp_path / "file")) == [hello, hello]


@pytest.mark.parametrize(("length", "cause"), [(0, "not a pcap"), (10, "not a pcap"), (30, "cut off")])
def test_a_damaged_file_is_named(tmp_path, length, cause):
    path = tmp_path / "file"
    write_capture(path)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(BadInput, match=cause):
        list(read_datagrams(path))


@pytest.mark.parametrize(
    ("demand", "told"),
    [({}, ""), ({3: 30.0}, "; 30 Mbit/s enter"), ({1: 10.0, 2: 20.0}, "; 30 Mbit/s enter for 2 routers")],
)
def test_packed_demands_are_unpacked(demand, told):
    [datagram] = segments(Update(3, Kind.TRAFFIC, 7, 0.0, pack(Traffic.of([5.0, 0.0], demand))))
    packet = Dissector().dissect(datagram)
    assert packet["messages"][0]["body"] == {"load": [5, 0], "demand": {str(to): rate for to, rate in demand.items()}}
    assert list(Transcript().lines(packet))[1].endswith(f"sequence 7: load 5, 0 Mbit/s{told}")
