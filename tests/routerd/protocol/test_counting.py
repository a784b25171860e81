import numpy as np
import pytest

from routerd.model.events import Measured
from routerd.protocol.counting import DemandFilter

THIN = np.linspace(0.2, 2, 40)


def smoothed(series):
    """The last estimate, and the last count, of rates in packets a sample."""
    demand_filter, offsets = DemandFilter(), np.random.default_rng(0).random(len(THIN))
    for counts in np.diff(np.floor(np.cumsum([offsets, *series], axis=0)), axis=0):
        demand = demand_filter.smooth(Measured([], dict(enumerate(counts.tolist())), 1.0)).demand
        assert sum(demand.values()) == pytest.approx(counts.sum(), rel=0.01)
    return np.array([demand.get(to, 0.0) for to in range(len(THIN))]), counts


@pytest.mark.parametrize("growth", [1, 1.5, 4])
def test_thin_pairs_get_their_true_shares_also_as_all_traffic_grows(growth):
    estimate, counts = smoothed([THIN] * 20 + [growth * THIN])
    assert np.abs(estimate - growth * THIN).sum() < np.abs(counts - growth * THIN).sum() / 1.5


@pytest.mark.parametrize(("before", "after"), [(0, 30), (0, 3000), (3000, 0), (30, 60)])
def test_a_real_change_of_one_pair_shows_in_the_first_sample_and_moves_no_other(before, after):
    estimate, _ = smoothed([np.append(THIN[1:], before)] * 20 + [np.append(THIN[1:], after)])
    assert estimate[-1] == after
    assert estimate[:-1] == pytest.approx(THIN[1:], abs=0.4)


def test_exact_rates_are_left_alone():
    demand_filter = DemandFilter()
    for sample in (Measured([], {1: 1.0, 2: 2.0}), Measured([], {1: 2.0, 2: 1.0})):
        assert demand_filter.smooth(sample) is sample
