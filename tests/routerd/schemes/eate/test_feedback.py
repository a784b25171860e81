import random

import pytest

from routerd.protocol.codec import Malformed, pack, unpack
from routerd.schemes.eate.feedback import Controller, aggregate_feedback, fair_share
from routerd.schemes.eate.messages import Batch


def loaded(load):
    controller = Controller(1000)
    controller.measure(load, -0.5, 0)
    return controller


def ask(controller, ingress, rate, now):
    controller.announce(ingress, rate, 0.5, now)
    return controller.allow(rate, 0.5, 0.5, now)


def test_equation_6_is_a_rate():
    assert aggregate_feedback(slack=100, queue=0, period=0.25) == pytest.approx(40)
    assert aggregate_feedback(slack=100, queue=10, period=0.5) == pytest.approx(40 - 4.52)


@pytest.mark.parametrize(
    ("total", "wishes", "most"), [(90, [50, 50, 50], 30), (90, [10, 50, 50], 40), (90, [10, 20], 80), (-5, [1], 0)]
)
def test_what_one_does_not_need_goes_to_the_others(total, wishes, most):
    assert fair_share(total, wishes) == most


def test_feedback_is_shared_among_those_who_announced():
    controller = loaded(300)
    controller.announce(1, 150, 0.5, 0)
    assert ask(controller, 2, 150, 0) == pytest.approx(0.4 * 200 / 2)


def test_a_link_over_its_ceiling_allows_nothing():
    assert ask(loaded(501), 1, 1, 0) == 0


def test_a_queue_holds_feedback_back_after_the_load_has_fallen():
    controller = loaded(2000)
    controller.measure(400, 0, 0.5)
    assert ask(controller, 1, 10, 0.5) == 0
    controller.measure(400, 0.5, 1)
    assert ask(controller, 1, 10, 1) == 10


def test_a_promise_counts_until_a_whole_sample_can_have_seen_it():
    controller = loaded(0)
    assert ask(controller, 1, 100, 0.1) == 100
    controller.measure(0, 1.0, 1.5)
    assert controller.promised == 100
    controller.measure(0, 1.5, 2.0)
    assert controller.promised == 0


@pytest.mark.parametrize("seed", range(10))
def test_greedy_ingresses_fill_a_link_and_never_pass_the_ceiling_though_its_load_lags(seed):
    chance, controller, moves = random.Random(seed), loaded(0), []
    for sample in range(60):
        start, end = sample / 2, (sample + 1) / 2
        for now in sorted(chance.uniform(start, end) for _ in range(5)):
            moves.append(
                (now + chance.uniform(0, 1), ask(controller, chance.randrange(8), chance.uniform(0, 400), now))
            )
        controller.measure(sum(rate * min(1, max(0, 2 * (end - at))) for at, rate in moves), start, end)
    assert 495 < sum(rate for _, rate in moves) <= 500 + 1e-9


@pytest.mark.parametrize(
    "message",
    [
        [0, 1, 1, [], [], [0.0]],
        [0, 1, 1, [[0, [0, 0], [0, 0]]], [], []],
        [1, 1, [0], [], []],
        [2, 1, 1, 0.5, [[0, 1.0, 0.5]], [3]],
        [2, 1, 1, 0.0, [[0, 1.0, 0.5]], []],
        [2, 1, 1, 0.5, [[0, float("nan"), 0.5]], []],
    ],
)
def test_an_inconsistent_message_is_dropped_before_it_reaches_the_scheme(message):
    assert unpack(pack([[2, 1, 1, 0.5, [[0, 1.0, 0.5]], []]]), Batch)
    with pytest.raises(Malformed):
        unpack(pack([message]), Batch)
