import numpy as np

from routerd.solvers.link_removal.bursts import Bursts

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
