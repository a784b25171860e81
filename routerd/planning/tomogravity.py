"""A traffic matrix from link loads, after Zhang, Roughan, Duffield and Greenberg (2003).

There are far more pairs than links, so many matrices explain the loads. Tomogravity takes the one nearest to the
gravity model, in which a router's traffic goes to the others in proportion to what each of them receives.
"""

from typing import Any

import numpy as np
from scipy import sparse

from routerd.routing.forwarding import Forwarding, PathShares
from routerd.routing.hops import Hops
from routerd.routing.topology import Floats

_PROJECTIONS = 12
_DOUBT = 1e-3
"""The variance of a reading, against the prior's. Counters are read at different times and never quite add up."""
_LEAST_KEPT = 0.1
"""No projection takes more than nine tenths of a pair's rate, so none goes negative."""


def estimate_demand(
    forwarding: Forwarding, load: Floats, entering: Floats, steering: PathShares | None = None
) -> Floats:
    """Mbit/s by [source, destination], from each arc's `load` and the total `entering` the network at each router.

    `forwarding` and `steering` must be those under which the loads were measured.
    """
    topology, size = forwarding.topology, len(entering)
    arrived, departed = (np.bincount(end, load, size) for end in (topology.head, topology.tail))
    leaving = np.maximum(entering + arrived - departed, 0.0)
    prior = gravity(entering, leaving)
    if not prior.any():
        return prior
    ones, each = np.ones((1, size)), sparse.eye_array(size)
    meters = sparse.vstack([routing_matrix(forwarding, steering), sparse.kron(each, ones), sparse.kron(ones, each)])
    return _project(prior.ravel(), meters.tocsr(), np.concatenate([load, entering, leaving])).reshape(size, size)


def gravity(entering: Floats, leaving: Floats) -> Floats:
    """The matrix in which source and destination are independent, but for no router's sending to itself."""
    matrix = np.outer(entering, leaving)
    np.fill_diagonal(matrix, 0.0)
    total = matrix.sum()
    return matrix * (entering.sum() / total) if total else matrix


def routing_matrix(forwarding: Forwarding, steering: PathShares | None = None) -> Any:
    """Sparse [arc, source * routers + destination]: the share of a pair's traffic that crosses an arc."""
    topology = forwarding.topology
    size = len(topology.routers)
    shape = (len(topology.arcs), size * size)
    plain, explicit = np.ones(size * size), sparse.dok_array(shape)
    for (source, destination), shares in (steering or {}).items():
        if total := sum(shares.values()):
            plain[source * size + destination] = shares.get((), 0.0) / total
            for path, share in shares.items():
                for arc in path:
                    explicit[arc, source * size + destination] += share / total
    shares = Hops.of(topology, forwarding.weights[:, :size]).shares(np.arange(size * size), len(topology.arcs))
    return explicit.tocsr() + shares.T @ sparse.diags_array(plain)


def _project(prior: Floats, meters: Any, readings: Floats) -> Floats:
    """Least squares with square-root weights, repeated from its own answer in place of proportional fitting."""
    estimate = prior
    doubt = np.diag(_DOUBT * (readings + _DOUBT * readings.mean()))
    for _ in range(_PROJECTIONS):
        weighted = meters @ sparse.diags_array(estimate)
        prices = np.linalg.solve((weighted @ meters.T).toarray() + doubt, readings - meters @ estimate)
        estimate = np.maximum(estimate + weighted.T @ prices, _LEAST_KEPT * estimate)
    return estimate
