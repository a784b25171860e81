"""Advice in a few lines."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from lab.advice.advise import Unsafe
from lab.cli.output.summary import abridged, print_sections
from lab.cli.output.terminal import print_json
from lab.model.advice import Advice, Saving, Step
from lab.text import count

_MOST_LINKS = 12


def print_advice(advice: Advice, written: Sequence[Path], is_own: bool) -> None:
    verdict = [("Verdict", ["your plan is safe, in the order of changes.txt"])] if is_own else []
    print_sections([*verdict, *_sections(advice), ("Written", list(map(str, written)))])


def print_unsafe(unsafe: Unsafe, as_json: bool) -> None:
    if as_json:
        print_json({"safe": False, "verdict": unsafe.verdict, "reasons": unsafe.reasons})
    else:
        sections = [("Verdict", [unsafe.verdict]), ("Why", abridged(unsafe.reasons)), ("Exits", [unsafe.about_exits])]
        print_sections(sections, alarming=["Verdict"])


def _sections(advice: Advice) -> Iterator[tuple[str, Sequence[str]]]:
    yield "Fixed plan", list(_fixed(advice))
    yield "Saved a year", [_saved(saving) for saving in advice.shown(advice.fixed_savings)]
    for plan in advice.timed_plans:
        saving = plan.savings[0]
        adds = f"adds {saving.kwh_per_year:z,.0f} kWh a year{_with_modules_off(saving)}"
        yield f"{plan.name.title()} plan", [f"{plan.start} to {plan.end}: {adds}", *_more(advice, plan.steps)]
    yield "Exits", [advice.about_exits]
    peak, spf_peak = advice.worst("max_utilization"), advice.worst("spf_max_utilization")
    yield "Peak utilization", [f"{peak:.1%} against {spf_peak:.1%} under spf"]
    yield "After one cut", list(_after_a_cut(advice))
    yield "Path stretch", [f"{advice.worst('max_stretch'):.2f} at worst"]
    yield "Method", [advice.method]


def _fixed(advice: Advice) -> Iterator[str]:
    bundles, links = advice.in_words(advice.steps)
    if bundles:
        members = count(sum(link.members_asleep for link in advice.links), "member")
        yield f"{members} of {count(len(bundles), 'bundle')} can stay asleep, which moves no route: {_listed(bundles)}"
    asleep = f"{len(links)} of {count(len(advice.links), 'link')} can stay asleep"
    yield f"{asleep}: {_listed(links)}" if links else f"{asleep}; report.html says why"


def _more(advice: Advice, steps: Sequence[Step]) -> Iterator[str]:
    bundles, links = advice.in_words(steps)
    if bundles:
        yield f"more members of {count(len(bundles), 'bundle')}: {_listed(bundles)}"
    if links:
        yield f"{count(len(links), 'more link')}: {_listed(links)}"


def _saved(saving: Saving) -> str:
    share = f"{saving.share_of_total:z.1%} of the routers' energy"
    return f"{saving.kwh_per_year:z,.0f} kWh with {saving.basis}, {share}{_with_modules_off(saving)}"


def _with_modules_off(saving: Saving) -> str:
    kwh = saving.kwh_per_year_modules_off
    return f"; {kwh:z,.0f} kWh with idle modules off" if kwh else ""


def _after_a_cut(advice: Advice) -> Iterator[str]:
    worst = advice.exposure
    if worst.utilization_after_cut is not None:
        yield f"{worst.utilization_after_cut:.1%} against {worst.spf_utilization_after_cut:.1%} under spf"
    if cuts := [advice.link_names[link] for link in worst.cuts_needing_wake]:
        yield f"{count(len(cuts), 'cut')} would need a wake-up: {', '.join(abridged(cuts))}"
    else:
        yield "no cut would need a wake-up"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(abridged(names, _MOST_LINKS))
