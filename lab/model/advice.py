"""What `routerlab advise` finds. docs/advice.md describes the fields of its JSON."""

from typing import Any, Literal

from msgspec import Struct

from lab.model.result import Exposure, NetworkRecord

FORMAT = 1


class Period(Struct, frozen=True, kw_only=True):
    label: str
    asleep: list[int]
    watts: float
    spf_watts: float
    max_utilization: float
    spf_max_utilization: float
    max_stretch: float
    exposure: Exposure


class Saving(Struct, frozen=True, kw_only=True):
    """Under one power model, if the periods are typical of a year."""

    model: str
    kwh_per_year: float
    share_of_cards: float
    share_of_total: float
    kwh_per_year_modules_off: float | None = None
    """If the optical modules of sleeping ports are switched off too. None in a model without modules."""

    @property
    def basis(self) -> str:
        return {"linecard": "the papers' line cards", "modern": "modern ports"}.get(
            self.model, f"the model {self.model}"
        )


class LinkAdvice(Struct, frozen=True, kw_only=True):
    interfaces: tuple[str, str]
    share_asleep: float
    """Of the periods."""
    daily: list[tuple[str, str]]
    """The times of day, from and until, at which it sleeps on every day."""
    reason: str | None
    """Why it is awake, when it is."""


class Advice(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    network: NetworkRecord
    scheme: str
    parameters: dict[str, Any]
    basis: Literal["traffic", "loads"]
    method: str
    """What the limits were checked against, in words."""
    always_asleep: list[int]
    """In every period's plan."""
    fixed_plan: list[int]
    """Links that can sleep together through all the periods, for those who want no schedule."""
    kwh_per_year: float
    """Saved, under the first model of `savings`, which is also that of the periods' watts."""
    savings: list[Saving]
    exposure: Exposure
    """The worst of each over the periods."""
    links: list[LinkAdvice]
    notices: list[str]
    periods: list[Period]

    def worst(self, field: str) -> float:
        return float(max(getattr(period, field) for period in self.periods))
