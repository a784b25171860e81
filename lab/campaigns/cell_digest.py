"""The digest in the name of a sweep's cell. Stored sweeps resume by it, so its form is fixed here.

The fields and parameters listed below are always spelled out, under these names and in this order. Any other counts
only when it differs from its default. So a class may gain fields without renaming a cell. Do not extend the lists.
"""

import dataclasses
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from lab.experiment.options import Experiment
from lab.model import network, power, scenario
from routerd.model.config import Card, Timers
from routerd.runtime.registry import parse_parameters, scheme_file

_FORMS: dict[type, str] = {
    Timers: "Timers hello dead retransmit coalesce sample quiet hold wake refresh max_age",
    Card: "Card name base_watts port_watts",
    network.Network: "Network name routers links",
    network.Router: "Router name lat lon cards",
    network.Link: "Link ends capacity weight delay cards",
    power.CardClass: "CardClass up_to watts",
    power.PowerModel: "PowerModel name classes port_watts chassis_watts module_watts picojoules_per_bit scaling rates"
    " fixed_share",
    scenario.Scenario: "Scenario events wake",
    scenario.LinkEvent: "LinkEvent at action ends which",
    scenario.GroupEvent: "GroupEvent at action group",
    scenario.Flap: "Flap at ends which times period",
    scenario.RouterEvent: "RouterEvent at action router",
    scenario.Reweight: "Reweight at ends weight which",
    scenario.ClockStep: "ClockStep at router seconds",
    scenario.Scale: "Scale at factor",
    scenario.ControlLoss: "ControlLoss at share",
}
_PARAMETERS = {
    "spf": "",
    "speed": "alpha max_utilization variant margin",
    "gallager": "energy_weight dag epoch threshold step",
    "eate": "mode paths drop_margin max_utilization rates",
    "greente": "paths bound max_utilization balance length demand time_limit",
    "rod": "theta solver sparse demand max_utilization time_limit",
    "hypnos": "margin budget_scale two_connected",
    "guarded": "max_utilization max_stretch protect memory time_limit",
    "resilient": "max_utilization after_failure max_stretch survive memory time_limit",
}


def cell_digest(experiment: Experiment) -> str:
    """Of all that the run depends on."""
    options = experiment.options
    file = scheme_file(experiment.scheme)
    scheme = f"{Path(experiment.scheme).name} {file.digest}" if file else options.scheme
    settings = scheme, _parameters(experiment), options.seed, options.sim, experiment.step, experiment.timers
    text = _spell((settings, _as_run(experiment.network), experiment.power, experiment.scenario))
    if options.warm_up:
        text += f" warm-up {float(options.warm_up)!r}"
    if options.delay:
        text += " delay"
    if experiment.traffic.to_exit is not None:
        text += f" to_exit {experiment.traffic.to_exit.tobytes().hex()}"
    if options.timing != "lab":
        text += f" timing {options.timing}"
    return hashlib.blake2b(text.encode() + experiment.traffic.matrices.tobytes(), digest_size=8).hexdigest()


def _as_run(given: network.Network) -> network.Network:
    """Without what only tells of the user's own routers."""
    links = tuple(dataclasses.replace(link, interfaces=(None, None)) for link in given.links)
    return dataclasses.replace(given, links=links, protocol=None)


def _parameters(experiment: Experiment) -> dict[str, Any]:
    if experiment.scheme not in _PARAMETERS:
        return experiment.parameters
    defaults = msgspec.to_builtins(parse_parameters(experiment.scheme, {}))
    return _fixed_then_changed(_PARAMETERS[experiment.scheme].split(), experiment.parameters, defaults)


def _spell(value: Any) -> str:
    """As `repr` would, but for the fields of records."""
    if isinstance(value, tuple):
        items = ", ".join(map(_spell, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_spell(item)}" for key, item in value.items()) + "}"
    if not (isinstance(value, msgspec.Struct) or dataclasses.is_dataclass(value)):
        return repr(value)
    record: type = type(value)
    name, *fixed = _FORMS.get(record, record.__name__).split()
    defaults = _defaults(record)
    fields = _fixed_then_changed(fixed, {field: getattr(value, field) for field in defaults}, defaults)
    return f"{name}({', '.join(f'{field}={_spell(item)}' for field, item in fields.items())})"


def _fixed_then_changed(fixed: list[str], values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    changed = [name for name, value in values.items() if value != defaults[name]]
    return {name: values[name] for name in fixed + changed}


@cache
def _defaults(record: Any) -> dict[str, Any]:
    """A field with no default gets a marker that equals no value."""
    fields: Any = msgspec.structs.fields(record) if issubclass(record, msgspec.Struct) else dataclasses.fields(record)
    return {each.name: each.default_factory() if callable(each.default_factory) else each.default for each in fields}
