"""EATe's three modes (Figures 5, 6 and 8 to 10), its stability and a link failure (Figure 7), and its cap."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from statistics import fmean, median

import numpy as np

from lab.experiment.options import Options
from lab.model.generators import spf_peak
from lab.model.scenario import LinkEvent
from routerd.routing.topology import Floats
from scripts.figures import Report
from scripts.papers import _data
from scripts.papers._eate_rounds import Rounds
from scripts.papers._eate_trial import FLOWS, Case, Trial, city_map
from scripts.papers._over_cap import excursions
from scripts.papers._results import Curve, Row, distribution, percent, require_sound

_WEIGHTS = (0.5, 0.75, 1.0)
"""TRUMP's w. The paper has 11 values in this range. Each of ours has pairs of its own."""
_RULES, _MODES = ("paper", "gather"), ("links", "routers", "rates")
_PAPERS_LINKS: Row = {
    "Inputs": "The paper's",
    "Rule": "",
    "Links freed": "21%; from 15% to 31%",
    "Over the optimum": "within 15%",
    "Rounds to empty half; all": "10; about 50",
}
_SMALL_MAPS = ("Abovenet", "Genuity")
"""The optimum is out of reach on the others, as it was for the paper."""
_SOLVER_SECONDS = 3
_DAY_STEP = 4.0
_DAYS = (1, 1, 0), (4, 6, 0), (4, 6, 10)
"""The load, the step between matrices, and the wake-up time."""

_Measure = Callable[[Case, Floats], float]


def run(report: Report) -> None:
    names = ["Abovenet"] if report.quick else list(FLOWS)
    _data.require(report, *names, "Abilene")
    inputs = [(city_map(report, name), weight, seed) for name in names for seed, weight in enumerate(_WEIGHTS)]
    cases = [Case(*each) for each in inputs]
    halved = [Case(*each, scale=0.5) for each in inputs]
    fewer_paths = [Case(*each, paths=4) for each in inputs]
    variations = {"TRUMP's": cases, "4 paths": fewer_paths, "half the rates": halved}
    report.table("EATe: links freed", [_PAPERS_LINKS, *(row for each in variations.items() for row in _links(*each))])
    _plot_utilization(report, cases[-1])
    report.table("EATe: routers freed", list(_routers(cases, [Case(*each, sending=1 / 3) for each in inputs])))
    report.table("EATe: power saved by lower rates", list(_rates(cases)))
    abovenet = cases[: len(_WEIGHTS)]
    report.table("EATe: active links on Abovenet, by rounds in step and in the simulator", list(_check(abovenet)))
    stressed = abovenet[-1], Case(*inputs[len(abovenet) - 1], scale=0.4, cap=0.5)
    report.table("EATe: stability on Abovenet", [asyncio.run(_swings(report, case)) for case in stressed])
    report.table("EATe: a link failure on Abovenet", [asyncio.run(_failure(report, case)) for case in stressed])
    report.table("EATe: over the cap on the Abilene day", list(_day(report)))


def _saved(measure: _Measure, cases: list[Case], loads: Iterable[Floats]) -> str:
    """The mean over all cases, and the range of the maps' own means."""
    by_map: dict[str, list[float]] = {}
    for case, load in zip(cases, loads, strict=True):
        by_map.setdefault(case.network.name, []).append(1 - measure(case, load) / measure(case, case.start))
    means = list(map(fmean, by_map.values()))
    return f"{percent(fmean(means))}; from {min(means):z.0%} to {max(means):z.0%}"


def _by_rule(measure: _Measure, cases: list[Case], mode: str) -> Row:
    return {rule: _saved(measure, cases, (Rounds(case, mode, rule).settle()[-1] for case in cases)) for rule in _RULES}


def _small(cases: list[Case]) -> list[Case]:
    return [case for case in cases if case.network.name in _SMALL_MAPS]


def _stuck(cases: list[Case], mode: str, **changes: float) -> str:
    return percent(fmean(Rounds(case, mode, "paper", **changes).without_unmarked_path() for case in cases))


def _links(label: str, cases: list[Case]) -> Iterator[Row]:
    fewest = {case: round(case.problem.fewest_links().value) for case in _small(cases)}
    for rule in _RULES:
        loads = {case: Rounds(case, "links", rule).settle() for case in cases}
        emptied = [times for history in loads.values() if (times := _times_to_empty(history))]
        yield {
            "Inputs": label,
            "Rule": rule,
            "Links freed": _saved(Case.links, cases, (history[-1] for history in loads.values())),
            "Over the optimum": percent(fmean(case.links(loads[case][-1]) / best - 1 for case, best in fewest.items())),
            "Rounds to empty half; all": f"{median(map(median, emptied)):.0f}; {median(map(max, emptied)):.0f}",
            "Flows with no unmarked path": _stuck(cases, "links") if rule == "paper" else "",
        }


def _plot_utilization(report: Report, case: Case) -> None:
    """Figures 5c, 8b and 10 are of Tiscali."""
    ends = {"TRUMP": case.start} | {mode: Rounds(case, mode, "paper").settle()[-1] for mode in _MODES}
    curves = {name: distribution(load / case.topology.capacity) for name, load in ends.items()}
    report.plot(f"EATe: link utilization on {case.network.name}", "utilization", "share of links", curves)


def _times_to_empty(history: list[Floats]) -> list[int]:
    in_use = np.array([load.reshape(-1, 2).max(axis=1) > 1e-9 for load in history])
    return [int(np.flatnonzero(steps)[-1]) + 1 for steps in in_use.T if steps.any() and not steps[-1]]


def _routers(*pairings: list[Case]) -> Iterator[Row]:
    """The paper does not say where its flows begin and end, and such routers cannot be emptied."""
    for label, cases in zip(("any routers", "a third of the routers"), pairings, strict=True):
        ends = [np.count_nonzero(case.matrix.sum(axis=0) + case.matrix.sum(axis=1)) for case in cases]
        transit = fmean(1 - count / case.routers(case.start) for count, case in zip(ends, cases, strict=True))
        row = {"Flows between": label, "The paper": "16%; from 10% to 24%", **_by_rule(Case.routers, cases, "routers")}
        yield row | {"Active routers that only forward": percent(transit)}


def _rates(cases: list[Case]) -> Iterator[Row]:
    """The paper's other two savings are shares of what was active under TRUMP. Of this one it does not say."""
    best = {case: case.problem.least_power(case.watts_by_rate(), _SOLVER_SECONDS).load for case in _small(cases)}
    for margin in 0.42, 0.2:
        ends = {
            rule: [Rounds(case, "rates", rule, drop_margin=margin).settle()[-1] for case in cases] for rule in _RULES
        }
        stuck = _stuck(cases, "rates", drop_margin=margin)
        for ports, measure in ("all ports", Case.watts), ("active ports", Case.watts_of_active):
            row: Row = {"drop_margin": margin, "A share of": ports, "The paper": "8%"}
            row |= {rule: _saved(measure, cases, loads) for rule, loads in ends.items()}
            row["Best split found, small maps"] = _saved(measure, list(best), best.values())
            yield row | {"Flows with no unmarked path": stuck}


def _check(cases: list[Case]) -> Iterator[Row]:
    for case in cases:
        row: Row = {"w": case.weight, "TRUMP": case.links(case.start)}
        for rule in _RULES:
            simulated = asyncio.run(Trial(case, "links", rule).start())
            row[rule] = f"{case.links(Rounds(case, 'links', rule).settle()[-1])} and {case.links(simulated.load)}"
            row[f"Mbit lost, {rule}"] = simulated.lost
        yield row


def _day(report: Report, runs: Iterable[tuple[float, int, float]] = _DAYS) -> Iterator[Row]:
    """The whole day, and then every sixth matrix at a load that does take links past the cap."""
    day = _data.case(report.data, "Abilene")
    for scale, every, wake in runs:
        traffic = day.traffic.sliced(slice(None, None, 48 if report.quick else every))
        options = Options(day.network, "eate", traffic=traffic, scale=scale, step=_DAY_STEP, sim=True, wake=wake)
        found = asyncio.run(excursions(options))
        seconds, late = [each.seconds for each in found], [each for each in found if each.since_new_traffic]
        yield {
            "Load": f"× {scale}",
            "Peak under spf": percent(scale * spf_peak(day.network, traffic)),
            "Wake-up, s": wake,
            "Passed at a rise": len(found) - len(late),
            "Passed later, by s": ", ".join(f"{each.since_new_traffic:.2f}" for each in late) or "never",
            "Median s over": round(median(seconds or [0]), 1),
            "Longest": round(max(seconds, default=0), 1),
            "In all": f"{sum(seconds):.1f} of {len(traffic) * _DAY_STEP:.0f}",
            "Highest": percent(max(each.peak for each in found)) if found else "",
        }


async def _swings(report: Report, case: Case) -> Row:
    """Figures 7a and 7b: traffic gathers; then each second every flow takes a rate within 50% of its own."""
    trial, chance = Trial(case, "links", "paper"), np.random.default_rng(case.seed)
    seen = [await trial.start()]
    for _ in range(10 if report.quick else 30):
        await trial.injector.offer(case.matrix * chance.uniform(0.5, 1.5, case.matrix.shape))
        seen.append(await trial.watch(1))
    so_far = [case.links(each.load) for each in trial.history]
    steady_from = trial.injector.now
    await trial.injector.offer(case.matrix)
    await trial.settle()
    active = [case.links(each.load) for each in seen]
    row: Row = {
        "Peak before": percent(case.utilization(case.start)),
        "Cap": percent(case.cap),
        "Active links in the swings": f"{min(active)} to {max(active)}",
        "The paper": "few or no changes",
        "Peak": percent(max(case.utilization(each.load) for each in seen)),
        "Lost, Mbit": sum(each.lost for each in seen),
        "Last move after the swings, s": round(max(trial.last_move - steady_from, 0), 1),
    }
    title = f"EATe: active links from a peak of {row['Peak before']}, with swings in the last {len(seen) - 1} s"
    report.plot(title, "seconds", "links", {"EATe": (range(1, len(so_far) + 1), so_far)})
    return row


async def _failure(report: Report, case: Case) -> Row:
    """Figure 7c: cut the busiest link, once traffic has gathered on it."""
    trial, network = Trial(case, "links", "paper"), case.network
    before = await trial.start()
    busiest = int(before.load.argmax()) // 2
    first, second = (network.names[end] for end in network.links[busiest].ends)
    cut_at, earlier = trial.injector.now, len(trial.history)
    await trial.injector.apply(LinkEvent(0, "cut", (first, second)))
    after = await trial.settle()
    await trial.injector.finish()
    require_sound(f"eate on {network.name}", trial.injector)
    row: Row = {
        "Peak before": percent(case.utilization(case.start)),
        "Outage, ms": round(1000 * trial.injector.faults[0].outage),
        "The paper's, assumed": 110,
        "Lost, Mbit": round(after.lost, 2),
        "Last move, s": round(trial.last_move - cut_at, 1),
        "Active before": case.links(before.load),
        "Active after": case.links(after.load),
        "Peak after": percent(case.utilization(after.load)),
    }
    loads = np.array([each.load.reshape(-1, 2).sum(axis=1) for each in trial.history[earlier - 3 :]])
    curves: dict[str, Curve] = {}
    for link in busiest, *np.argsort(loads[0] - loads[-1])[:3]:
        name = " – ".join(network.names[end] for end in network.links[link].ends)
        curves[name] = range(-2, len(loads) - 2), loads[:, link].tolist()
    title = f"EATe: the cut link and those that gain most, from a peak of {row['Peak before']}"
    report.plot(title, "seconds after the cut", "Mbit/s, both ways", curves)
    return row
