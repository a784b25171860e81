"""What a client and a lab's supervisor tell each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lab.backend import Wire
from lab.emulator.registry import LabFolder
from lab.model.deployment import Deployment
from routerd.model.actions import Route
from routerd.model.events import PortStatus


@dataclass(frozen=True)
class Order:
    """Reaches a new supervisor on its standard input."""

    name: str
    deployment: Deployment
    folder: LabFolder
    logs: Path
    lifetime: float | None
    judge: str | None
    """A module to run beside the lab, which answers the calls that `ask_judge` passes on."""
    lock: int
    """This and the next two are inherited descriptors."""
    listener: int
    owner: int
    """Becomes readable when the process that started the lab ends."""


class Update(NamedTuple):
    """Comes with an answer, if the client's deployment is out of date."""

    revision: int
    deployment: Deployment
    namespaces: Sequence[str]
    """A path to each router's."""


@dataclass(frozen=True)
class Description:
    latest: Update
    logs: Path
    pid: int
    is_judged: bool


@dataclass(frozen=True)
class KernelState:
    """One router's. Never changed: a new one takes its place."""

    routes: Mapping[str, Route]
    ingress: Mapping[str, Route]
    ports: tuple[PortStatus, ...]

    def changed_prefixes(self, other: "KernelState") -> set[str]:
        differences = (self.routes.items() ^ other.routes.items()) | (self.ingress.items() ^ other.ingress.items())
        return {prefix for prefix, _ in differences}


@dataclass(frozen=True)
class Observation:
    """The lab at one instant."""

    time: float
    version: int
    kernels: Mapping[int, KernelState]
    """Only of the routers that have changed since the version that the client last saw."""
    wires: tuple[Wire, ...]
    running: tuple[bool, ...]
    unpowered: frozenset[int]
    exits: frozenset[int]
    notices: tuple[str, ...]
