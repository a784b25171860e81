import numpy as np
import pytest

from routerd.schemes.gallager.demand import DemandEstimate

RATES = np.array([100.0, 10.0, 1.0])


def take_up(readings):
    """The indexes of the readings after which a router would begin new rounds, and the rates that it ends with."""
    in_use, moments = np.zeros(len(readings[0])), []
    estimate = DemandEstimate(in_use, threshold=0.01)
    for index, reading in enumerate(readings):
        estimate.add(reading)
        if estimate.departs_from(in_use):
            in_use = estimate.rates
            moments.append(index)
    return moments, in_use


def test_exact_counters_are_believed_at_once():
    moments, rates = take_up([0.4 * RATES] + [RATES] * 4 + [1.03 * RATES] * 4 + [0 * RATES] * 4)
    assert moments == [0, 1, 5, 9]
    assert not rates.any()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("noise", [0.01, 0.2])
def test_noise_is_soon_ignored_but_a_real_change_is_not(seed, noise):
    level = np.repeat([1, 3], [200, 30])[:, None]
    readings = level * np.tile(RATES, 4) + np.tile(RATES, 4) * np.random.default_rng(seed).normal(0, noise, (230, 12))
    moments, rates = take_up(np.maximum(readings, 0))
    assert not [moment for moment in moments if 20 <= moment < 200]
    assert min(moment for moment in moments if moment >= 200) <= 201
    assert rates.sum() == pytest.approx(12 * RATES.sum(), rel=0.1)


def test_a_slow_drift_is_followed():
    _, rates = take_up([RATES * (1 + 0.002 * step) for step in range(200)])
    assert rates == pytest.approx(1.4 * RATES, rel=0.025)


def test_bursts_faster_than_the_readings_count_as_their_mean():
    estimate = DemandEstimate(0 * RATES, threshold=0.01)
    for step in range(64):
        estimate.add(step % 2 * 2 * RATES)
    assert estimate.rates == pytest.approx(RATES)
    assert estimate.departs_from(0 * RATES)


def test_a_packet_now_and_then_starts_no_rounds():
    estimate = DemandEstimate(np.zeros(1), threshold=0.01)
    for step in range(100):
        estimate.add(np.array([0.024 * (step % 20 == 19)]), resolution=0.024)
        assert not estimate.departs_from(np.zeros(1))
