"""Numbers, rates and durations as people spell them. Rates come out in Mbit/s and durations in seconds."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, TypeAlias

from routerd.config.errors import BadInput, quoted
from routerd.config.limits import MAX_DIGITS, MAX_NUMBER

# Decimal units keep conversions exact: 2.48G is 2480, not 2479.9999999999995.
BPS, KBPS, MBPS, GBPS = (Decimal(10) ** power for power in (-6, -3, 0, 3))
MICROSECONDS, MILLISECONDS, SECONDS = (Decimal(10) ** power for power in (-6, -3, 0))

NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)

_PREFIXES = {"": BPS, "k": KBPS, "m": MBPS, "g": GBPS, "t": GBPS * 1000}
_RATE_UNIT = re.compile(r"(k|m|g|t|kilo|mega|giga|tera)?(b|bits?|bytes?|e|be|ige?)?(ps|/s|(?:/|per)sec(?:ond)?|s)?")
_BITS_OR_BYTES = re.compile(r"[kKMGT]?B(ps|/s|/sec|/second)?")
_OPTICAL = re.compile(r"(oc|stm)[- ]?(\d{1,4})c?", re.IGNORECASE)
_OPTICAL_RATES = {"oc": Decimal("51.84"), "stm": Decimal("155.52")}
_DURATIONS = {
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), MICROSECONDS / 1000),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), MICROSECONDS),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), MILLISECONDS),
    **dict.fromkeys(("s", "sec", "second", "seconds"), SECONDS),
    **dict.fromkeys(("min", "minute", "minutes"), SECONDS * 60),
    **dict.fromkeys(("h", "hour", "hours"), SECONDS * 3600),
}


@dataclass(frozen=True)
class Spelled:
    """Marks a field of a file that has a spelling of its own. `parse` takes the text and the name of its key."""

    parse: Callable[..., object]
    quantity: str = ""
    """If the user has given a unit for this, `parse` takes that too."""


def rate_unit(text: str) -> Decimal | None:
    """What `G`, `Gbps`, `kbit/s` or `MBITPERSEC` is in Mbit/s; None if it is no such unit."""
    name = "".join(text.split())
    if _BITS_OR_BYTES.fullmatch(name):
        raise BadInput(f"{quoted(text.strip())} may mean bits or bytes; write, for instance, Mbit/s or Mbyte/s")
    if not (match := _RATE_UNIT.fullmatch(name.lower())):
        return None
    prefix, quantity, per_second = match.groups("")
    if not (prefix or quantity.startswith("b")) or (per_second and not quantity):
        return None
    in_bytes = quantity.startswith("byte")
    if in_bytes and per_second in ("", "s"):  # People say Gbit for a rate, but bytes alone are a volume.
        return None
    return _PREFIXES[prefix[:1]] * (8 if in_bytes else 1)


def optical_rate(text: str) -> Decimal | None:
    """The line rate of `OC-48` or `STM-16`."""
    match = _OPTICAL.fullmatch(text.strip())
    return _OPTICAL_RATES[match[1].lower()] * int(match[2]) if match else None


def duration_unit(text: str) -> Decimal | None:
    return _DURATIONS.get(text.strip().lower())


def parse_number(text: str, what: str) -> float:
    value, unit = split_unit(text, what)
    if unit:
        raise BadInput(f"{what} {quoted(text)} is not a number")
    return _bounded(value, text, what)


def parse_amount(text: str, what: str) -> float:
    """A number that may not be negative."""
    return _not_negative(parse_number(text, what), text, what)


def parse_rate(text: str, what: str = "rate", bare: Decimal = MBPS) -> float:
    """`bare` is the unit of a number that names none."""
    if (optical := optical_rate(text)) is not None:
        return float(optical)
    value, name = split_unit(text, what)
    try:
        unit = rate_unit(name) if name else bare
    except BadInput as error:
        raise BadInput(f"{what} {quoted(text)}: {error}") from None
    if unit is None:
        raise BadInput(f"{what} {quoted(text)} has an unknown unit; write it like 2500, 2.5G or 2.5 Gbit/s")
    return _not_negative(_bounded(value * unit, text, what), text, what)


def parse_duration(text: str, what: str = "time", bare: Decimal = SECONDS) -> float:
    value, name = split_unit(text, what)
    unit = duration_unit(name) if name else bare
    if unit is None:
        raise BadInput(f"{what} {quoted(text)} has an unknown unit; use us, ms, s, min or h")
    return _not_negative(_bounded(value * unit, text, what), text, what)


def split_unit(text: str, what: str) -> tuple[Decimal, str]:
    plain = text.strip().replace("−", "-")
    if not plain:
        raise BadInput(f"{what} is missing")
    if not (number := NUMBER.match(plain)):
        raise BadInput(f"{what} {quoted(text)} is not a {'finite ' if 'inf' in plain.lower() else ''}number")
    rest = plain[number.end() :].strip()
    if re.match(r",\d", rest):
        raise BadInput(f"{what} {quoted(text)} has a comma; write a decimal point, and nothing between thousands")
    if len(number[0]) > MAX_DIGITS:
        raise BadInput(f"{what} {quoted(text)} has too many digits")
    return Decimal(number[0]), rest


def _bounded(value: Decimal, text: str, what: str) -> float:
    if abs(number := float(value)) > MAX_NUMBER:
        raise BadInput(f"{what} {quoted(text)} is too large")
    return number + 0.0  # no negative zero


def _not_negative(value: float, text: str, what: str) -> float:
    if value < 0:
        raise BadInput(f"{what} {quoted(text)} is negative")
    return value


Seconds: TypeAlias = Annotated[float, Spelled(parse_duration)]
Mbps: TypeAlias = Annotated[float, Spelled(parse_rate)]
