import pytest

from lab.model.network import Link, Network, Router
from lab.model.power import MODELS, Draw
from routerd.model.config import Card


def pair(*capacities):
    return Network("pair", (Router("a"), Router("b")), tuple(Link((0, 1), capacity) for capacity in capacities))


@pytest.mark.parametrize(
    ("capacity", "watts"),
    [(2, 60), (155.52, 60), (156, 100), (1244.16, 100), (2500, 140), (2501, 174), (10_000, 174), (25_000, 522)],
)
def test_card_classes(capacity, watts):
    assert MODELS["linecard"].draw(pair(capacity), [], [[1, 2]]) == Draw(2 * watts, 2 * 678)


@pytest.mark.parametrize(
    ("model", "load", "watts"),
    [
        ("linecard", [100, 2000], 348),
        ("fitted", [100, 2000], 280),
        ("fitted", [0, 0], 120),
        ("fitted", [0, 50_000], 348),
        ("quadratic", [100, 2000], 1 + 400),
        ("rates", [0, 5000], 174 * (0.25 + 0.4)),
        ("rates", [5001, 20_000], 174 * (0.65 + 1)),
    ],
)
def test_one_link_awake_and_one_asleep(model, load, watts):
    assert MODELS[model].draw(pair(10_000, 10_000), [1], [load, [0, 0]]).cards == pytest.approx(watts)


def test_modern_has_two_readings():
    draw = MODELS["modern"].draw(pair(100_000, 100_000), [1], [[60_000, 40_000], [0, 0]])
    awake = 2 * (1.90 + 2.79 + 9e-12 * 100e9)
    assert (draw.cards, draw.cards_modules_off, draw.chassis) == pytest.approx((awake + 2 * 2.79, awake, 570.6))


def test_a_shared_card_draws_until_its_last_port_sleeps():
    slot = Card("slot", 70, 15)
    routers = (Router("a", cards={"slot": slot}), Router("b", cards={"slot": slot}))
    links = (Link((0, 1), cards=("slot", "slot")), Link((0, 1), cards=("slot", None)))
    network, model = Network("shared", routers, links), MODELS["linecard"]
    assert model.cards(network) == ((slot, slot), (slot, Card(port_watts=174)))
    watts = [model.draw(network, asleep, [[0, 0]] * 2).cards for asleep in ([], [0], [1], [0, 1])]
    assert watts == [100 + 85 + 174, 85 + 174, 85 + 85, 0]


@pytest.mark.parametrize(
    ("link", "port", "module"),
    [
        ({"capacity": 10_000}, 1.90, 1.0),
        ({"capacity": 400_000}, 3.03, 5.43),
        ({"capacity": 800_000}, 2 * 3.03, 2 * 5.43),
        ({"capacity": 400_000, "members": 4}, 4 * 1.90, 4 * 2.79),
        ({"capacity": 800_000, "members": 2, "module_watts": 22}, 2 * 3.03, 2 * 22),
    ],
)
def test_modern_prices_by_speed_members_and_module(link, port, module):
    network = Network("pair", (Router("a"), Router("b")), (Link((0, 1), **link),))
    awake, asleep = (MODELS["modern"].draw(network, links, [0, 0]) for links in ([], [0]))
    assert (awake.cards, asleep.cards, asleep.cards_modules_off) == pytest.approx((2 * (port + module), 2 * module, 0))
