"""Made-up traffic. `utilization` is the peak that the series reaches under `spf`.

Only routers that can reach each other exchange traffic, so all of it can be delivered.
"""

import numpy as np
from numpy.typing import NDArray

from lab.errors import BadInput
from lab.model.graph import spf_utilization, topology_of
from lab.model.network import Network
from lab.model.traffic import Matrix, Traffic
from routerd.model.arrays import Floats

DEFAULT_UTILIZATION = 0.3
SERIES_LENGTH = 24

_NIGHT_SHARE = 0.25
_QUIETEST_HOUR = 4
_PARETO_SHAPE = 1.4
"""Gives a Hurst parameter of (3 - 1.4) / 2 = 0.8, as measured on real networks."""
_SOURCES_PER_PAIR = 4


def gravity(network: Network, utilization: float = DEFAULT_UTILIZATION, seed: int = 0) -> Traffic:
    """One matrix, in which a pair's demand is the product of what its routers send and receive in all."""
    return _at_peak(network, _gravity(network, _random(seed))[None], utilization)


def diurnal(
    network: Network, utilization: float = DEFAULT_UTILIZATION, seed: int = 0, length: int = SERIES_LENGTH
) -> Traffic:
    """A day from midnight: the gravity matrix at 16:00, falling along a sine to a quarter of it at 04:00."""
    minutes = np.arange(length) * 24 * 60 // length
    daylight = (1 - np.cos(2 * np.pi * (minutes / 60 - _QUIETEST_HOUR) / 24)) / 2
    share = _NIGHT_SHARE + (1 - _NIGHT_SHARE) * daylight
    busiest = gravity(network, utilization, seed)
    labels = tuple(f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)
    day = Traffic((share / share.max())[:, None, None] * busiest.matrices, labels)
    day.spf_peaks.update(busiest.spf_peaks)
    return day


def pareto(
    network: Network, utilization: float = DEFAULT_UTILIZATION, seed: int = 0, length: int = SERIES_LENGTH
) -> Traffic:
    """Self-similar traffic: each gravity demand is a sum of sources with Pareto-distributed on and off periods."""
    random = _random(seed)
    mean = _gravity(network, random)
    matrices = np.zeros((length, *mean.shape))
    for _ in range(_SOURCES_PER_PAIR):
        on = random.random(mean.shape) < 0.5
        left = _period_under_way(random, mean.shape)
        for matrix in matrices:
            matrix += on * mean
            # A period is at least one interval long, so at most one ends here.
            left -= 1
            ended = left <= 0
            on ^= ended
            left[ended] += 1 + random.pareto(_PARETO_SHAPE, int(ended.sum()))
    return _at_peak(network, matrices, utilization)


def flows(network: Network, count: int, utilization: float = DEFAULT_UTILIZATION, seed: int = 0) -> Traffic:
    """One matrix of `count` equal flows between distinct random pairs."""
    connected = connected_pairs(network)
    pairs = np.flatnonzero(connected)
    if count > len(pairs):
        raise BadInput(f"{count} flows were asked for, but the network has only {len(pairs)} connected pairs")
    matrix = np.zeros(connected.shape)
    matrix.flat[_random(seed).choice(pairs, count, replace=False)] = 1
    return _at_peak(network, matrix[None], utilization)


def scaled_to_peak(network: Network, traffic: Traffic, utilization: float) -> Traffic:
    peak = spf_peak(network, traffic)
    return traffic.scaled(utilization / peak) if peak else traffic


def _at_peak(network: Network, matrices: Floats, utilization: float) -> Traffic:
    """Scales them in place. On thousands of routers, a copy takes as long as it took to make them."""
    traffic = Traffic(matrices)
    if peak := spf_peak(network, traffic):
        factor = utilization / peak
        matrices *= factor
        traffic.spf_peaks.update(dict.fromkeys(traffic.spf_peaks, peak * factor))
    return traffic


def spf_peak(network: Network, traffic: Traffic) -> float:
    """The highest utilization that any matrix reaches under `spf`."""
    topology = topology_of(network)
    if topology not in traffic.spf_peaks:
        heaviest = traffic.heaviest
        # Load grows with demand, so a matrix that is nowhere above the heaviest need not be routed.
        rivals = (matrix for matrix in traffic if (matrix > heaviest).any())
        traffic.spf_peaks[topology] = max(spf_utilization(topology, matrix) for matrix in (heaviest, *rivals))
    return traffic.spf_peaks[topology]


def _random(seed: int) -> np.random.Generator:
    return np.random.default_rng(seed % 2**64)


def connected_pairs(network: Network) -> NDArray[np.bool_]:
    part_of = np.zeros(len(network.routers), dtype=int)
    for index, part in enumerate(network.parts):
        part_of[list(part)] = index
    connected: NDArray[np.bool_] = np.equal.outer(part_of, part_of)
    np.fill_diagonal(connected, False)
    return connected


def _gravity(network: Network, random: np.random.Generator) -> Matrix:
    """A router's mass is the capacity of its links, times a random factor for each direction."""
    capacity = np.array([sum(network.links[link].capacity for link, _ in ports) for ports in network.ports])
    sent, received = capacity * random.lognormal(0, 0.5, (2, len(capacity)))
    matrix = np.outer(sent, received)
    matrix *= connected_pairs(network)
    return matrix


def _period_under_way(random: np.random.Generator, shape: tuple[int, ...]) -> Matrix:
    """What is left of a period at a random instant, so that the series is stationary from its first matrix."""
    in_tail = random.random(shape) < 1 / _PARETO_SHAPE
    return np.where(in_tail, 1 + random.pareto(_PARETO_SHAPE - 1, shape), random.random(shape))
