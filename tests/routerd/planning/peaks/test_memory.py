import numpy as np
import pytest

from lab.emulator.traffic.pacing import Pacer
from routerd.model.timing import DAY, HOUR, MINUTE
from routerd.planning.peaks import packing
from routerd.planning.peaks.matrix import Axes, Matrix
from routerd.planning.peaks.memory import PeakMemory
from routerd.protocol.codec import pack, unpack

CALM, BURST = np.ones((2, 2)), np.array([[1.0, 9.0], [1.0, 1.0]])


def among(routers, rates):
    return Matrix(Axes(tuple(routers), tuple(routers)), rates)


class Bursts(PeakMemory):
    """For routers that are numbered from 0."""

    def note(self, rates, *when):
        return super().note(among(range(len(rates)), rates), *when)

    def beside(self, rates):
        return super().beside(among(range(len(rates)), rates))

    def play(self, rates, times):
        """Returns whether there was room for the burst at each."""
        room = []
        for now in times:
            self.note(rates, now)
            room.append(self.beside(rates).max() > 8)
        return room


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


def test_each_wake_up_lengthens_the_memory_of_that_peak_and_of_no_other():
    bursts = Bursts(memory=8, longest=600)
    bursts.play(CALM, range(50))
    bursts.play(BURST, [50])
    assert bursts.lengthen() == 16
    assert sum(bursts.play(CALM, range(51, 100))) in range(15, 19)
    bursts.play(BURST, [100])
    assert bursts.lengthen() == 100  # twice the time for which it had been gone
    assert all(bursts.play(CALM, range(101, 190)))
    bursts.play(BURST, [190])
    assert sum(bursts.play(CALM, range(191, 400))) in range(99, 103)
    bursts.play(BURST.T, [400])
    assert sum(bursts.play(CALM, range(401, 500))) in range(7, 11)


def test_yesterdays_peak_counts_from_before_its_time_and_not_all_day():
    bursts, minutes = Bursts(memory=HOUR), np.arange(0, 3 * DAY, 5 * MINUTE)
    room = {now: bursts.play(BURST if now == 9 * HOUR else CALM, [now])[0] for now in minutes}
    later = [now - DAY for now in minutes if room[now] and now > 11 * HOUR]
    assert (min(later), max(later)) == (9 * HOUR - 15 * MINUTE, 9 * HOUR + 25 * MINUTE)


def test_a_router_that_is_away_for_a_while_keeps_its_peaks():
    memory, rates = PeakMemory(100), np.arange(9.0).reshape(3, 3)
    memory.note(among((2, 5, 7), rates), 0)
    memory.note(among((5, 7), np.full((2, 2), 6.0)), 1)
    _, remembered = memory.beside(among((2, 5, 7), np.zeros((3, 3))))
    assert remembered.tolist() == [[0, 1, 2], [3, 6, 6], [6, 7, 8]]


@pytest.mark.parametrize(("most_bytes", "tomorrow"), [(1 << 20, True), (8, False)])
def test_a_memory_that_is_handed_over_keeps_its_times_as_far_as_it_fits(monkeypatch, most_bytes, tomorrow):
    monkeypatch.setattr(packing, "_MOST_BYTES", most_bytes)
    old, new = Bursts(memory=HOUR), Bursts(memory=HOUR)
    old.play(BURST, [5000])
    old.play(CALM, [6000])
    unpack(pack(packing.Packed.of(old, 6000)), packing.Packed).unpack_into(new, 0)
    assert new.play(CALM, [0, 40 * MINUTE, 2 * HOUR, DAY - 1000]) == [True, True, False, tomorrow]
