"""What neighbors tell each other. One message covers every destination."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import asdict

from routerd.model.limits import MAX_ROUTERS
from routerd.protocol.lsa import Count
from routerd.protocol.messages import Version
from routerd.routing.topology import Floats

_WIRE = np.dtype("<f4")
_LARGEST = 1e30


class Row(IntEnum):
    """The rows of a report's table, which has a column for each destination."""

    FLOW = 0
    """Mbit/s that the sender forwards over this link."""
    DISTANCE = 1
    """The sender's marginal distance."""
    CURVATURE = 2
    """A bound on that distance's own derivative."""
    RANK = 3
    """The greatest marginal distance from the sender onward; `UNRANKED` until it is known in this round."""


UNRANKED = np.inf
_ROWS, _RANK = len(Row), int(Row.RANK)
"""Plain numbers, as every report needs them."""


class Signal(Struct, frozen=True, array_like=True, tag=0):
    """A new epoch has begun."""

    epoch: Count


class Report(Struct, frozen=True, array_like=True, tag=1):
    version: Version
    started: Count
    """The latest round in which any router took up new demand."""
    until: Count
    """The last round that any router has asked for."""
    length: Annotated[int, Meta(ge=1, le=MAX_ROUTERS)]
    """Exchanges in each round after this one."""
    table: Annotated[bytes, Meta(max_length=len(Row) * MAX_ROUTERS * _WIRE.itemsize)]

    def __post_init__(self) -> None:
        table = np.frombuffer(self.table, _WIRE).reshape(_ROWS, -1)
        if not (table.min() >= 0 and table[:_RANK].max() < np.inf):
            raise ValueError("a report holds a negative or non-finite number")


class Switched(Struct, frozen=True, array_like=True, tag=2):
    """The sender, and everyone after it on the way, forwards to these destinations by the splits of this round."""

    version: Version
    round: Count
    destinations: Annotated[tuple[Annotated[int, Meta(ge=0, lt=MAX_ROUTERS)], ...], Meta(max_length=MAX_ROUTERS)]


Message: TypeAlias = Signal | Report | Switched


def pack_tables(tables: Floats) -> list[bytes]:
    """From [link, row, destination], a table for each link."""
    wire = np.minimum(tables, _LARGEST).astype(_WIRE)
    wire[:, _RANK] = tables[:, _RANK]
    return [table.tobytes() for table in wire]


def unpack_tables(packed: list[bytes]) -> Floats:
    return np.frombuffer(b"".join(packed), _WIRE).reshape(len(packed), _ROWS, -1).astype(float)


def explain(message: Message, version: Version, routers: Sequence[str]) -> object:
    """With a report's table unpacked. Only under the same version do its columns stand for these routers."""
    if isinstance(message, Signal) or message.version != version:
        return message
    fields = asdict(message) | {"version": version.counter}
    if isinstance(message, Switched):
        return fields | {"destinations": [routers[destination] for destination in message.destinations]}
    del fields["table"]
    (table,) = unpack_tables([message.table])
    names = {Row.FLOW: "flow", Row.DISTANCE: "marginal_distance", Row.CURVATURE: "curvature", Row.RANK: "rank"}
    return fields | {name: dict(zip(routers, table[row].tolist(), strict=True)) for row, name in names.items()}


def table_size(destinations: int) -> int:
    """In bytes."""
    return _ROWS * destinations * _WIRE.itemsize


def rank_above(distance: Floats, onward: Floats) -> Floats:
    """Above both, and a number that the wire carries exactly, so that ranks compare alike at both ends of a link."""
    highest = np.maximum(np.minimum(distance, _LARGEST), onward).astype(_WIRE)
    return np.nextafter(highest, _WIRE.type(np.inf)).astype(float)
