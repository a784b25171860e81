import numpy as np
import pytest

from lab.emulator.traffic.scale import Scale
from lab.model.deployment import timers_for
from lab.model.network import Link, Network, Router
from routerd.model.config import Timers


def chain(size):
    return Network(
        "chain", tuple(Router(f"r{i}") for i in range(size)), tuple(Link((i, i + 1)) for i in range(size - 1))
    )


def end_to_end(size, mbps):
    matrix = np.zeros((size, size))
    matrix[0, -1] = mbps
    return matrix


@pytest.mark.parametrize(("size", "packets"), [(2, 10_000), (9, 3000)])
@pytest.mark.parametrize("mbps", [0.001, 1e9])
def test_longer_paths_get_fewer_packets_whatever_the_rate(size, packets, mbps):
    scale = Scale(chain(size), end_to_end(size, mbps))
    assert mbps / scale.unit == pytest.approx(packets)
    assert packets * 1500 * 8 / 1e6 * scale.factor == pytest.approx(mbps)


@pytest.mark.parametrize(("mbps", "changes"), [(0, False), (1, True), (20, False), (140, False), (5000, True)])
def test_the_scale_changes_only_for_traffic_far_from_the_peak(mbps, changes):
    scale = Scale(chain(2), end_to_end(2, 100))
    assert scale.adapt(end_to_end(2, mbps)) == changes
    assert scale.unit == pytest.approx((mbps if changes else 100) / 10_000)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("known", [False, True])
def test_without_traffic_there_is_still_a_scale(size, known):
    assert Scale(chain(size), np.zeros((size, size)) if known else None).unit > 0


def test_only_large_labs_get_slower_timers():
    assert timers_for(chain(50)) == Timers()
    slow = timers_for(chain(315))
    assert slow.hello > Timers().hello
    assert slow.dead >= 4 * slow.hello
