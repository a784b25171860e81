"""What `routerlab advise` finds. docs/advice.md describes the fields of its JSON."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from lab.model.result import Exposure, NetworkRecord

FORMAT = 1


class SetCost(Struct, frozen=True, tag_field="action", tag="cost"):
    link: int
    cost: tuple[float, float]
    """At its first end, and at its second."""


class Shut(Struct, frozen=True, tag_field="action", tag="shut"):
    link: int


class KeepMembers(Struct, frozen=True, tag_field="action", tag="members"):
    link: int
    awake: int


Step: TypeAlias = SetCost | Shut | KeepMembers


class Period(Struct, frozen=True, kw_only=True):
    label: str
    plan: str = "fixed"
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


class TimedPlan(Struct, frozen=True, kw_only=True):
    """More that can sleep at some times. The weekend plan's steps are also the first of the night plan's."""

    name: Literal["night", "weekend"]
    start: str
    end: str
    """As `06:00`, or for the weekend as `Mon 06:00`."""
    asleep: list[int]
    """Those of the fixed plan too."""
    steps: list[Step]
    """From the fixed plan."""
    savings: list[Saving]
    """What it adds to the plans before it."""


class LinkAdvice(Struct, frozen=True, kw_only=True):
    interfaces: tuple[str, str]
    share_asleep: float
    """Of the periods."""
    daily: list[tuple[str, str]]
    """The times of day, from and until, at which it sleeps on every day."""
    reason: str | None
    """Why it is awake, when it is."""
    members_asleep: int = 0
    """Under the fixed plan, of a bundle that stays awake."""


class Advice(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    network: NetworkRecord
    scheme: str
    parameters: dict[str, Any]
    basis: Literal["traffic", "loads"]
    method: str
    """What the limits were checked against, in words."""
    about_exits: str = ""
    """What was given or assumed, in words."""
    possible_exits: list[list[str]] = []
    """Where none was named: the advice holds too if the exits are any two or more of one of these lists."""
    protocols: list[str] = []
    """Those in which the costs of the steps can be set."""
    always_asleep: list[int]
    """The same as `fixed_plan`."""
    fixed_plan: list[int]
    """Links that can sleep together through all the periods."""
    steps: list[Step] = []
    fixed_savings: list[Saving] = []
    timed_plans: list[TimedPlan] = []
    kwh_per_year: float
    """Saved, under the first model of `savings`, which is also that of the periods' watts."""
    savings: list[Saving]
    """With the timed plans."""
    exposure: Exposure
    """The worst of each over the periods."""
    links: list[LinkAdvice]
    notices: list[str]
    periods: list[Period]

    def worst(self, field: str) -> float:
        return float(max(getattr(period, field) for period in self.periods))

    @property
    def link_names(self) -> list[str]:
        """With the number of each that has a parallel link."""
        alike = Counter(frozenset(link.ends) for link in self.network.links)
        return [
            self.network.link_name(number) + (f" (link {number})" if alike[frozenset(link.ends)] > 1 else "")
            for number, link in enumerate(self.network.links)
        ]

    def in_words(self, steps: Sequence[Step]) -> tuple[list[str], list[str]]:
        """The bundles of which these steps put members to sleep, and the links that they shut, in order."""
        names, links = self.link_names, self.network.links
        shut = [step.link for step in steps if isinstance(step, Shut)]
        awake = {step.link: step.awake for step in steps if isinstance(step, KeepMembers) and step.link not in shut}
        bundles = [
            f"{names[link]} ({links[link].members - kept} of {links[link].members})" for link, kept in awake.items()
        ]
        return bundles, [names[link] for link in shut]

    @staticmethod
    def shown(savings: list[Saving]) -> list[Saving]:
        """The papers' line cards draw far more than today's, and are shown only to those who ask for them."""
        return [savings[0], *(saving for saving in savings[1:] if saving.model != "linecard")]
