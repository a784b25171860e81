"""routerd beside FRR's ospfd and BIRD, on the same namespaces: start, memory, outage after a failure, and quiet CPU."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from statistics import median

import networkx as nx

from lab.emulator.frr.programs import find_programs
from lab.emulator.system.namespaces import find_tool
from lab.formats import read_network
from lab.model.network import Link, Network, Router
from scripts.benchmarks._peers.trial import Figures, Job, Outage, measure
from scripts.figures import Report

_MAX_OSPF_COST = 65_535
_PROFILE_ROWS = 10

_KINDS: dict[str, Callable[[Outage], bool]] = {
    "all": lambda _: True,
    "next to the sender": lambda outage: outage.flow.near,
    "further along": lambda outage: not outage.flow.near,
    "with no alternate": lambda outage: not outage.flow.has_alternate,
    "with an alternate": lambda outage: outage.flow.has_alternate,
}


def run(report: Report) -> None:
    present = present_daemons()
    starts = 1 if report.quick else 3

    def trial(network: Network, jobs: Mapping[str, Job]) -> dict[str, Figures]:
        return measure(with_ospf_costs(network), {name: job for name, job in jobs.items() if name in present})

    def starting(cuts: int = 0, few: int = 0) -> dict[str, Job]:
        return {
            "routerd": Job(starts, cuts=cuts, control=bool(cuts)),
            "routerd, not forked": Job(),
            "FRR": Job(starts, cuts=cuts),
            "BIRD": Job(cuts=few),
            **({"FRR IS-IS with LFA": Job(cuts=few)} if few else {}),
        }

    small, medium = read_network("abilene").network, read_network("sndlib:germany50").network
    few = 2 if report.quick else 8  # BIRD takes seconds over each
    results = {len(small.routers): trial(small, starting())}
    results[len(medium.routers)] = cut = trial(medium, starting(8 if report.quick else len(medium.links), few))
    report.table("Start and memory", [row for size, figures in results.items() for row in start_rows(size, figures)])
    rows = _outage_rows(cut, ["routerd", "FRR"], list(_KINDS))
    unattended = {"routerd killed": Figures(outages=cut["routerd"].control)}
    report.table("Outage after a cut", rows + _outage_rows(unattended, list(unattended), ["all"]))
    runs = [
        cut,
        *(trial(medium, dict.fromkeys(("routerd", "FRR"), Job(cuts=len(medium.links)))) for _ in range(starts - 1)),
    ]
    rows = [
        {"run": at + 1} | row for at, run in enumerate(runs) for row in _outage_rows(run, ["routerd", "FRR"], ["all"])
    ]
    report.table("Outage in each run", rows)
    report.table("Work after a cut", [_work_row(name, figures) for name, figures in cut.items() if figures.work])
    if cut.keys() & {"BIRD", "FRR IS-IS with LFA"}:
        report.table(f"Outage in the first {few} cuts", _outage_rows(cut, list(cut), list(_KINDS)[:3], few))

    silent = trial(small, dict.fromkeys(("routerd", "FRR with BFD"), Job(silences=4 if report.quick else 14)))
    report.table("Outage after a silent failure", silence_rows(silent))

    large = _large(report)
    quiet = Job(quiet=3 if report.quick else 10)
    figures = trial(large, {"routerd": replace(quiet, quiet=3 if report.quick else 30), "FRR": quiet, "BIRD": quiet})
    rows = [
        row | {"cores when quiet": round(figures[str(row["daemon"])].cores, 3)}
        for row in start_rows(len(large.routers), figures)
    ]
    report.table(f"A quiet lab of {len(large.routers)} routers and {len(large.links)} links", rows)
    report.table("Where a quiet lab's time goes", _profile_rows(figures["routerd"].profile))


def present_daemons() -> set[str]:
    frr = None if find_programs() else "install frr"
    lacks = {
        "FRR": frr,
        "FRR with BFD": frr,
        "FRR IS-IS with LFA": frr,
        "BIRD": None if find_tool("bird") else "install bird2",
    }
    for name, remedy in lacks.items():
        if remedy:
            print(f"{name} is left out: {remedy}", file=sys.stderr)
    return {"routerd", "routerd, not forked", *(name for name, remedy in lacks.items() if not remedy)}


def _large(report: Report) -> Network:
    """Rocketfuel's AT&T city map or, without the data sets, a random network of its size."""
    if report.data_folder:
        return read_network(report.data / "rocketfuel" / "pop" / "7018").network
    print("without --data, a random network stands in for AT&T's", file=sys.stderr)
    graph = nx.barabasi_albert_graph(115, 1, seed=0)
    graph.add_edges_from(nx.gnm_random_graph(115, 34, seed=0).edges)
    return Network("random", tuple(Router(f"r{n}") for n in graph), tuple(Link(ends) for ends in graph.edges))


def with_ospf_costs(network: Network) -> Network:
    def cost(weight: float) -> float:
        return float(min(max(round(weight), 1), _MAX_OSPF_COST))

    links = tuple(replace(link, weight=(cost(link.weight[0]), cost(link.weight[1]))) for link in network.links)
    return replace(network, links=links)


def start_rows(routers: int, results: Mapping[str, Figures]) -> list[dict[str, object]]:
    frr = results.get("FRR")
    rows = []
    for name, figures in results.items():
        shortest = median(start.shortest for start in figures.starts)
        imports = [start.warm for start in figures.starts if start.warm]
        rows.append(
            {
                "routers": routers,
                "daemon": name,
                "some route (s)": round(median(start.routed for start in figures.starts), 2),
                "shortest paths (s)": round(shortest, 2),
                "of which imports (s)": round(median(imports), 2) if imports else "",
                "time / FRR": _ratio(shortest, frr and median(start.shortest for start in frr.starts)),
                "PSS per router (MB)": round(figures.megabytes, 1),
                "PSS / FRR": _ratio(figures.megabytes, frr and frr.megabytes),
            }
        )
    return rows


def _outage_rows(
    results: Mapping[str, Figures], names: Sequence[str], kinds: Sequence[str], cuts: int = sys.maxsize
) -> list[dict[str, object]]:
    rows = []
    for kind in kinds:
        chosen = {
            name: [outage for outage in figures.outages if outage.cut < cuts and _KINDS[kind](outage)]
            for name, figures in results.items()
        }
        frr = [outage.seconds for outage in chosen.get("FRR", ())]
        for name in filter(chosen.get, names):
            seconds = [outage.seconds for outage in chosen[name]]
            rows.append(
                {
                    "cut": kind,
                    "daemon": name,
                    "flows": len(seconds),
                    "with a backup": sum(outage.backed_up for outage in chosen[name]),
                    "lost nothing": sum(not outage.lost for outage in chosen[name]),
                    "nothing sent after the cut": sum(not outage.lost_later for outage in chosen[name]),
                    **_spread(seconds, frr),
                }
            )
    return rows


def silence_rows(results: Mapping[str, Figures]) -> list[dict[str, object]]:
    """The targets are 150 ms at worst, and half of FRR's outage."""
    rows = []
    for failure, outages_of in (("both ways", attrgetter("both_ways")), ("one way", attrgetter("one_way"))):
        seconds = {name: [outage.seconds for outage in outages_of(figures)] for name, figures in results.items()}
        frr = seconds.get("FRR with BFD")
        rows += [
            {"failure": failure, "daemon": name, "flows": len(own), **_spread(own, frr)}
            for name, own in seconds.items()
        ]
    return rows


def _spread(seconds: Sequence[float], frr: Sequence[float] | None) -> dict[str, object]:
    return {
        "median (ms)": round(1000 * median(seconds), 1),
        "worst (ms)": round(1000 * max(seconds), 1),
        "median / FRR": _ratio(median(seconds), median(frr) if frr else None),
        "worst / FRR": _ratio(max(seconds), max(frr) if frr else None),
    }


def _work_row(name: str, figures: Figures) -> dict[str, object]:
    cutting = [outage.cutting for outage in figures.outages]
    return {
        "daemon": name,
        "CPU of all routers (ms)": round(1000 * median(figures.work)),
        "making the cut, median (ms)": round(1000 * median(cutting), 1),
        "longest (ms)": round(1000 * max(cutting), 1),
    }


def _profile_rows(samples: Counter[str]) -> list[dict[str, object]]:
    largest = dict(samples.most_common(_PROFILE_ROWS))
    parts = largest | {f"{len(samples) - len(largest)} other modules": samples.total() - sum(largest.values())}
    return [
        {"module": name, "samples": count, "%": round(100 * count / samples.total())} for name, count in parts.items()
    ]


def _ratio(value: float, reference: float | None) -> float | str:
    return round(value / reference, 2) if reference else ""
