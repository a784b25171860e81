"""What neighbors say to each other: packets, each one datagram, and the messages that a run of segments carries.

Stored captures must stay readable. So here and in `lsa`, a new field goes last and has a default, and a tag is never
used for anything else: see `lab.capture.dissector` for those that are taken by messages no longer sent.
"""

from ipaddress import IPv6Address
from typing import Annotated, NamedTuple, TypeAlias

from msgspec import Meta, Struct

from routerd.model.config import Amount, Name, Port, RouterId
from routerd.model.limits import MAX_HOPS, MAX_ROUTERS, MAX_TARGETS
from routerd.protocol.lsa import Count, Kind


class Hello(Struct, frozen=True, array_like=True, tag=0):
    router: RouterId
    port: Port
    cycle: Count
    """The link's sleep cycle at the sender."""
    urgent: bool
    """Asks for a hello in return, at once."""
    lag: Amount = 0.0
    """How many seconds late the sender is running, for lack of CPU."""
    mtu: Count = 0
    """Of the sender's interface; 0 if it does not say."""
    link_local: Annotated[bytes, Meta(max_length=16)] = b""
    """The IPv6 link-local address of the sender's interface, if it has one."""
    key_proof: Annotated[bytes, Meta(max_length=16)] = b""
    """While the sender holds two keys, it shows with this which is the new one: see `keyring`."""

    def __post_init__(self) -> None:
        if self.link_local and not IPv6Address(self.link_local).is_link_local:
            raise ValueError("the address in a hello is not link-local")


class Segment(Struct, frozen=True, array_like=True, tag=1):
    """A piece of the reliable stream of messages; with no data, just an acknowledgement."""

    number: Count
    expected: Count
    """Acknowledges every segment before this one."""
    data: bytes


class Packet(Struct, frozen=True, array_like=True):
    session: Count
    """The sender's attempt at an adjacency. It only grows, also across restarts."""
    echo: Count
    """The receiver's session as the sender knows it, or 0."""
    serial: Count
    """Never repeats in a session."""
    body: Hello | Segment


class Summary(Struct, frozen=True, array_like=True, tag=0):
    """Opens the database exchange: the origin, kind and sequence number of each LSA that the sender holds."""

    lsas: Annotated[tuple[tuple[RouterId, Kind, Count], ...], Meta(max_length=MAX_ROUTERS * len(Kind))]


class Update(Struct, frozen=True, array_like=True, tag=1):
    origin: RouterId
    kind: Kind
    sequence: Count
    age: Amount
    body: bytes
    """Empty to withdraw the LSA."""


class Synced(Struct, frozen=True, array_like=True, tag=2):
    """Closes the database exchange: all that the receiver's summary lacked has been sent."""


class Version(NamedTuple):
    counter: Count
    digest: Annotated[bytes, Meta(max_length=16)]


class FibAck(Struct, frozen=True, array_like=True, tag=3):
    """The destinations that the sender, and everyone after it on the way, forwards to by this version or a later."""

    version: Version
    destinations: Annotated[bytes, Meta(max_length=MAX_TARGETS // 8)]


Path: TypeAlias = tuple[tuple[RouterId, Port], ...]
"""An explicit path, as each router on it but the last and the port by which the path leaves that router."""
PathId: TypeAlias = tuple[RouterId, Count]
"""The ingress, and a number that it never uses again."""


class PathRequest(Struct, frozen=True, array_like=True, tag=4):
    """Travels to the egress, and reserves each port on the way."""

    id: PathId
    ports: Annotated[tuple[Port, ...], Meta(max_length=MAX_HOPS)]
    """Those still ahead; none at the egress."""
    bypass: bool = False
    """Whether the path is a bypass tunnel, which gets no backup of its own."""


class PathReady(Struct, frozen=True, array_like=True, tag=5):
    """Travels back. Each router routes the label before it passes this on."""

    id: PathId
    label: Name


class PathBroken(Struct, frozen=True, array_like=True, tag=6):
    """Travels back from where the path was refused or has failed."""

    id: PathId


class PathRelease(Struct, frozen=True, array_like=True, tag=7):
    """Travels to the egress, and removes the path."""

    id: PathId


class SchemeMessage(Struct, frozen=True, array_like=True, tag=8):
    payload: bytes


class Offer(Struct, frozen=True, array_like=True, tag=10):
    """LSAs that the sender has flooded along the tree alone: the origin, kind and sequence number of each."""

    lsas: Annotated[tuple[tuple[RouterId, Kind, Count], ...], Meta(max_length=MAX_ROUTERS * len(Kind))]


class Request(Struct, frozen=True, array_like=True, tag=11):
    """Those of an offer that the sender lacks."""

    lsas: Annotated[tuple[tuple[RouterId, Kind], ...], Meta(max_length=MAX_ROUTERS * len(Kind))]


PathMessage: TypeAlias = PathRequest | PathReady | PathBroken | PathRelease
Message: TypeAlias = Summary | Offer | Request | Update | Synced | FibAck | PathMessage | SchemeMessage
