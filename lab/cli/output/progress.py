"""A run's progress on standard error: a bar on a terminal, and a line for each thing that happens."""

from rich.progress import Progress as Bars

from lab.cli.output.terminal import err
from lab.experiment.options import Experiment
from lab.experiment.runner import Progress
from lab.text import count, printable

_MOST_LINES = 40
"""A day on a large network has thousands of sleeps and wakes. They belong in the report."""
_MILESTONES = 10


class ProgressPrinter:
    def __init__(self, experiment: Experiment, bars: Bars) -> None:
        self._bars = bars
        self._matrices = len(experiment.traffic)
        self._task = bars.add_task("starting", total=self._matrices)
        self._told = 0
        self._milestone = 0
        network, where = experiment.network, "in the simulator" if experiment.options.sim else "on Mininet"
        _line(
            f"Running {experiment.options.scheme} {where}: {network.name}, {count(len(network.routers), 'router')}, "
            f"{count(len(network.links), 'link')}, {count(self._matrices, 'matrix', 'matrices')} "
            f"in {experiment.duration:g} s"
        )

    def tell(self, progress: Progress) -> None:
        for happening in progress.timeline[self._told : _MOST_LINES]:
            _line(f"{happening.time:8.1f} s  {happening.description}")
        if self._told <= _MOST_LINES < len(progress.timeline):
            _line(f"{'':12}(later changes are in the report)")
        self._told = len(progress.timeline)

        done, state = len(progress.intervals), _state(progress)
        self._bars.update(self._task, completed=done, description=state)
        milestone = done * _MILESTONES // self._matrices
        if self._bars.disable and milestone > self._milestone:
            self._milestone = milestone
            _line(f"{progress.time:8.1f} s  matrix {done} of {self._matrices}: {state}")


def _state(progress: Progress) -> str:
    if progress.phase != "running" or not progress.intervals:
        return progress.phase
    latest = progress.intervals[-1]
    state = f"{len(latest.asleep)} asleep, {latest.watts:,.0f} W, peak {latest.max_utilization:.0%}"
    return f"{state}, {count(len(progress.violations), 'violation')}" if progress.violations else state


def _line(text: str) -> None:
    err.print(printable(text), style="dim", soft_wrap=True)
