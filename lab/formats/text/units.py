"""Delays, counters, members and groups as people spell them. Other quantities are in `routerd.config.units`."""

import json
import re
from contextlib import suppress
from decimal import Decimal

from lab.errors import BadInput, quoted
from lab.formats.text.limits import MAX_DELAY
from routerd.config.units import MILLISECONDS, parse_amount, parse_duration, split_unit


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
    value, unit = split_unit(text, "counter")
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


def parse_members(text: str) -> int:
    """The cables of a bundle: how many, or their names."""
    if re.search(r"[^\W\d]", text) and not text[:1].isdigit():
        return len(parse_groups(text))
    if (members := parse_amount(text, "members")) < 1 or members % 1:
        raise BadInput(f"members {quoted(text)} is not a whole number above 0")
    return int(members)
