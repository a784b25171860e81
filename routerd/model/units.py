"""The units of rates and durations, as people spell them: in Mbit/s and in seconds."""

import re
from decimal import Decimal

# Decimal units keep conversions exact: 2.48G is 2480, not 2479.9999999999995.
BPS, KBPS, MBPS, GBPS = (Decimal(10) ** power for power in (-6, -3, 0, 3))
MICROSECONDS, MILLISECONDS, SECONDS = (Decimal(10) ** power for power in (-6, -3, 0))

NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
MAX_DIGITS = 400

_PREFIXES = {"": BPS, "k": KBPS, "m": MBPS, "g": GBPS, "t": GBPS * 1000}
_RATE_UNIT = re.compile(r"(k|m|g|t|kilo|mega|giga|tera)?(b|bits?|bytes?|e|be|ige?)?(ps|/s|/sec|per(?:sec|second)|s)?")
_BITS_OR_BYTES = re.compile(r"[kKMGT]?B(ps|/s|/sec)?")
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


def may_mean_bytes(text: str) -> bool:
    """People write `GB/s` for both."""
    return bool(_BITS_OR_BYTES.fullmatch("".join(text.split())))


def rate_unit(text: str) -> Decimal | None:
    """What `G`, `Gbps`, `kbit/s` or `MBITPERSEC` is in Mbit/s; None if it is no such unit, or may mean bytes."""
    match = _RATE_UNIT.fullmatch("".join(text.split()).lower())
    if not match or may_mean_bytes(text):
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
