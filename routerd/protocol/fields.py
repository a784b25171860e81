"""Messages as JSON values with their fields by name, for the log. On the wire most are bare arrays."""

import dataclasses
from collections.abc import Mapping
from enum import Enum
from math import isfinite
from typing import Any

from msgspec import Struct

from routerd.protocol.database import Database
from routerd.protocol.lsa import Body, Directive, Links, Traffic


def by_name(value: Any) -> Any:
    """A copy, so the value may change afterward. Bytes become hexadecimal, and what is not finite None."""
    match value:
        case Enum():
            return str(value.name).lower()
        case None | str() | int():
            return value
        case float():
            return float(value) if isfinite(value) else None
        case bytes() | bytearray() | memoryview():
            return value.hex()
        case Mapping():
            return {str(by_name(key)): by_name(item) for key, item in value.items()}
    if (names := _field_names(value)) is not None:
        return {name: by_name(getattr(value, name)) for name in names}
    if isinstance(value, list | tuple | set | frozenset):
        return [by_name(item) for item in value]
    return by_name(value.tolist()) if hasattr(value, "tolist") else str(value)


def _field_names(value: object) -> tuple[str, ...] | None:
    if isinstance(value, Struct):
        return value.__struct_fields__
    if dataclasses.is_dataclass(value):
        return tuple(field.name for field in dataclasses.fields(value))
    return getattr(value, "_fields", None)


def is_record(value: object) -> bool:
    return _field_names(value) is not None


def lsa_by_name(body: Body | None, database: Database) -> Any:
    """With routers by their names too. None if the LSA is withdrawn."""
    fields = by_name(body)
    match body:
        case Links():
            for link in fields["links"]:
                link["neighbor"] = database.name(link["neighbor"])
        case Traffic():
            rates = body.demand().tolist() if body.shares else []
            return {"load": fields["load"], "demand": dict(zip(map(database.name, body.routers()), rates, strict=True))}
        case Directive():
            fields["sleep"] = [{"router": database.name(router), "port": port} for router, port in body.sleep]
    return fields
