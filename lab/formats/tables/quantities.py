"""The unit of a bare number.

The nearest statement decides: the value's own unit, a field beside it, its heading, what the file says of itself, the
user's option, and last the format's custom.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from lab.errors import BadInput, quoted
from lab.formats.tables import headings
from lab.formats.tables.headings import Role
from lab.formats.text.source import GivenUnits, TextFile
from routerd.config.units import MBPS, MILLISECONDS, duration_unit, rate_unit

_UNIT = r"([a-zµμ]+(?: ?/ ?[a-z]+| per sec(?:ond)?)?)(?![\w/])"
_UNIT_ALONE = re.compile(r"^\W*units?\s*[:=]\s*(\S.*?)[\s,;\"]*$", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*(?:#|//|%).*", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    usual: Decimal
    parse_unit: Callable[[str], Decimal | None]
    unit_role: Role
    """A column or key that holds its unit."""
    words: str
    """What prose calls it, as a pattern."""

    def unit(self, text: str) -> Decimal:
        if (unit := self.parse_unit(text.strip("()[] "))) is None:
            raise BadInput(f"{quoted(text)} is not a unit of {self.name}; write one such as {self._examples}")
        return unit

    @property
    def _examples(self) -> str:
        return "bit/s, kbit/s, Mbit/s or Gbit/s" if self.parse_unit is rate_unit else "us, ms or s"

    def stated_in(self, prose: str, notices: list[str]) -> Decimal | None:
        """From `capacity in Gbps`, `delay (us)`, `delay unit: us` or a line `unit: Mbit/s`."""
        phrase = rf"\b(?:{self.words})(?:[ _]units?\s*[:=]|(?: are| is)? in |\s*[(\[:=])\s*{_UNIT}"
        alone = _UNIT_ALONE.findall(prose)
        for names in (re.findall(phrase, prose, re.IGNORECASE), alone):
            if units := {unit: name for name in names if (unit := self.parse_unit(name))}:
                if len(units) > 1:
                    raise BadInput(f"the file names several units of {self.name} ({', '.join(units.values())})")
                notices += (f"took each {self.name} as {name}, as the file says" for name in units.values())
                return next(iter(units))
        unknown = (name for name in alone if not (rate_unit(name) or duration_unit(name)))
        notices += (f"did not understand the unit {quoted(name)}" for name in unknown)
        return None

    def stated_in_comments(self, file: TextFile) -> Decimal | None:
        return self.stated_in("\n".join(_COMMENT.findall(file.text)), file.notices)

    def bare_unit(self, file: TextFile, custom: Decimal | None = None) -> Decimal:
        """For a file that has no place but its comments in which to name one."""
        return self.stated_in_comments(file) or file.units.of(self.name) or custom or self.usual


CAPACITY = Quantity("capacity", MBPS, rate_unit, headings.CAPACITY_UNIT, "capacit(?:y|ies)|bandwidths?|speeds?|bw")
RATE = Quantity("rate", MBPS, rate_unit, headings.RATE_UNIT, "rates?|demands?|traffic|loads?|values?|matrix|matrices")
DELAY = Quantity("delay", MILLISECONDS, duration_unit, headings.DELAY_UNIT, "delays?|latenc(?:y|ies)")


def given_units(names: Mapping[str, str | None]) -> GivenUnits:
    """From the options' values, by quantity."""
    units = {}
    for quantity in (CAPACITY, RATE, DELAY):
        if (name := names.get(quantity.name)) is not None:
            try:
                units[quantity.name] = quantity.unit(name)
            except BadInput as error:
                raise BadInput(f"--{quantity.name}-unit: {error}") from None
    return GivenUnits(units)
