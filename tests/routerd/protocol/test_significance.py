import random

import pytest

from routerd.events import Measured
from routerd.protocol.significance import Significance


def floods(samples, capacity=10_000.0):
    significance = Significance([capacity])
    return [lsa for load in samples if (lsa := significance.consider(Measured([load], {1: load})))]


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
