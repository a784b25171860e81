"""EATe's three modes (Figures 5, 6 and 8 to 10), its stability and a link failure (Figure 7), in the simulator."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from lab.model.scenario import LinkEvent
from routerd.routing.topology import Floats
from scripts.figures import Report
from scripts.papers._data import require
from scripts.papers._eate_trial import FLOWS, Case, Observed, Trial, city_map
from scripts.papers._results import Curve, Row, distribution, percent, require_sound

_PEAKS = (0.2, 0.4)
_SEEDS = (0, 1, 2)
_NEARLY_FULL = 0.8
"""Under a cap of 50% only two of the four rates are in reach, so `rates` also runs at this peak, with no cap."""


@dataclass(frozen=True)
class _Run:
    case: Case
    load: Floats
    figures: dict[str, float]


def run(report: Report) -> None:
    names = ["Abovenet"] if report.quick else list(FLOWS)
    require(report, *names)
    networks = [city_map(report, name) for name in names]

    def cases(seeds: Sequence[int], peaks: Sequence[float] = _PEAKS, cap: float = 0.5) -> list[Case]:
        return [Case(network, peak, seed, cap) for network in networks for peak in peaks for seed in seeds]

    links = _mode(report, "links", _links, cases(_SEEDS[:1] if report.quick else _SEEDS))
    routers = _mode(report, "routers", _routers, cases(_SEEDS[:1]))
    rates = _mode(report, "rates", _rates, cases(_SEEDS[:1]) + cases(_SEEDS[:1], [_NEARLY_FULL], cap=1.0))
    report.table("EATe: the three modes", list(_summary(links, routers, rates)))
    report.table(f"EATe: active links at a peak of {_PEAKS[-1]:.0%}", list(_by_map(links)))
    asyncio.run(_swings(report, Case(networks[0], _PEAKS[-1], _SEEDS[0])))
    asyncio.run(_failure(report, Case(networks[0], _PEAKS[-1], _SEEDS[0])))


def _mode(
    report: Report, mode: str, measure: Callable[[Case, Observed], dict[str, float]], cases: list[Case]
) -> list[_Run]:
    runs = []
    for case in cases:
        trial = Trial(case, mode)
        end = asyncio.run(trial.start())
        common = {"Peak after %": 100 * case.utilization(end.load), "Last move s": trial.last_move, "Lost": end.lost}
        runs.append(_Run(case, end.load, measure(case, end) | common))
    rows = [{"Map": at.case.network.name, "Peak": at.case.peak, "Seed": at.case.seed, **at.figures} for at in runs]
    report.table(f"EATe: each run with mode={mode}", rows)
    # Figures 5c, 8b and 10 are of Tiscali, which comes last.
    shown = runs[-1].case
    loads = {"even split": shown.even, "EATe": runs[-1].load}
    curves = {name: distribution(load / shown.topology.capacity) for name, load in loads.items()}
    title = f"EATe: mode={mode} on {shown.network.name} at a peak of {shown.peak:.0%}"
    report.plot(title, "utilization", "share of links", curves)
    return runs


def _fewer(after: float, before: float) -> float:
    return 100 * (1 - after / before)


def _links(case: Case, end: Observed) -> dict[str, float]:
    active, fewest = case.links(end.load), np.ceil(case.problem.fewest_links().bound - 1e-6)
    return {
        "In all": len(case.network.links),
        "Even split": case.links(case.even),
        "spf": case.links(case.spf),
        "EATe": active,
        "Optimum": fewest,
        "Asleep": end.asleep,
        "Over the optimum %": 100 * (active / fewest - 1),
        "Freed %": _fewer(active, case.links(case.even)),
        "Against spf %": _fewer(active, case.links(case.spf)),
    }


def _routers(case: Case, end: Observed) -> dict[str, float]:
    active, fewest = case.routers(end.load), np.ceil(case.problem.fewest_routers().bound - 1e-6)
    return {
        "Even split": case.routers(case.even),
        "spf": case.routers(case.spf),
        "EATe": active,
        "Optimum": fewest,
        "Freed %": _fewer(active, case.routers(case.even)),
        "By the optimum %": _fewer(fewest, case.routers(case.even)),
        "Against spf %": _fewer(active, case.routers(case.spf)),
    }


def _rates(case: Case, end: Observed) -> dict[str, float]:
    return {
        "Saved %": _fewer(case.watts(end.load), case.watts(case.even)),
        "By the optimum %": _fewer(case.problem.least_power(case.watts_by_rate()).bound, case.watts(case.even)),
        "Against spf %": _fewer(case.watts(end.load), case.watts(case.spf)),
    }


def _summary(links: list[_Run], routers: list[_Run], rates: list[_Run]) -> Iterator[Row]:
    lines: list[tuple[str, list[_Run], str, Callable[[list[float]], float]]] = [
        ("Links freed, %", links, "Freed %", fmean),
        ("… against spf", links, "Against spf %", fmean),
        ("Active links over the optimum, %", links, "Over the optimum %", fmean),
        ("… at worst", links, "Over the optimum %", max),
        ("Last move in links mode, s", links, "Last move s", fmean),
        ("… at worst", links, "Last move s", max),
        ("Routers freed, %", routers, "Freed %", fmean),
        ("… by the optimum", routers, "By the optimum %", fmean),
        ("… against spf", routers, "Against spf %", fmean),
        ("Power saved by rates, %", rates, "Saved %", fmean),
        ("… by the optimum", rates, "By the optimum %", fmean),
        ("… against spf", rates, "Against spf %", fmean),
        ("Traffic lost in all runs, Mbit", links + routers + rates, "Lost", sum),
    ]
    for label, runs, figure, combine in lines:
        row: Row = {"Figure": label}
        for peak in dict.fromkeys(each.case.peak for each in runs):
            row[f"Peak {peak:.0%}"] = f"{combine([at.figures[figure] for at in runs if at.case.peak == peak]):z.1f}"
        yield row


def _by_map(links: list[_Run]) -> Iterator[Row]:
    for name in dict.fromkeys(each.case.network.name for each in links):
        seeds = [each.figures for each in links if (each.case.network.name, each.case.peak) == (name, _PEAKS[-1])]
        columns = "In all", "Even split", "spf", "EATe", "Optimum", "Asleep"
        yield {"Map": name} | {column: round(fmean(each[column] for each in seeds), 1) for column in columns}


async def _swings(report: Report, case: Case) -> None:
    """Figures 7a and 7b: traffic gathers; then each second every flow takes a rate within 50% of its own."""
    trial, chance = Trial(case, "links"), np.random.default_rng(case.seed)
    seen = [await trial.start()]
    in_use = np.array([each.load.reshape(-1, 2).max(axis=1) > 1e-9 for each in trial.history])
    emptied = [np.flatnonzero(seconds)[-1] + 1 for seconds in in_use.T if seconds.any() and not seconds[-1]]
    for _ in range(10 if report.quick else 60):
        await trial.injector.offer(case.matrix * chance.uniform(0.5, 1.5, case.matrix.shape))
        seen.append(await trial.watch(1))
    so_far = [case.links(each.load) for each in trial.history]
    await trial.injector.offer(case.matrix)
    await trial.settle()
    active = [case.links(each.load) for each in seen]
    row = {
        "Half empty, s": float(np.median(emptied)),
        "All empty, s": int(max(emptied)),
        "Active links in the swings": f"{min(active)} to {max(active)}",
        "Peak": percent(max(case.utilization(each.load) for each in seen)),
        "Lost, Mbit": sum(each.lost for each in seen),
        "Route changes in a steady minute": (await trial.watch(60)).route_changes,
    }
    report.table(f"EATe: stability on {case.network.name}", [row])
    title = f"EATe: active links, with swings in the last {len(seen) - 1} s"
    report.plot(title, "seconds", "links", {"EATe": (range(1, len(so_far) + 1), so_far)})
    report.plot("EATe: time for a link to empty", "seconds", "share of emptied links", {"EATe": distribution(emptied)})


async def _failure(report: Report, case: Case) -> None:
    """Figure 7c: cut the busiest link, once traffic has gathered on it."""
    trial, network = Trial(case, "links"), case.network
    before = await trial.start()
    busiest = int(before.load.argmax()) // 2
    first, second = (network.names[end] for end in network.links[busiest].ends)
    cut_at, earlier = trial.injector.now, len(trial.history)
    await trial.injector.apply(LinkEvent(0, "cut", (first, second)))
    after = await trial.settle()
    await trial.injector.finish()
    require_sound(f"eate on {network.name}", trial.injector)
    row = {
        "Outage, ms": round(1000 * trial.injector.faults[0].outage),
        "Lost, Mbit": round(after.lost, 2),
        "Last move, s": round(trial.last_move - cut_at, 1),
        "Active before": case.links(before.load),
        "Active after": case.links(after.load),
        "Peak after": percent(case.utilization(after.load)),
    }
    report.table(f"EATe: a link failure on {network.name}", [row])
    loads = np.array([each.load.reshape(-1, 2).sum(axis=1) for each in trial.history[earlier - 3 :]])
    curves: dict[str, Curve] = {}
    for link in busiest, *np.argsort(loads[0] - loads[-1])[:3]:
        name = " – ".join(network.names[end] for end in network.links[link].ends)
        curves[name] = range(-2, len(loads) - 2), loads[:, link].tolist()
    report.plot("EATe: the cut link and those that gain most", "seconds after the cut", "Mbit/s, both ways", curves)
