import numpy as np
import pytest

from lab.emulator.traffic.pacing import Pacer


def count(pacer, until, size):
    counts = np.zeros((size, size))
    for source, target in pacer.take(until, 10**9):
        counts[source, target] += 1
    return counts


def test_every_pair_gets_its_share_of_every_stretch_to_within_a_few_packets():
    rates = np.random.default_rng(1).exponential(60, (12, 12)) * (1 - np.eye(12))
    pacer = Pacer(max_backlog=1)
    pacer.set_rates(rates, now=0)
    for half_second in range(1, 20):
        counts = count(pacer, half_second / 2, 12)
        assert abs(counts.sum() - rates.sum() / 2) <= 1
        assert np.abs(counts - rates / 2).max() <= 4
        assert not counts.diagonal().any()
    assert pacer.skipped == 0


def test_a_short_stall_is_made_up_for():
    pacer = Pacer(max_backlog=0.25)
    pacer.set_rates(np.array([[0, 1000.0], [0, 0]]), now=0)
    assert count(pacer, 0.2, 2).sum() == 200
    assert pacer.skipped == 0


def test_a_long_stall_is_owned_up_to_and_not_sent_as_one_burst():
    pacer = Pacer(max_backlog=0.25)
    pacer.set_rates(np.array([[0, 1000.0], [0, 0]]), now=0)
    sent = count(pacer, 2.0, 2).sum()
    assert sent == pytest.approx(250, abs=1)
    assert sent + pacer.skipped == 2000


def test_no_traffic_is_never_due():
    pacer = Pacer(max_backlog=0.25)
    pacer.set_rates(np.zeros((1, 1)), now=0)
    assert list(pacer.take(1e9, 10)) == []
    assert pacer.skipped == 0
