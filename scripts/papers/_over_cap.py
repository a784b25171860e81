"""When links pass a cap in the simulator, and whether new traffic or a change of routes took them there."""

from dataclasses import dataclass

import numpy as np

from lab.backend import Counters
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.simulator import Simulator
from scripts.papers._results import require_sound

_INSTANT = 1e-4


@dataclass
class Excursion:
    """One direction of one link, from passing the cap until it is back under."""

    start: float
    since_new_traffic: float
    """0 if the traffic itself did it."""
    seconds: float = 0.0
    peak: float = 0.0


async def excursions(options: Options) -> list[Excursion]:
    """Replay the matrices. The simulator reports its counters before any rate changes, so nothing is missed."""
    experiment = prepare(options)
    simulator, cap = Simulator(experiment.deployment()), experiment.parameters["max_utilization"]
    injector, found, going_on = FaultInjector(simulator), list[Excursion](), dict[int, Excursion]()
    await simulator.start()
    await injector.converge()
    last, offered_at = await simulator.counters(), simulator.now

    def read(counters: Counters) -> None:
        nonlocal last, going_on
        if (seconds := counters.time - last.time) < _INSTANT:
            return
        utilization = (counters.sent - last.sent).ravel() / seconds / injector.wiring.capacity
        going_on = {arc: excursion for arc, excursion in going_on.items() if utilization[arc] > cap}
        for arc in np.flatnonzero(utilization > cap).tolist():
            if arc not in going_on:
                going_on[arc] = Excursion(last.time - injector.origin, round(last.time - offered_at, 3))
                found.append(going_on[arc])
            going_on[arc].seconds += seconds
            going_on[arc].peak = max(going_on[arc].peak, float(utilization[arc]))
        last = counters

    simulator.watch_counters(read)
    for matrix in experiment.traffic.matrices:
        offered_at = simulator.now
        await injector.offer(matrix)
        await injector.wait(experiment.step)
        read(await simulator.counters())
    require_sound(f"{options.scheme} on {experiment.network.name}", injector)
    return found
