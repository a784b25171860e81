import numpy as np
import pytest

from lab.emulator.traffic.pacing import Pacer
from routerd.planning.link_removal.bursts import Bursts

CALM, BURST = np.ones((2, 2)), np.array([[1.0, 9.0], [1.0, 1.0]])


def test_a_burst_is_remembered_for_the_memory_and_then_forgotten():
    bursts = Bursts(memory=8)
    bursts.note(BURST, 0)
    assert not any(bursts.note(CALM, now) for now in range(1, 9))
    assert np.array_equal(bursts.beside(CALM), [CALM, BURST])
    assert [bursts.note(CALM, now) for now in range(9, 20)].count(True) == 1
    assert np.array_equal(bursts.beside(CALM), [CALM])


def test_steady_or_rising_traffic_asks_for_no_headroom():
    bursts = Bursts(memory=8)
    for now in range(20):
        assert not bursts.note(CALM * min(now, 10), now)
    assert len(bursts.beside(CALM * 10)) == 1


def counted(rates, sample):
    """The packets that the lab's generator sends in one second of many."""
    pacer, counts = Pacer(max_backlog=np.inf), np.zeros_like(rates)
    pacer.set_rates(rates, 0)
    list(pacer.take(sample, limit=10**6))
    for source, target in pacer.take(sample + 1, limit=10**6):
        counts[source, target] += 1
    return counts


def test_the_noise_of_counting_is_no_burst():
    rates, bursts = np.full((30, 30), 0.5), Bursts(memory=8)
    assert not any(bursts.note(counted(rates, now), now / 2, np.ones(30)) for now in range(60))
    assert bursts.beside(counted(rates, 60)).sum() < 1.1 * rates.sum()


@pytest.mark.parametrize(("where", "rate"), [(np.s_[3, 4], 6), (np.s_[3], 1.5), (np.s_[:], 0.8)])
def test_a_burst_of_one_pair_one_source_or_all_stands_out_of_the_noise(where, rate):
    calm, bursts = np.full((30, 30), 0.5), Bursts(memory=8)
    burst = calm.copy()
    burst[where] = rate
    for now, rates in enumerate([calm, burst, calm, calm]):
        bursts.note(counted(rates, now), now / 2, np.ones(30))
    _, remembered = bursts.beside(counted(calm, 9))
    assert remembered[where].sum() == pytest.approx(burst[where].sum(), rel=0.15)
