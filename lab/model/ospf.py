"""A network as OSPF can run it, for `--igp frr`."""

from collections.abc import Iterable
from dataclasses import replace

from lab.errors import BadInput
from lab.model.network import Network
from lab.model.scenario import Reweight, RouterEvent, Step, describe
from routerd.model.config import Igp
from routerd.model.ospf import DRAINED
from routerd.runtime import registry

_HEAVIEST = 2000
"""Of weights that are scaled. A way around of 32 such links is still cheaper than one that is drained."""


def is_cost(weight: float) -> bool:
    return weight == round(weight) and 1 <= weight < DRAINED


def check_fits_ospf(network: Network, schemes: Iterable[str]) -> None:
    try:
        for scheme in schemes:
            registry.check_fits_ospf(scheme)
    except registry.SchemeError as error:
        raise BadInput(str(error)) from None
    if any(link.bundle for link in network.links):
        raise BadInput("with --igp frr no link can have members: OSPF would take each for a link of its own")
    for number, link in enumerate(network.links):
        if not all(map(is_cost, link.weight)):
            weights = f"{network.link_name(number)} has {link.weight[0]:g} and {link.weight[1]:g}"
            raise BadInput(f"with --igp frr a weight is a whole number from 1 to {DRAINED - 1}, but {weights}")


def check_igp(step: Step, igp: Igp) -> None:
    if igp != "frr" and isinstance(step, RouterEvent) and step.action == "restart_ospfd":
        raise BadInput(f"{describe(step)}: only a lab with --igp frr has an ospfd")
    if igp == "frr" and isinstance(step, Reweight) and not is_cost(step.weight):
        raise BadInput(f"{describe(step)}: with --igp frr a weight is a whole number from 1 to {DRAINED - 1}")


def with_costs(network: Network) -> tuple[Network, tuple[str, ...]]:
    """With weights that are OSPF's costs, and a notice if they had to be changed."""
    weights = [weight for link in network.links for weight in link.weight]
    if all(map(is_cost, weights)):
        return network, ()
    factor = _HEAVIEST / max(weights)
    costs = [[float(max(1, round(factor * weight))) for weight in link.weight] for link in network.links]
    links = tuple(replace(link, weight=(a, b)) for link, (a, b) in zip(network.links, costs, strict=True))
    notice = f"OSPF takes whole costs of 16 bits, so the weights were multiplied by {factor:.4g} and rounded"
    return replace(network, links=links), (notice,)
