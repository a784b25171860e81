import random

import pytest

from routerd.model.events import Measured
from routerd.protocol.flood_threshold import FloodThreshold


def floods(samples, capacity=10_000.0):
    threshold = FloodThreshold([capacity])
    return [lsa for load in samples if (lsa := threshold.consider(Measured([load], {1: load})))]


def test_steady_traffic_is_flooded_once_and_silence_never():
    assert [lsa.load for lsa in floods([100.0] * 200)] == [(100.0,)]
    assert floods([0.0] * 200) == []


def test_a_sample_that_straddles_a_change_is_flooded_only_for_a_busy_link():
    assert [lsa.largest for lsa in floods([0.0, 60.0, *[100.0] * 8])] == [100]
    assert [lsa.largest for lsa in floods([0.0, 60.0, *[100.0] * 8], capacity=100)] == [60, 100]


def test_noise_is_rarely_flooded_and_is_averaged_out():
    chance = random.Random(1)
    lsas = floods([chance.gauss(100, 5) for _ in range(400)])
    assert len(lsas) < 25
    assert lsas[-1].load[0] == pytest.approx(100, rel=0.06)


def test_a_real_change_shows_through_noise():
    chance = random.Random(2)
    assert floods([*(chance.gauss(100, 5) for _ in range(50)), 200.0, 200.0])[-1].load == (200.0,)


def counted(rates, capacity):
    """What is last known of a link whose evenly spaced packets are counted, after each sample."""
    threshold, sent, known = FloodThreshold([capacity]), 0.0, []
    for rate in rates:
        packets = int(sent + rate) - int(sent)
        sent += rate
        lsa = threshold.consider(Measured([packets], {1: packets}, resolution=1.0))
        known.append(lsa.load[0] if lsa else known[-1] if known else 0)
    return known


def test_a_load_cannot_creep_up_to_capacity_unannounced():
    rates = [150.3 + 2 * step for step in range(50)]
    for rate, known in zip(rates, counted(rates, 250), strict=True):
        assert rate - known < (0.06 if rate < 225 else 0.04) * 250


def test_a_trickle_of_packets_is_not_news():
    assert len(set(counted([4.4] * 100, 250))) <= 2
