"""A result in a few lines."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich.text import Text

from lab.cli.output.terminal import print_table, table
from lab.model.headline import Headline, duration_text, loss_causes, peak_text, wake_up_time
from lab.model.result import Fault, Result
from lab.text import count, printable

_MOST_LINKS = 12
_MOST_EXPOSED = 3
_MOST_LINES = 8


def print_summary(result: Result, folder: Path) -> None:
    print_sections(_sections(result, folder), alarming=["Crashes", "Missed", *["Violations"] * bool(result.violations)])


def print_sections(sections: Iterable[tuple[str, Sequence[str]]], alarming: Sequence[str] = ()) -> None:
    rows = table("", "")
    rows.columns[0].style, rows.columns[0].no_wrap = "bold", True
    for heading, lines in sections:
        for number, line in enumerate(lines):
            rows.add_row("" if number else heading, Text(printable(line), "red" if heading in alarming else ""))
    print_table(rows)


def _sections(result: Result, folder: Path) -> Iterator[tuple[str, Sequence[str]]]:
    total = result.summary
    if result.warm_up:
        yield "Warm-up", [f"the first {result.warm_up:.4g} s of {result.duration:.4g} are left out of the figures"]
    yield "Links asleep", list(_asleep(result))
    yield "Power", list(_power(result))
    yield "Peak utilization", list(_peak(result))
    yield "Exposure", list(_exposure(result))
    yield "Path stretch", [f"{total.stretch.mean:.2f} on average, {total.stretch.max:.2f} at worst"]
    if delay := total.delay:
        mean = f"{delay.mean * 1000:.1f} ms on average against {delay.spf_mean * 1000:.1f} ms under spf"
        yield "One-way delay", [f"{mean}; at worst {delay.max * 1000:.1f} against {delay.spf_max * 1000:.1f} ms"]
    why = f" ({causes})" if (causes := loss_causes(result)) else ""
    if packets := result.packets:
        yield "Packets lost", [f"{packets.lost:,} of {packets.sent:,}{why}"]
    else:
        yield "Traffic lost", [f"{total.loss * 100:.3g}%{why}" if total.loss > 1e-9 else "none"]
    yield "Faults", abridged([_fault(fault) for fault in result.faults])
    yield "Crashes", abridged(result.crashes)
    yield "Violations", abridged([str(violation) for violation in result.violations]) or ["none"]
    if result.expectations:
        yield "Expectations", [f"{len(result.expectations) - len(result.missed)} of {len(result.expectations)} met"]
    yield "Missed", abridged([str(missed) for missed in result.missed])
    yield (
        "Written",
        [
            str(path)
            for name in ("result.json", "report.html", "logs", "packets.pcapng")
            if (path := folder / name).exists()
        ],
    )


def _asleep(result: Result) -> Iterator[str]:
    total = result.summary
    asleep = result.intervals[-1].asleep if result.intervals else []
    names = ", ".join(abridged([result.network.link_name(link) for link in asleep], _MOST_LINKS))
    yield f"{len(asleep)} of {len(result.network.links)} at the end" + (f": {names}" if names else "")
    if total.sleeps or total.wakes:
        changes = f"{count(total.sleeps, 'sleep')}, {count(total.wakes, 'wake')}"
        yield f"{Headline.of(result).links_asleep:.1f} on average, of at most {total.sleep_bound}; {changes}"


def _power(result: Result) -> Iterator[str]:
    mean = Headline.of(result)
    yield f"{mean.watts:,.0f} W on average against {mean.spf_watts:,.0f} W under spf"
    if abs(mean.saving) >= 0.0005:
        yield f"saves {mean.saving:.1%} of the line cards' energy, {mean.saving_of_total:.1%} of the routers'"
    if mean.saving_modules_off:
        yield f"or {mean.saving_modules_off:.1%} and {mean.saving_of_total_modules_off:.1%} with idle modules off"
    if mean.links_asleep:
        yield f"with {wake_up_time(result)}"


def _peak(result: Result) -> Iterator[str]:
    total, headline = result.summary, Headline.of(result)
    coarse = f", in means over up to {result.resolution:.2g} s" if result.packets and result.resolution else ""
    own = peak_text(headline.max_utilization, total.seconds_at_peak)
    yield f"{own} against {peak_text(headline.spf_max_utilization, total.spf_seconds_at_peak)} under spf{coarse}"
    if total.seconds_overloaded:
        yield f"overloaded for {duration_text(total.seconds_overloaded)}"
    if total.seconds_over_cap:
        cap = result.parameters["max_utilization"]
        yield f"over the scheme's cap of {cap:.0%} for {duration_text(total.seconds_over_cap)}"


def _exposure(result: Result) -> Iterator[str]:
    if (worst := result.summary.exposure) is None:
        return
    when = "at the worst interval's end" if result.intervals[1:] else "at the end"
    if cuts := worst.cuts_needing_wake:
        names = ", ".join(abridged([result.network.link_name(link) for link in cuts], _MOST_EXPOSED))
        yield f"{count(len(cuts), 'cut')} would need a wake-up {when}: {names}"
    else:
        yield f"no cut would need a wake-up {'at the end of any interval' if result.intervals[1:] else when}"
    if (own := worst.utilization_after_cut) is not None:
        spf = worst.spf_utilization_after_cut
        yield f"after {'any other' if cuts else 'one'} cut the peak is up to {own:.1%}, against {spf:.1%} under spf"
    if worst.protected_share is not None:
        yield f"{worst.protected_share:.1%} of the routes have a backup or a second next hop"


def _fault(fault: Fault) -> str:
    effects = [f"outage of {fault.outage * 1000:,.0f} ms" if fault.outage else "no outage"]
    if fault.packets_lost:
        effects.append(f"{count(fault.packets_lost, 'packet')} lost")
    if fault.loops:
        effects.append(count(len(fault.loops), "loop"))
    return f"{fault.description} at {fault.time:.1f} s: {', '.join(effects)}"


def abridged(items: Sequence[str], most: int = _MOST_LINES) -> Sequence[str]:
    return items if len(items) <= most + 1 else [*items[:most], f"and {len(items) - most:,} more"]
