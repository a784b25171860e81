import struct

import dpkt
import pytest

from lab.capture.pcap import read_datagrams
from lab.errors import BadInput
from routerd.protocol.codec import UDP_PORT

NOW = 1_700_000_000
ETHERNET, RAW_IP, USB = 1, 101, 189


def frame(link_type, payload):
    udp = dpkt.udp.UDP(sport=UDP_PORT, dport=UDP_PORT, ulen=8 + len(payload), data=payload)
    packet = dpkt.ip.IP(src=bytes([172, 16, 0, 0]), dst=bytes([172, 16, 0, 1]), p=17, data=udp)
    return bytes(dpkt.ethernet.Ethernet(data=packet) if link_type == ETHERNET else packet)


class Section:
    """Blocks of pcapng in one byte order."""

    def __init__(self, order="<"):
        self.order, self.link_types = order, []
        self.blocks = []
        self.add(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)

    def add(self, kind, layout, *values, rest=b""):
        body = struct.pack(self.order + layout, *values) + rest + bytes(-len(rest) % 4)
        length = struct.pack(self.order + "I", len(body) + 12)
        self.blocks.append(struct.pack(self.order + "I", kind) + length + body + length)
        return self

    def interface(self, link_type, resolution=None, offset=None):
        options = struct.pack(self.order + "HH5s3x", 2, 5, b"eth10")
        options += b"" if resolution is None else struct.pack(self.order + "HHB3x", 9, 1, resolution)
        options += b"" if offset is None else struct.pack(self.order + "HHq", 14, 8, offset)
        self.link_types.append(link_type)
        return self.add(1, "HHI", link_type, 0, 0, rest=options + bytes(4))

    def packet(self, interface, stamp, payload):
        data = frame(self.link_types[interface], payload)
        return self.add(6, "IIIII", interface, *divmod(stamp, 2**32), len(data), len(data), rest=data)

    def __bytes__(self):
        return b"".join(self.blocks)


@pytest.fixture
def read(tmp_path):
    """The time and payload of each datagram, and the complaint that followed them."""

    def read(content):
        (path := tmp_path / "capture").write_bytes(bytes(content))
        found = []
        try:
            found.extend((datagram.time, datagram.payload) for datagram in read_datagrams(path))
        except BadInput as error:
            return found, str(error).removeprefix(f"{path}: ")
        return found, None

    return read


@pytest.mark.parametrize("order", "<>")
def test_each_interface_has_its_own_link_type_and_clock(read, order):
    section = Section(order).interface(ETHERNET).interface(RAW_IP, resolution=9)
    section.packet(0, NOW * 10**6 + 250_000, b"micro").packet(1, NOW * 10**9 + 500_000_000, b"nano")
    section.interface(ETHERNET, resolution=0x80 | 10, offset=NOW).packet(2, 768, b"binary")
    assert read(section) == ([(NOW + 0.25, b"micro"), (NOW + 0.5, b"nano"), (NOW + 0.75, b"binary")], None)


def test_files_joined_end_to_end_number_their_interfaces_afresh(read):
    first = Section("<").interface(ETHERNET).packet(0, 10**6, b"one")
    second = Section(">").interface(RAW_IP, resolution=3).packet(0, 2000, b"two")
    assert read(bytes(first) + bytes(second)) == ([(1, b"one"), (2, b"two")], None)


def test_every_kind_of_packet_block_is_read_and_other_blocks_are_skipped(read):
    old, simple = frame(RAW_IP, b"old"), frame(RAW_IP, b"plain")
    section = Section().interface(RAW_IP).add(5, "III", 0, 0, 0)
    section.add(2, "HHIIII", 0, 7, 0, 10**6, len(old), len(old), rest=old).add(3, "I", len(simple), rest=simple)
    assert read(section) == ([(1, b"old"), (1, b"plain")], None)


def test_packets_of_an_unknown_link_type_are_counted_and_the_rest_are_read(read):
    section = Section().interface(USB).interface(ETHERNET).packet(0, 0, b"usb").packet(1, 0, b"ours")
    found, complaint = read(section)
    assert found == [(0, b"ours")]
    assert complaint.startswith("left out 1 packet: link type 189 is not")


def pcap_records(order, magic, fraction):
    data = frame(RAW_IP, b"hello")
    record = struct.pack(order + "IIII", NOW, fraction, len(data), len(data)) + data
    return [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, RAW_IP), record, record]


@pytest.mark.parametrize(
    "records",
    [
        Section().interface(RAW_IP, 1).packet(0, NOW * 10 + 5, b"hello").packet(0, NOW * 10 + 5, b"hello").blocks,
        pcap_records("<", 0xA1B2C3D4, 500_000),
        pcap_records(">", 0xA1B23C4D, 500_000_000),
    ],
    ids=["pcapng", "pcap", "pcap-nanoseconds"],
)
def test_a_file_cut_anywhere_in_a_packet_gives_those_before_and_says_so(read, records):
    whole, hello = b"".join(records), (NOW + 0.5, b"hello")
    assert read(whole) == ([hello, hello], None)
    for missing in range(1, len(records[-1])):
        assert read(whole[:-missing]) == ([hello], "after packet 1 the file is cut off")


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (Section().add(6, "IIIII", 3, 0, 0, 0, 0).blocks[-1], "an interface that the file does not describe"),
        (Section().add(6, "IIIII", 0, 0, 0, 99, 99).blocks[-1], "does not hold what its kind requires"),
        (Section().add(6, "IIIII", 0, 2**32 - 1, 0, 0, 0).blocks[-1], "time is out of range"),
        (bytes(12), "length is wrong"),
        (b"\xff" * 12, "length is wrong"),
    ],
)
def test_damage_is_named(read, block, cause):
    found, complaint = read(bytes(Section().interface(RAW_IP).packet(0, 0, b"sound")) + block)
    assert found == [(0, b"sound")]
    assert cause in complaint
