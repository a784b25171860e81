import pytest

from lab.errors import BadInput
from lab.formats import read_power
from lab.model.network import Link, Network, Router
from lab.model.power import Draw

NETWORK = Network("pair", (Router("a"), Router("b")), (Link((0, 1), 1000), Link((0, 1), 25_000)))
IDLE = [[0, 0], [0, 0]]


def test_a_table_of_cards(write):
    content = "chassis_watts: 300\ncards:\n- {up_to: 10G, watts: 40}\n- {up_to: 1G, watts: 12.5}\n"
    model = read_power(write(content, "mine.yaml"))
    assert (model.name, model.draw(NETWORK, [], IDLE)) == ("mine", Draw(2 * (12.5 + 3 * 40), 600))


def test_a_change_to_a_built_in_model(write):
    draw = read_power(write("base: modern\nmodule_watts: 10")).draw(NETWORK, [1], IDLE)
    assert (draw.cards, draw.cards_modules_off, draw.chassis) == pytest.approx((43.8, 23.8, 570.6))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("chasis_watts: 1", "1: unknown key 'chasis_watts'; did you mean 'chassis_watts'?"),
        ("name: x\nport_watts: -1", "2: port_watts '-1'"),
        ("base: modren", "1: unknown power model 'modren'; did you mean 'modern'?"),
        ("cards: [{up_to: 1G, watts: 1}]\nport_watts: 2", "2: give either"),
        ("cards: []", "1: cards: expected a list of length >= 1"),
    ],
)
def test_errors(refusal, content, message):
    assert refusal(read_power, content).startswith(message)


def test_a_mistyped_name():
    with pytest.raises(BadInput, match="did you mean 'linecard'"):
        read_power("linecards")
