from functools import partial

import numpy as np
import pytest

from lab.model.generators import diurnal, flows, gravity, pareto, spf_peak
from lab.model.graph import spf_utilization, topology_of
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic

ROUTERS = tuple(map(Router, "abcdef"))
TWO_PARTS = Network("two parts", ROUTERS, (Link((0, 1), 100), Link((1, 2)), Link((2, 3)), Link((4, 5))))


@pytest.mark.parametrize("make", [gravity, diurnal, pareto, partial(flows, count=5)])
def test_traffic_is_deliverable_seeded_and_at_its_peak(make):
    first, again, other = (make(TWO_PARTS, utilization=0.4, seed=seed).matrices for seed in (1, 1, 2))
    assert max(spf_utilization(topology_of(TWO_PARTS), matrix) for matrix in first) == pytest.approx(0.4)
    assert not first[:, :4, 4:].any() and not first[:, 4:, :4].any() and not first.diagonal(0, 1, 2).any()
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("make", [gravity, diurnal, pareto])
def test_a_lone_router_has_no_traffic(make):
    assert not make(Network("alone", ROUTERS[:1], ())).matrices.any()


def test_the_peak_need_not_be_in_the_heaviest_matrix():
    matrices = np.zeros((2, 6, 6))
    matrices[0, 1, 2], matrices[1, 0, 1] = 1000, 50
    assert spf_peak(TWO_PARTS, Traffic(matrices)) == 0.5


def test_a_day_has_a_night():
    day = diurnal(TWO_PARTS)
    totals = day.matrices.sum(axis=(1, 2))
    assert (day.labels[totals.argmin()], day.labels[totals.argmax()]) == ("04:00", "16:00")
    assert totals.min() / totals.max() == pytest.approx(0.25)


def test_flows_are_as_many_as_asked():
    assert np.count_nonzero(flows(TWO_PARTS, 14).matrices) == 14


def test_pareto_traffic_is_self_similar():
    """The variance of a mean over m intervals falls as m^(2H - 2). Without long-range dependence, H is 0.5."""
    series = pareto(TWO_PARTS, length=2048).matrices.reshape(2048, -1)
    series = series[:, series.any(axis=0)]
    series /= series.mean(axis=0)
    short, long = (series.reshape(-1, m, series.shape[1]).mean(axis=1).var() for m in (8, 64))
    assert 0.65 < 1 + np.log(long / short) / np.log(8) / 2 < 0.9


def test_a_known_peak_follows_the_scale_and_is_not_taken_for_another_network_or_hour():
    day = diurnal(TWO_PARTS, 0.4)
    faster = Network("faster", ROUTERS, (Link((0, 1), 200), *TWO_PARTS.links[1:]))
    assert spf_peak(TWO_PARTS, day.scaled(2)) == pytest.approx(0.8)
    assert spf_peak(faster, day) == pytest.approx(spf_utilization(topology_of(faster), day.heaviest))
    assert spf_peak(TWO_PARTS, day.sliced(slice(4, 5))) == pytest.approx(0.1)
