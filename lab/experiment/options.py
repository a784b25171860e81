"""From what a user asks for to an experiment that is ready to run. All bad input is found here."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import msgspec
import numpy as np

from lab.backend import Backend
from lab.errors import BadInput, suggestion
from lab.formats import NetworkSource, read_network, read_power, read_traffic
from lab.formats.network_source import Exits, NetworkSpec, with_given_exits
from lab.formats.scenario import read_scenario
from lab.formats.tables.quantities import given_units
from lab.formats.traffic_source import overload_notices
from lab.logs.filter import parse_level
from lab.model.deployment import Deployment, timers_for
from lab.model.network import Network
from lab.model.ospf import check_fits_ospf, check_igp, with_costs
from lab.model.power import PowerModel
from lab.model.scenario import MAX_SCALE, MAX_SECONDS, SLOW_PORTS, Scenario, check_event, check_range, check_wake
from lab.model.traffic import EXIT, Traffic
from lab.simulator import Simulator
from routerd.model.config import Igp, Timers
from routerd.model.limits import MAX_NUMBER, MAX_PORTS
from routerd.model.timing import TIMINGS, TimingName
from routerd.runtime.registry import SchemeError, parse_parameters, resolve_scheme, scheme_digest

_SETTLING = 20.0
"""By default a run lasts at least this long, so that every scheme shows its saving in the second half."""
_OSPF_CHANGES = 10
"""Beside FRR, links drain one after another."""
_USUAL_STEP = 2.0
_SHORTEST_STEP = 0.01


@dataclass(frozen=True)
class Options:
    """The options of the command line. An input may also be given as the object that reading it would make."""

    network: "NetworkSpec | Network"
    scheme: str = "spf"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    traffic: str | Path | Traffic | None = None
    scale: float = 1.0
    matrices: str | slice | None = None
    step: float | None = None
    power: str | Path | PowerModel = "linecard"
    seed: int = 0
    scenario: str | Path | Scenario | None = None
    sim: bool = False
    wake: float | None = None
    timers: Mapping[str, float] = field(default_factory=dict)
    """Fields of `Timers` to change."""
    largest_part: bool = False
    delay: bool = False
    log_level: str = "info"
    warm_up: float = 0.0
    """Seconds at the start that the figures leave out."""
    bypass: bool = True
    ipv6: bool = False
    units: Mapping[str, str | None] = field(default_factory=dict)
    """Of the bare numbers in files that name none: for `capacity`, `rate` and `delay`."""
    exits: Exits = None
    timing: TimingName = "lab"
    igp: Igp = "routerd"


@dataclass(frozen=True, eq=False)
class Experiment:
    options: Options
    network: Network
    """With a link for each member of a bundle."""
    traffic: Traffic
    power: PowerModel
    scenario: Scenario
    parameters: dict[str, Any]
    """All of the scheme's, defaults included."""
    timers: Timers
    step: float
    notices: tuple[str, ...]
    scheme: str
    """As in the options, but with the whole path of a scheme's file."""

    @property
    def duration(self) -> float:
        """The last matrix stays on for any later events. A recovery window that is still open adds to this."""
        replay = self.step * len(self.traffic)
        return self.scenario.end + self.timers.recovery if self.scenario.end >= replay else replay

    def deployment(self, logs: Path | None = None, pcap: Path | None = None) -> Deployment:
        options = self.options
        return Deployment(
            network=self.network,
            cards=self.power.cards(self.network),
            key=f"simulated {options.seed}" if options.sim else secrets.token_hex(32),
            scheme=self.scheme,
            parameters=self.parameters,
            chosen=dict(options.parameters),
            digest=scheme_digest(self.scheme),
            timers=self.timers,
            seed=options.seed,
            peak=self.traffic.heaviest * self.scenario.peak_scale,
            logs=logs,
            log_level=parse_level(options.log_level),
            pcap=pcap,
            delay=options.delay,
            bypass=options.bypass,
            ipv6=options.ipv6,
            timing=options.timing,
            igp=options.igp,
        )

    def backend(self, logs: Path | None = None, pcap: Path | None = None) -> Backend:
        """Not yet started."""
        if self.options.sim:
            return Simulator(self.deployment(logs, pcap))
        from lab.emulator import Emulator  # It needs Linux.

        return Emulator(self.deployment(logs, pcap))


def prepare(options: Options) -> Experiment:
    """Read and check everything, and start nothing."""
    check_range("the scale", options.scale, 0, MAX_SCALE)
    parse_level(options.log_level)
    check_range("the warm-up", options.warm_up, 0, MAX_SECONDS)
    check_range("the seed", options.seed, 0, 2**63 - 1)
    if options.step is not None:
        check_range("the step", options.step, _SHORTEST_STEP, MAX_SECONDS)
    if options.timing not in TIMINGS:
        raise BadInput(f"the timing is network or lab, not {options.timing!r}")
    try:
        scheme = resolve_scheme(options.scheme)
        parameters = msgspec.to_builtins(parse_parameters(scheme, options.parameters, options.timing))
    except SchemeError as error:
        raise BadInput(str(error)) from None
    power = options.power if isinstance(options.power, PowerModel) else read_power(options.power)
    network, traffic, notices = _read_inputs(options)
    network = network.cables
    if max(map(len, network.ports)) > MAX_PORTS:
        raise BadInput(f"with a port for each member of a bundle, a router has more than {MAX_PORTS} ports")
    scenario = _scenario(options.scenario, network)
    _check_igp(options, scenario)
    if options.igp == "frr":
        network, rounded = with_costs(network)
        check_fits_ospf(network, [scheme])
        notices = (*notices, *rounded)
    if not options.sim and any(getattr(event, "action", "") in SLOW_PORTS for event in scenario.events):
        raise BadInput(f"{' and '.join(SLOW_PORTS)} need --sim; in a real lab, cut the link while it sleeps")
    traffic = select_matrices(traffic, options.matrices).scaled(options.scale)
    if traffic.totals.max() * scenario.peak_scale > MAX_NUMBER:
        raise BadInput(f"as scaled, the traffic is more than the limit of {MAX_NUMBER:g} Mbit/s")
    notices = (*notices, *overload_notices(network, traffic, options.scale))
    if options.delay and not any(link.delay for link in network.links):
        notices = (*notices, "no link of this network has a delay, so --delay adds none")
    timers = _timers(options, network, scenario)
    step = options.step or _default_step(len(traffic), scenario, timers, options.warm_up)
    if options.warm_up > (replay := step * len(traffic)) - _SHORTEST_STEP / 2:
        raise BadInput(f"a warm-up of {options.warm_up:g} s leaves nothing of the traffic's {replay:g} s; raise --step")
    return Experiment(options, network, traffic, power, scenario, parameters, timers, step, notices, scheme)


def select_matrices(traffic: Traffic, which: str | slice | None) -> Traffic:
    """`which` is a Python slice, or its text. A lone number is that matrix."""
    chosen = traffic if which is None else traffic.sliced(_parse_slice(which) if isinstance(which, str) else which)
    if not len(chosen):
        raise BadInput(f"--matrices {which} selects none of the {len(traffic)} matrices")
    return chosen


def _parse_slice(text: str) -> slice:
    try:
        bounds = [int(bound) if bound.strip() else None for bound in text.split(":")]
    except ValueError:
        bounds = []
    match bounds:
        case [int(only)]:
            return slice(only, only + 1 or None)
        case [_, _] | [_, _, _] if bounds[2:] != [0]:
            return slice(*bounds)
    raise BadInput(f"--matrices takes A:B or A:B:STEP, in whole numbers and with a STEP other than 0, not {text!r}")


def _read_inputs(options: Options) -> tuple[Network, Traffic, tuple[str, ...]]:
    given, units = options.network, given_units(options.units)
    if isinstance(given, Network):
        told: list[str] = []
        source = NetworkSource(with_given_exits(given, options.exits, told), notices=tuple(told), units=units)
    else:
        source = read_network(given, largest_part=options.largest_part, units=units, exits=options.exits)
    network, notices = source.network, source.notices
    if not isinstance(options.traffic, Traffic):
        read = read_traffic(options.traffic, source, options.seed)
        return network, read.traffic, (*notices, *read.notices, *units.notices)
    matrices, size = options.traffic.matrices, len(network.routers)
    if matrices.shape[1:] != (size, size):
        raise BadInput(f"the traffic has the shape {matrices.shape}, not (matrices, {size}, {size})")
    if options.traffic.to_exit is not None:
        network.target_id(EXIT)
    if not all((np.isfinite(matrix) & (matrix >= 0)).all() for matrix in options.traffic):
        raise BadInput("the traffic holds a rate that is negative or not a number")
    return network, options.traffic, notices


def _scenario(given: str | Path | Scenario | None, network: Network) -> Scenario:
    if not isinstance(given, Scenario):
        return Scenario() if given is None else read_scenario(given, network)
    for event in given.events:
        check_event(event, network)
    return given


def _check_igp(options: Options, scenario: Scenario) -> None:
    if options.igp not in get_args(Igp):
        raise BadInput(f"the IGP is routerd or frr, not {options.igp!r}")
    if options.igp == "frr" and options.sim:
        raise BadInput("--igp frr runs FRR's own programs, which the simulator cannot; leave out --sim")
    if options.igp == "frr" and options.ipv6:
        raise BadInput("--igp frr runs OSPFv2, which routes no IPv6; leave out --ipv6")
    for step in scenario.steps():
        check_igp(step, options.igp)


def _timers(options: Options, network: Network, scenario: Scenario) -> Timers:
    values = msgspec.structs.asdict(Timers() if options.sim else timers_for(network, options.scheme, options.delay))
    for name in options.timers:
        if name not in values:
            raise BadInput(f"unknown timer {name!r}{suggestion(name, values) or '; choose from ' + ', '.join(values)}")
    if options.igp == "frr":
        values["igp"] = TIMINGS[options.timing].ospf * values["hello"] / Timers().hello
    for change in (TIMINGS[options.timing].timers, {"wake": scenario.wake}, options.timers, {"wake": options.wake}):
        values |= {name: value for name, value in change.items() if value is not None}
    try:
        timers = msgspec.convert(values, Timers, strict=False)
    except msgspec.ValidationError as error:
        name = str(error).rstrip("`").rpartition("$.")[2]
        raise BadInput(
            f"{values[name]!r} is not a time for the timer {name}" if name in values else f"the timer {error}"
        ) from None
    check_wake(timers.wake)
    return timers


def _default_step(matrices: int, scenario: Scenario, timers: Timers, warm_up: float) -> float:
    """Long enough for the run to settle, and for its intervals to cover the scenario."""
    slower = timers.sample / Timers().sample
    settling = _SETTLING * slower + 2 * timers.learn + _OSPF_CHANGES * timers.igp
    length = max(settling, 2 * warm_up, scenario.end + timers.recovery if scenario.events else 0.0)
    return round(max(_USUAL_STEP * slower, length / matrices), 2)
