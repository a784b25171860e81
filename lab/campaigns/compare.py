"""Several schemes on the same input."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from lab.errors import BadInput, suggestion
from lab.experiment.options import Experiment, Options, prepare
from routerd.runtime.registry import SchemeError, find_scheme

T = TypeVar("T")


def prepare_comparison(options: Options, schemes: str) -> dict[str, Experiment]:
    """`schemes` is a list such as `spf,speed,speed:variant=speed-c`. Each entry's text is its label."""
    labels = [label.strip() for label in schemes.split(",") if label.strip()]
    if not labels:
        raise BadInput("--schemes takes one or more schemes, such as spf,speed")
    for label in labels:
        if [folder_name(other) for other in labels].count(folder_name(label)) > 1:
            raise BadInput(f"--schemes names {label!r} twice, or with another that would get the same folder")
    shared = share_parameters(options.parameters, [label.partition(":")[0] for label in labels])
    experiments = {}
    for label in labels:
        scheme, *settings = label.split(":")
        if bad := [setting for setting in settings if "=" not in setting]:
            raise BadInput(f"in --schemes, {scheme} may be followed by :KEY=VALUE, not by {bad[0]!r}")
        parameters = shared[scheme] | dict(setting.split("=", 1) for setting in settings)
        experiments[label] = prepare(dataclasses.replace(options, scheme=scheme, parameters=parameters))
    return experiments


def share_parameters(parameters: Mapping[str, T], schemes: Sequence[str]) -> dict[str, dict[str, T]]:
    """Give each scheme the parameters that it takes. One that none takes is a mistake."""
    try:
        known = {scheme: find_scheme(scheme).parameter_type.__struct_fields__ for scheme in schemes}
    except SchemeError as error:
        raise BadInput(str(error)) from None
    everything = {key for keys in known.values() for key in keys}
    for key in parameters:
        if key not in everything:
            raise BadInput(f"none of the schemes has a parameter {key!r}{suggestion(key, everything)}")
    return {scheme: {key: value for key, value in parameters.items() if key in known[scheme]} for scheme in schemes}


def folder_name(label: str) -> str:
    return re.sub(r"[^\w.]+", "-", label).strip("-.").lower()[:80] or "run"
