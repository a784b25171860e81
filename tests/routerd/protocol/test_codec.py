import hashlib
import hmac
import math
import struct
import tracemalloc
from typing import Any

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routerd.model.config import Card
from routerd.model.limits import MAX_DATAGRAM
from routerd.protocol.channel import SEGMENT_BYTES
from routerd.protocol.codec import VERSION, Malformed, PacketAuthenticator, digest_of, pack, unpack
from routerd.protocol.lsa import AdvertisedState, LinkEntry, Links, Traffic
from routerd.protocol.messages import Hello, Message, Packet, Path, Segment

seeded = settings(derandomize=True, deadline=None, database=None)
SEAL = PacketAuthenticator("secret", "192.0.2.0", "192.0.2.1")
LARGEST = 2**62 - 1

counts = st.integers(0, LARGEST)
packets = st.builds(
    Packet,
    counts,
    counts,
    counts,
    st.builds(Hello, st.integers(0, 2**32 - 1), st.integers(0, 1023), counts, st.booleans())
    | st.builds(Segment, counts, counts, st.binary(max_size=SEGMENT_BYTES)),
)
scalars = st.none() | st.booleans() | st.integers(-5, 9) | st.floats() | st.text(max_size=3) | st.binary(max_size=3)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=6))


def refusal(datagram, seal=SEAL):
    with pytest.raises(Malformed) as caught:
        seal.open(datagram)
    return caught.value.kind


@seeded
@given(packets)
def test_a_packet_comes_back_as_it_went(packet):
    assert SEAL.open(SEAL.close(packet)) == packet


@seeded
@given(packets, st.data())
def test_any_flipped_bit_or_lost_tail_is_refused(packet, data):
    datagram = bytearray(SEAL.close(packet))
    place = data.draw(st.integers(0, len(datagram) - 1))
    assert refusal(bytes(datagram[:place])) in ("truncated", "unauthentic")
    datagram[place] ^= 1 << data.draw(st.integers(0, 7))
    assert refusal(bytes(datagram)) == ("unauthentic" if place else "version")


@seeded
@given(st.binary(max_size=40) | values.map(msgpack.packb), st.sampled_from([Packet, Message, Links, Traffic]))
def test_any_bytes_give_a_typed_value_or_a_refusal(data, shape):
    try:
        value = unpack(data, shape)
    except Malformed as error:
        assert error.kind == "ill-typed"
    else:
        assert unpack(pack(value), shape) == value


def test_a_schemes_message_may_have_arrays_and_paths_as_keys():
    path = ((1, 0), (2, 3))
    assert unpack(pack({path: np.arange(2)}), dict[Path, list[int]]) == {path: [0, 1]}
    assert unpack(pack({"seen": (1, b"x")}), Any) == {"seen": [1, b"x"]}


@pytest.mark.parametrize(
    ("value", "cause"),
    [("one", "Expected `array`, got `str`"), ([[1], ["two"]], "Expected `int`, got `str` - at `$[1][0]`")],
)
def test_a_refusal_names_the_place_in_the_message(value, cause):
    with pytest.raises(Malformed) as refused:
        unpack(pack(value), list[list[int]])
    assert str(refused.value) == cause


def test_a_digest_is_of_the_packed_bytes_also_with_numpys_numbers():
    value = ("a", 2**40, np.float64(0.1), [Card("left", 1.5, 2.0)], True)
    assert digest_of(value) == hashlib.blake2b(pack(value), digest_size=16).digest()


def test_arrays_that_lie_about_their_length_get_no_memory():
    lie = (b"\xdd" + struct.pack("!I", 2**20)) * 20 + bytes(2**20)
    tracemalloc.start()
    with pytest.raises(Malformed):
        unpack(lie, Message)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(lie)


def test_the_largest_packet_fits():
    packet = Packet(LARGEST, LARGEST, LARGEST, Segment(LARGEST, LARGEST, bytes(SEGMENT_BYTES)))
    assert len(SEAL.close(packet)) <= MAX_DATAGRAM


def test_a_packet_is_void_under_another_key_on_another_link_or_reflected():
    datagram = SEAL.close(Packet(1, 0, 1, Hello(1, 0, 0, False)))
    for seal in (
        PacketAuthenticator("other", "192.0.2.0", "192.0.2.1"),
        PacketAuthenticator("secret", "192.0.2.2", "192.0.2.3"),
        PacketAuthenticator("secret", "192.0.2.1", "192.0.2.0"),
    ):
        assert refusal(datagram, seal) == "unauthentic"


def test_oversized_and_deeply_nested_datagrams_are_refused():
    assert refusal(SEAL.sign(bytes([VERSION]) + bytes(MAX_DATAGRAM))) == "oversized"
    assert refusal(SEAL.sign(bytes([VERSION]) + b"\x91" * 1100 + b"\x00")) == "ill-typed"


@pytest.mark.parametrize("number", [math.nan, math.inf, -1.0])
def test_no_lsa_may_hold_an_unfit_number(number):
    def links(weight=1.0, capacity=1.0, delay=0.0, watts=1.0):
        return Links(
            "a", 1, "", (), (LinkEntry(0, 1, 0, weight, capacity, delay, Card("", watts), AdvertisedState.AWAKE, 0),)
        )

    assert unpack(pack(links()), Links) == links()
    bad = [links(**{field: number}) for field in ("weight", "capacity", "delay", "watts")]
    for lsa in (*bad, Traffic((number,)), Traffic((), (), number)):
        with pytest.raises(Malformed):
            unpack(pack(lsa), type(lsa))
    with pytest.raises(Malformed, match="from 0 to 1"):
        unpack(pack([[], [[1, 1]], 1.0, struct.pack("<e", number)]), Traffic)


@seeded
@given(st.dictionaries(st.integers(0, 40), st.floats(1e-2, 1e2)))
def test_demands_keep_three_digits(demand):
    lsa = unpack(pack(Traffic.of([], demand)), Traffic)
    assert dict(zip(lsa.routers(), lsa.demand(), strict=True)) == pytest.approx(demand, rel=5e-4)


@pytest.mark.parametrize("content", [b"", b"short", bytes(range(256)) * 4])
def test_the_tag_is_the_hmac_of_rfc_2104(content):
    key = hmac.digest(b"secret", b"10.0.0.0>10.0.0.1", "sha256")
    tag = hmac.digest(key, content, "sha256")[:16]
    assert PacketAuthenticator("secret", "10.0.0.0", "10.0.0.1").sign(content) == content + tag


@pytest.mark.parametrize(
    "prefix",
    ["10.0.0.1/24", "10.0.256.0/24", "10.0.01.0/24", "10.0.0.256/32", "10.0.0.0/24\n", "10.0.0/24", "1٠.0.0.0/24"],
)
def test_what_only_looks_like_a_common_prefix_is_refused(prefix):
    with pytest.raises(Malformed):
        unpack(pack(["a", 0, "", [prefix], []]), Links)
