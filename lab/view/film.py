"""A run's result as a series of moments: one for each sample, each fault and each interval."""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from functools import cache

from lab.model.exposure import exposed_links
from lab.model.graph import topology_of
from lab.model.result import Fault, Interval, Result, Sample
from lab.report.charts import samples_of
from lab.text import printable
from lab.view.news import Moment, Reading

_BREAKS = {"cut", "cut_group", "cut_card", "mute", "one_way", "down"}
_MENDS = {"restore", "restore_group", "restore_card", "lossy", "up"}
_HALTS = {"kill", "stop", "power_off", "exit", "pause"}
_STARTS = {"start", "power_on", "resume"}


def moments_of(result: Result) -> list[Moment]:
    network = result.network.as_network()
    topology, samples = topology_of(network), samples_of(result) or [Sample(0.0, [], 0.0, 0.0)]
    troubles = list(_troubles(result))

    @cache
    def exposed(asleep: tuple[int, ...], broken: frozenset[int]) -> list[int]:
        return exposed_links(topology, asleep, broken)

    times = {0.0, *(sample.time for sample in samples), *(interval.start for interval in result.intervals)}
    times |= {time for time, _, _ in troubles} | {edition.time for edition in result.editions}
    moments = []
    for time in sorted(times):
        sample = samples[_latest(samples, time, "time")]
        _, failed, stopped = troubles[max(bisect_right(troubles, time, key=lambda each: each[0]) - 1, 0)]
        edition = result.edition_at(time)
        unserved = {link for router in stopped for link, _ in network.ports[router]}
        at_risk = exposed(tuple(sample.asleep), frozenset({*failed, *unserved, *edition.absent_links}))
        saved = sample.spf_watts - sample.watts if sample.spf_watts else 0.0
        moments.append(
            Moment(
                time=time,
                scheme=printable(edition.scheme),
                reading=Reading(time, saved, sample.max_utilization, len(at_risk), _lost(result, sample, time)),
                asleep=[link for link in sample.asleep if link not in failed and link not in edition.absent_links],
                failed=sorted(failed.difference(edition.absent_links)),
                exits_down=_exits_down(result, time),
                exposed=at_risk,
                absent=edition.absent_links,
                stopped=sorted(stopped),
                absent_routers=edition.absent_routers,
                interval=_latest(result.intervals, time, "start"),
            )
        )
    return moments


def _latest(records: list[Sample] | list[Interval], time: float, field: str) -> int:
    return max(bisect_right(records, time, key=lambda record: float(getattr(record, field))) - 1, 0)


def _exits_down(result: Result, time: float) -> list[int]:
    events = [fault for fault in result.faults if fault.kind in ("exit_down", "exit_up") and fault.time <= time]
    last = {name: fault.kind for fault in events for name in fault.routers}
    return [router for router, name in enumerate(result.network.routers) if last.get(name) == "exit_down"]


def _lost(result: Result, sample: Sample, time: float) -> float:
    """Where the samples do not count losses, those that the faults account for are all that is known."""
    if sample.lost is not None:
        return (sample.packets_lost or 0) if result.packets else sample.lost
    past = [fault for fault in result.faults if fault.time <= time]
    return sum((fault.packets_lost or 0) if result.packets else fault.lost for fault in past)


def _troubles(result: Result) -> Iterator[tuple[float, frozenset[int], frozenset[int]]]:
    """The failed links and the stopped routers, from each time on.

    What the lab saw at the end of an interval is the truth. In between, the faults tell when it changed.
    """
    number = {name: index for index, name in enumerate(result.network.routers)}
    links = result.network.links
    failed: frozenset[int] = frozenset()
    stopped: frozenset[int] = frozenset()
    yield 0.0, failed, stopped
    events: list[tuple[float, Interval | Fault]] = [(interval.end, interval) for interval in result.intervals]
    events += [(fault.time, fault) for fault in result.faults]
    for time, event in sorted(events, key=lambda event: event[0]):
        if isinstance(event, Interval):
            failed, stopped = frozenset(event.failed), frozenset(event.stopped).intersection(number.values())
        elif event.links:
            failed = _after(failed, event.links, event.kind in _BREAKS, event.kind in _MENDS)
        else:
            routers = [number[name] for name in event.routers if name in number]
            stopped = _after(stopped, routers, event.kind in _HALTS, event.kind in _STARTS)
            attached = [index for index, link in enumerate(links) if not set(link.ends).isdisjoint(event.routers)]
            failed = _after(failed, attached, event.kind == "power_off", event.kind == "power_on")
        yield time, failed, stopped


def _after(before: frozenset[int], these: Collection[int], adds: bool, removes: bool) -> frozenset[int]:
    return before.union(these) if adds else before.difference(these) if removes else before
