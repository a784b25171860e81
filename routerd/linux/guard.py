"""The nftables rules that go with the tunnel devices: who may have a packet unwrapped, and the DSCP of one wrapped."""

from collections.abc import Iterator
from functools import cache

from routerd.linux import nftables as nft
from routerd.linux.constants import TUNNEL_ID, TUNNEL_PORT
from routerd.linux.netlink import Message

# Offsets from the UDP header, which is followed by that of VXLAN-GPE.
_NEXT_PROTOCOL, _VNI, _INNER_PACKET = 11, 12, 16
_INNER = {"ipv4": (1, 2), "ipv6": (2, 6)}
"""The next protocol's number, and how many bits follow the DSCP in the first two bytes of its header."""
_DSCP = 0x3F

_TO_TUNNEL = nft.udp_to(TUNNEL_PORT)
WRAPPED = _TO_TUNNEL + nft.payload(nft.TRANSPORT_HEADER, _VNI, 3) + nft.equals(TUNNEL_ID.to_bytes(3))


def chains(ipv6: bool) -> Iterator[Message]:
    yield nft.chain(nft.LANDMARK, nft.INPUT)
    if not ipv6:
        yield nft.chain("wrapping")


def filters(is_ours: bool, ipv6: bool) -> Iterator[Message]:
    """Our device would unwrap any VNI, over either family. While the port is another's, it is left alone."""
    yield nft.flush(nft.LANDMARK)
    if is_ours and not ipv6:
        from_a_router = nft.meta(nft.INPUT_NAME) + nft.member("routers")
        yield nft.rule(nft.LANDMARK, WRAPPED, from_a_router, nft.verdict(nft.ACCEPT))
    if is_ours:
        yield nft.rule(nft.LANDMARK, _TO_TUNNEL, nft.verdict(nft.DROP))


@cache
def copy_dscp(*, ipv6: bool) -> tuple[Message, ...]:
    """RFC 2983's uniform model. Linux does not do it for a device whose routes give the header.

    A rule for each value is the form that `nft` can list and load again.
    """
    return nft.flush("wrapping"), *_copy_dscp_of("ipv4"), *(_copy_dscp_of("ipv6") if ipv6 else ())


def _copy_dscp_of(family: str) -> Iterator[Message]:
    chain, (protocol, shift) = f"dscp_of_{family}", _INNER[family]
    is_of_family = nft.payload(nft.TRANSPORT_HEADER, _NEXT_PROTOCOL, 1) + nft.equals(bytes([protocol]))
    inner_dscp = nft.payload(nft.TRANSPORT_HEADER, _INNER_PACKET, 2) + nft.masked((_DSCP << shift).to_bytes(2))
    yield nft.chain(chain)
    yield nft.flush(chain)
    yield nft.rule(chain, inner_dscp, nft.equals(bytes(2)), nft.verdict(nft.RETURN))
    for dscp in range(1, _DSCP + 1):
        matches = inner_dscp + nft.equals((dscp << shift).to_bytes(2))
        yield nft.rule(chain, matches, nft.set_dscp(dscp), nft.verdict(nft.RETURN))
    yield nft.rule("wrapping", is_of_family, nft.jump(chain))
