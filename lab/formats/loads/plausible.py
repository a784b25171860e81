"""Loads that no link could have carried were misread. Advice from them would be wrong, so they are refused."""

from collections.abc import Collection

import numpy as np

from lab.errors import BadInput
from lab.model.loads import Loads
from lab.model.network import Network

_IMPOSSIBLE = 2.0
"""Of a link's capacity. Polls that are badly timed stay below this."""
_SLIGHT, _NEXT_TO_NOTHING = 1e-2, 1e-4
_SMALLER_UNITS = {"kbit/s": 1e-3, "bit/s": 1e-6}
_STEPS_OF_A_COUNTER = 2
_RARE = 0.05


def check_loads(network: Network, loads: Loads, guessed: Collection[int], is_unit_assumed: bool) -> list[str]:
    """`guessed` are the links with the default capacity. Returns notices."""
    shares = loads.rates / np.repeat([link.capacity for link in network.links], 2)
    period, arc = map(int, np.unravel_index(shares.argmax(), shares.shape))
    peak = float(shares[period, arc])
    if peak > _IMPOSSIBLE:
        when = f" at {loads.labels[period]}" if loads.labels else ""
        found = f"the load of {network.link_name(arc // 2)}{when} is {peak:,.0%} of its capacity"
        is_rare = (shares > 1).mean() < _RARE and np.median(shares[:, arc]) <= 1
        raise BadInput(f"{found}; {_likely_cause(loads, peak, arc // 2 in guessed, is_unit_assumed, bool(is_rare))}")
    if is_unit_assumed and 0 < peak < _SLIGHT:
        found = f"read as Mbit/s, no load is over {100 * peak:.2g}% of its link's capacity"
        advice = "if they are Gbit/s or shares, say so in the heading, as in `load (Gbit/s)` or `load (%)`"
        if peak < _NEXT_TO_NOTHING:
            raise BadInput(f"{found}; {advice}. If they are Mbit/s, give --rate-unit Mbit/s")
        return [f"{found}; {advice}"]
    return []


def _likely_cause(loads: Loads, peak: float, is_guessed: bool, is_unit_assumed: bool, is_rare: bool) -> str:
    steps = np.diff(loads.rates, axis=0)
    fitting = next((name for name, factor in _SMALLER_UNITS.items() if peak * factor <= 1), None)
    causes = []
    if is_guessed:
        causes.append("no file gives that capacity, so it is the default; add it to the network's file")
    if is_rare:
        causes.append("few readings are that high, as after a poller's glitch; remove or mend them")
    elif len(steps) >= _STEPS_OF_A_COUNTER and (steps >= 0).all() and (steps > 0).mean() > 0.5:
        causes.append("the values only grow, as counters do; if they count octets, head them in_octets and out_octets")
    elif is_unit_assumed:
        causes.append(f"the numbers name no unit, and were read as Mbit/s; try --rate-unit {fitting or 'bit/s'}")
    elif not is_guessed:
        causes.append("check the units of the loads, of the times and of the capacities")
    return ". Or ".join(causes)
