"""Numbers, rates and durations as people spell them. Rates come out in Mbit/s and durations in seconds."""

import json
import re
from contextlib import suppress
from decimal import Decimal

from lab.errors import BadInput
from lab.formats.text.limits import MAX_DELAY
from lab.formats.text.source import quoted
from routerd.model import units
from routerd.model.limits import MAX_NUMBER
from routerd.model.units import MAX_DIGITS, MBPS, MILLISECONDS, NUMBER, SECONDS, duration_unit, optical_rate


def rate_unit(text: str) -> Decimal | None:
    """As `routerd.model.units.rate_unit`, but a unit that may mean bytes is refused, not passed over."""
    if units.may_mean_bytes(text):
        raise BadInput(f"{quoted(text.strip())} may mean bits or bytes; write, for instance, Mbit/s or Mbyte/s")
    return units.rate_unit(text)


def parse_number(text: str, what: str) -> float:
    value, unit = _split(text, what)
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
    value, name = _split(text, what)
    unit = rate_unit(name) if name else bare
    if unit is None:
        raise BadInput(f"{what} {quoted(text)} has an unknown unit; write it like 2500, 2.5G or 2.5 Gbit/s")
    return _not_negative(_bounded(value * unit, text, what), text, what)


def parse_duration(text: str, what: str = "time", bare: Decimal = SECONDS) -> float:
    value, name = _split(text, what)
    unit = duration_unit(name) if name else bare
    if unit is None:
        raise BadInput(f"{what} {quoted(text)} has an unknown unit; use us, ms, s, min or h")
    return _not_negative(_bounded(value * unit, text, what), text, what)


def parse_delay(text: str, what: str = "delay", bare: Decimal = MILLISECONDS) -> float:
    """A link's delay, in a file that people write themselves."""
    if (seconds := parse_duration(text, what, bare)) > MAX_DELAY:
        limit = f"over the limit of {MAX_DELAY:g} s; is its unit right? --delay-unit gives that of bare numbers"
        raise BadInput(f"{what} {quoted(text)} is {seconds:g} s, {limit}")
    return seconds


def parse_octets(text: str) -> float:
    """A counter's reading, of up to 64 bits."""
    if text.isdecimal() and len(text) < 20:
        return float(text)
    if re.fullmatch(r"\d(\.\d{1,5})?E\+(1[1-9])", text):
        raise BadInput(f"a spreadsheet has rounded the counter {quoted(text)}; save the column with all its digits")
    value, unit = _split(text, "counter")
    if unit or not 0 <= value < 2**64:
        raise BadInput(f"{quoted(text)} is not a reading of a counter")
    return float(value)


def parse_groups(text: str) -> tuple[str, ...]:
    """Names with semicolons or commas between them, or a JSON list."""
    names = re.split("[;,|]", text)
    if text.startswith("["):
        with suppress(ValueError, RecursionError):
            names = [str(name) for name in json.loads(text) if name is not None]
    return tuple(filter(None, map(str.strip, names)))


def _split(text: str, what: str) -> tuple[Decimal, str]:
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
