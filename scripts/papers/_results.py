"""From runs to the cells of tables and the curves of plots."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.model.result import Result

Row = dict[str, object]
Curve = tuple[Sequence[float], Sequence[float]]


def require_sound(name: str, run: Result | FaultInjector) -> None:
    if problems := [*map(str, run.violations), *run.crashes]:
        raise LabFailure(f"{name}: {problems[0]}")


def checked(result: Result) -> Result:
    require_sound(f"{result.scheme} on {result.network.name}", result)
    return result


def percent(share: float) -> str:
    return f"{share:z.1%}"


def distribution(values: ArrayLike) -> Curve:
    """The cumulative one."""
    shares = np.linspace(0, 1, 101)
    return np.quantile(np.asarray(values, dtype=float), shares, method="inverted_cdf").tolist(), shares.tolist()


def by_hour(values: ArrayLike) -> Curve:
    """For values that are spread evenly over a day."""
    series = np.asarray(values, dtype=float)
    return np.linspace(0, 24, len(series), endpoint=False).tolist(), series.tolist()
