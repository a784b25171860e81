import numpy as np
import pytest

from routerd.schemes.resilient.trend import Trend

LEAD, SAMPLE = 12.0, 0.5


def rises(rate, seconds=60):
    trend, times = Trend(LEAD, 3 * SAMPLE), np.arange(0, seconds, SAMPLE)
    return np.array([trend.rise(np.array([[0, rate(now)], [50, 0]]), now) for now in times])


def test_a_ramp_is_carried_on_for_the_lead_time_and_only_for_the_pair_that_rises():
    assert rises(lambda now: 100 + 5 * now)[-1] == pytest.approx(np.array([[0, 5 * LEAD], [0, 0]]))


def test_a_rise_in_steps_is_seen_at_its_second_step():
    seen = rises(lambda now: 100 + 20 * (now // 8))[:, 0, 1]
    assert not seen[: int(16 / SAMPLE)].any() and seen[int(16 / SAMPLE)] >= 20


@pytest.mark.parametrize(
    "rate",
    [
        lambda now: 100.0,
        lambda now: float(np.clip(100 * (now - 20), 0, 150)),  # one step, flooded over three samples
        lambda now: 200 - now,
        lambda now: 100 + 0.5 * np.sin(7 * now),
    ],
    ids=["steady", "one step", "falling", "noise"],
)
def test_nothing_else_is_a_trend(rate):
    assert not rises(rate).any()
