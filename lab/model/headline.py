"""The figures that people are shown first."""

from typing import NamedTuple

from lab.model.result import Result


class Headline(NamedTuple):
    """Means and peaks through time. A result of version 0.1 has only those of its intervals, which stand in."""

    links_asleep: float
    watts: float
    spf_watts: float
    saving: float
    saving_of_total: float
    saving_modules_off: float | None
    saving_of_total_modules_off: float | None
    max_utilization: float
    spf_max_utilization: float

    @classmethod
    def of(cls, result: Result) -> "Headline":
        total = result.summary
        seconds = result.duration - result.warm_up
        if total.energy_joules is None or seconds <= 0:
            return cls(*(getattr(total, field) for field in cls._fields))
        return cls(
            total.mean_links_asleep or 0.0,
            total.energy_joules / seconds,
            (total.spf_energy_joules or 0.0) / seconds,
            total.energy_saving or 0.0,
            total.energy_saving_of_total or 0.0,
            total.energy_saving_modules_off,
            total.energy_saving_of_total_modules_off,
            total.peak_offered_utilization or 0.0,
            total.spf_peak_offered_utilization or 0.0,
        )


def loss_causes(result: Result) -> str:
    """Such as "to overload", or "1.2% to overload, 0.3% to a fault"."""
    if (loss := result.summary.loss_by_cause) is None:
        return ""
    named = (loss.overload, "to overload"), (loss.fault, "to a fault"), (loss.no_route, "for want of a route")
    # A real lab may put a packet that was in flight down to the wrong cause.
    causes = [(share, cause) for share, cause in named if share > 1e-3 * result.summary.loss]
    return ", ".join(f"{share * 100:.3g}% {cause}" if causes[1:] else cause for share, cause in causes)


def peak_text(utilization: float, seconds: float | None) -> str:
    """Such as "94.1% for 1.2 s". Older results do not say for how long."""
    return f"{utilization:.1%}" if seconds is None else f"{utilization:.1%} for {duration_text(seconds)}"


def duration_text(seconds: float) -> str:
    return f"{seconds:,.1f} s" if seconds >= 1 else f"{seconds * 1000:.0f} ms"


def wake_up_time(result: Result) -> str:
    wake = result.timers.get("wake", 0.0)
    return f"ports that take {wake:g} s to wake" if wake else "ports that wake at once"
