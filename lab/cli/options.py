"""The arguments and options that commands share, each declared once."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from lab.errors import BadInput

if TYPE_CHECKING:
    from lab.experiment.options import Options

_Command = Callable[..., None]

TRAFFIC_HELP = (
    "A file, a folder of matrices, none, or made-up traffic with a peak utilization of U: "
    "gravity[:U], diurnal[:U], pareto[:U] or flows:N[:U]."
)


def duration(name: str, meaning: str) -> Any:
    """An option that takes seconds, or a time with its unit as files do: `200ms`, `10min`."""

    def parse(text: object) -> float:
        try:
            return _seconds("the time", str(text))
        except BadInput as error:
            raise BadParameter(str(error)) from None

    return Option(name, metavar="SECONDS", parser=parse, help=meaning)


def _seconds(what: str, text: str) -> float:
    from routerd.config.units import parse_duration

    return parse_duration(text, what)


NetworkArgument = Annotated[
    str, Argument(metavar="NETWORK", help="A file, a name from `routerlab networks`, or Mininet's ./topo.py:Class.")
]
LabArgument = Annotated[str, Argument(metavar="LAB", help="A lab that is up: see `routerlab ls`.")]
RouterArgument = Annotated[str, Argument(metavar="ROUTER", help="A router's name.")]

TrafficOption = Annotated[
    str | None, Option("--traffic", metavar="T", help=f"{TRAFFIC_HELP}  [default: the network's own, else diurnal]")
]
ScaleOption = Annotated[float, Option("--scale", metavar="X", help="Multiply every demand.")]
MatricesOption = Annotated[
    str | None, Option("--matrices", metavar="A:B[:STEP]", help="Which matrices of a series, as a Python slice.")
]
StepOption = Annotated[float | None, duration("--step", "Lab time for each matrix.")]
LargestPartFlag = Annotated[bool, Option("--largest-part", help="Of a network in several parts, keep the largest.")]
ExitsOption = Annotated[
    str | None, Option("--exits", metavar="A,B", help="The routers at which traffic may leave the network, or none.")
]
CapacityUnitOption = Annotated[
    str | None, Option("--capacity-unit", metavar="U", help="Such as bit/s or Gbit/s, for a file that names none.")
]
RateUnitOption = Annotated[
    str | None, Option("--rate-unit", metavar="U", help="The unit of traffic in a file that names none.")
]
DelayUnitOption = Annotated[
    str | None, Option("--delay-unit", metavar="U", help="us, ms or s, for a file that names none.")
]
SimFlag = Annotated[bool, Option("--sim", help="Use the simulator, in virtual time, in place of Mininet.")]
WarmUpOption = Annotated[float | None, duration("--warm-up", "Leave this much of the start out of the figures.")]
JsonFlag = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
OutOption = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The folder to write.  [default: a new one under runs/]")
]


def _options(
    network: NetworkArgument,
    scheme: Annotated[str, Option("--scheme", metavar="S", help="One listed below, or ./FILE.py[:Class].")] = "spf",
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter of the scheme; repeatable.")
    ] = None,
    traffic: TrafficOption = None,
    scale: ScaleOption = 1.0,
    matrices: MatricesOption = None,
    step: StepOption = None,
    power: Annotated[str, Option("--power", metavar="MODEL", help="A power model's name or file.")] = "linecard",
    seed: Annotated[int, Option("--seed", metavar="N", help="The seed of everything random.")] = 0,
    timing: Annotated[
        Literal["lab", "network"], Option("--timing", help="The routers' defaults: quick, or those of a real network.")
    ] = "lab",
    igp: Annotated[
        Literal["routerd", "frr"], Option("--igp", help="Who makes the routes. With frr, routerd only sleeps links.")
    ] = "routerd",
    wake: Annotated[
        float | None, duration("--wake", "What a sleeping link takes to wake.  [default: 0; 10 with --timing network]")
    ] = None,
    timers: Annotated[
        list[str] | None, Option("--timer", metavar="NAME=SECONDS", help="A protocol timer, such as dead; repeatable.")
    ] = None,
    delay: Annotated[bool, Option("--delay", help="Links take their delay, and results give each pair's.")] = False,
    no_bypass: Annotated[bool, Option("--no-bypass", help="Back routes up by loop-free alternates only.")] = False,
    ipv6: Annotated[bool, Option("--ipv6", help="Give every site an IPv6 prefix too.")] = False,
    exits: ExitsOption = None,
    largest_part: LargestPartFlag = False,
    capacity_unit: CapacityUnitOption = None,
    rate_unit: RateUnitOption = None,
    delay_unit: DelayUnitOption = None,
    scenario: Annotated[
        str | None,
        Option("--scenario", metavar="FILE", help="Timed faults and checks: a file, or a bundled name."),
    ] = None,
    log_level: Annotated[
        str, Option("--log-level", metavar="LEVEL", help="Of the routers' logs: debug, info, warning or error.")
    ] = "info",
    warm_up: WarmUpOption = None,
    sim: SimFlag = False,
) -> "Options":
    from lab.experiment.options import Options

    return Options(
        network=network,
        scheme=scheme,
        parameters=parse_pairs("--set", settings),
        traffic=traffic,
        scale=scale,
        matrices=matrices,
        step=step,
        power=power,
        seed=seed,
        timing=timing,
        igp=igp,
        wake=wake,
        timers={name: _seconds(f"--timer {name}", text) for name, text in parse_pairs("--timer", timers).items()},
        delay=delay,
        bypass=not no_bypass,
        ipv6=ipv6,
        exits=exits,
        largest_part=largest_part,
        units={"capacity": capacity_unit, "rate": rate_unit, "delay": delay_unit},
        scenario=scenario,
        log_level=log_level,
        warm_up=warm_up or 0.0,
        sim=sim,
    )


def with_options_except(*omitted: str) -> Callable[[_Command], _Command]:
    """Replace a command's first parameter, an `Options`, with NETWORK and the options from which it is made."""
    shared = {name: spec for name, spec in inspect.signature(_options).parameters.items() if name not in omitted}

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def expanded(**values: Any) -> None:
            options = _options(**{name: values.pop(name) for name in shared})
            command(options, **values)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [spec.replace(kind=spec.KEYWORD_ONLY) for spec in (*shared.values(), *own)]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {spec.name: spec.annotation for spec in parameters}
        return expanded

    return decorate


with_options = with_options_except()


def require_positive(option: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise BadInput(f"{option} must be a number above 0, not {value:g}")


def parse_pairs(option: str, words: list[str] | None) -> dict[str, str]:
    """Of two values for one key the later holds, as with any repeated option."""
    pairs = {}
    for word in words or ():
        key, equals, value = word.partition("=")
        if not (equals and key.strip()):
            raise BadInput(f"{option} takes KEY=VALUE, not {word!r}")
        pairs[key.strip()] = value.strip()
    return pairs
