"""From what `apply` is asked for to the deployment that is wanted. All bad input is found here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec

from lab.errors import BadInput
from lab.experiment.changes.revision import differences, in_place
from lab.experiment.options import Options, prepare
from lab.logs.filter import parse_level
from lab.model.deployment import Deployment, Software, timers_for
from lab.model.power import PowerModel
from lab.text import count
from routerd.model.limits import MAX_PORTS, MAX_ROUTERS
from routerd.runtime.registry import SchemeError, parse_parameters, resolve_scheme, scheme_digest

_MUCH_SLOWER = 2
"""By this factor the timers that a new lab would have must differ before that is worth a notice."""


@dataclass(frozen=True)
class ChangeRequest:
    """What is None stays as it is."""

    network: Options | None = None
    """Only what tells how to read the network counts."""
    scheme: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    log_level: str | None = None
    router: str | None = None
    """The one that gets the scheme, the parameters and the log level. Otherwise all do."""

    @property
    def names_settings(self) -> bool:
        return bool(self.scheme or self.parameters or self.log_level)


class Revision(NamedTuple):
    wanted: Deployment
    changes: list[str]
    """In words. Empty if the lab is as it should be."""
    notices: list[str]


def revise(running: Deployment, request: ChangeRequest, power: PowerModel) -> Revision:
    if request.router is not None and not request.names_settings:
        raise BadInput("--router says who gets a new scheme, parameter or log level, and none is given")
    network, notices = running.network.without(running.leaving), []
    if request.network:
        edited = prepare(replace(request.network, scheme="spf", parameters={}, traffic="none", power=power))
        network, notices = in_place(running.network, edited.network), list(edited.notices)
    if len(network.routers) > MAX_ROUTERS or max(map(len, network.ports)) > MAX_PORTS:
        raise BadInput("with those that it has had, this lab would have too many routers or ports; start a new one")
    wanted = replace(running.settled(network), cards=power.cards(network))
    if request.router is None:
        exceptions = {router: _revised(software, request) for router, software in running.exceptions.items()}
        wanted = wanted.with_software(_revised(running.software, request), exceptions)
    else:
        router = network.router_id(request.router)
        exceptions = {**running.exceptions, router: _revised(running.software_of(router), request)}
        wanted = wanted.with_software(running.software, exceptions)
    return Revision(wanted, differences(running, wanted), [*notices, *_remarks(running, wanted)])


def _revised(software: Software, request: ChangeRequest) -> Software:
    """A scheme's file is read again. Parameters that were set stay so, unless the scheme is another."""
    try:
        scheme = resolve_scheme(request.scheme or software.scheme)
        chosen = {**(software.chosen if scheme == software.scheme else {}), **request.parameters}
        parameters = msgspec.to_builtins(parse_parameters(scheme, chosen))
    except SchemeError as error:
        raise BadInput(str(error)) from None
    level = software.log_level if request.log_level is None else parse_level(request.log_level)
    return Software(scheme, parameters, chosen, scheme_digest(scheme), level)


def _remarks(running: Deployment, wanted: Deployment) -> list[str]:
    remarks, network = [], wanted.network
    if new := network.present.routers - running.serving.present.routers:
        remarks.append(f"the traffic stays as it is, with none to or from {count(len(new), 'new router')}")
    if any(not software.runs_with(wanted.software) for software in wanted.exceptions.values()):
        remarks.append("while routers differ in their scheme or its parameters, all use shortest paths and none sleeps")
    before, after = (timers_for(each.network.compact(), each.scheme).hold for each in (running, wanted))
    if after > _MUCH_SLOWER * before and after > wanted.timers.hold:
        remarks.append("a new lab of this size and scheme would have slower timers, which only a restart can change")
    return remarks
