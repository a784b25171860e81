import numpy as np
import pytest

from routerd.schemes.gallager.cost import LinkCost


def test_the_cost_is_the_papers_blend():
    cost = LinkCost(np.array([100.0]), 400.0, 0.25)
    assert cost.value(np.array([20.0])) == pytest.approx(0.25 * 20**2 / (100 * 400) + 0.75 * 20 / 80)


@pytest.mark.parametrize("energy_weight", [0, 0.5, 1])
def test_derivatives_hold_below_at_and_past_capacity(energy_weight):
    load = np.array([1, 50, 94.99, 95, 95.01, 100, 300])
    cost, tiny = LinkCost(np.full(len(load), 100.0), 400.0, energy_weight), 1e-5
    assert cost.slope(load) == pytest.approx((cost.value(load + tiny) - cost.value(load - tiny)) / (2 * tiny), 1e-4)
    assert cost.curvature(load) == pytest.approx((cost.slope(load + tiny) - cost.slope(load - tiny)) / (2 * tiny), 1e-4)
    assert (np.diff(cost.slope(load)) > 0).all()
