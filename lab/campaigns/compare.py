"""Several schemes on the same input."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from lab.errors import BadInput, suggestion
from lab.experiment.options import Experiment, Options, prepare
from routerd.runtime.registry import SchemeError, find_scheme, resolve_scheme

T = TypeVar("T")


def prepare_comparison(options: Options, schemes: str) -> dict[str, Experiment]:
    """`schemes` is a list such as `spf,speed,speed:variant=speed-c`. Each entry's text is its label."""
    labels = [label.strip() for label in schemes.split(",") if label.strip()]
    if not labels:
        raise BadInput("--schemes takes one or more schemes, such as spf,speed")
    for label in labels:
        if [folder_name(other) for other in labels].count(folder_name(label)) > 1:
            raise BadInput(f"--schemes names {label!r} twice, or with another that would get the same folder")
    shared = share_parameters(options.parameters, [_split(label)[0] for label in labels])
    experiments = {}
    for label in labels:
        scheme, *settings = _split(label)
        if bad := [setting for setting in settings if "=" not in setting]:
            raise BadInput(f"in --schemes, {scheme} may be followed by :KEY=VALUE, not by {bad[0]!r}")
        parameters = shared[scheme] | dict(setting.split("=", 1) for setting in settings)
        experiments[label] = prepare(dataclasses.replace(options, scheme=scheme, parameters=parameters))
    return experiments


def _split(label: str) -> list[str]:
    """The scheme, which may be `FILE.py:Class`, and then its settings."""
    first, *rest = label.split(":")
    names_class = first.endswith(".py") and rest and "=" not in rest[0]
    return [f"{first}:{rest[0]}", *rest[1:]] if names_class else [first, *rest]


def share_parameters(parameters: Mapping[str, T], schemes: Sequence[str]) -> dict[str, dict[str, T]]:
    """Give each scheme the parameters that it takes. One that none takes is a mistake."""
    try:
        known = {scheme: find_scheme(resolve_scheme(scheme)).parameter_type.__struct_fields__ for scheme in schemes}
    except SchemeError as error:
        raise BadInput(str(error)) from None
    everything = {key for keys in known.values() for key in keys}
    for key in parameters:
        if key not in everything:
            raise BadInput(f"none of the schemes has a parameter {key!r}{suggestion(key, everything)}")
    return {scheme: {key: value for key, value in parameters.items() if key in known[scheme]} for scheme in schemes}


def folder_name(label: str) -> str:
    label = re.sub(r"^[^:]*/(?=[^/:]*/[^/:]*\.py(:|$))", "", label)  # of a scheme's path, the last folder is enough
    return re.sub(r"[^\w.]+", "-", label).strip("-.").lower()[:80] or "run"
