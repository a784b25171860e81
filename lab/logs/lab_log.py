"""The lab's own log, which lies among the routers': what was done to the network, and what was seen from outside."""

import json
from collections.abc import Iterable
from pathlib import Path

from lab.files import append_whole
from lab.logs.files import LAB, LAB_FILE
from lab.model.deployment import Deployment
from lab.model.network import Network
from lab.model.scenario import ClockStep, ControlLoss, Reweight, Scale, Step, describe
from routerd.model.actions import Level

_KINDS: dict[type, str] = {Reweight: "weight", ClockStep: "clock", Scale: "scale", ControlLoss: "control_loss"}
"""Of the steps that have no `action`."""


class LabLog:
    """Several processes may write at once, as each line is appended in one piece."""

    def __init__(self, folder: Path | None) -> None:
        self._file = folder / LAB_FILE if folder else None

    def write(self, time: float, level: Level, event: str, **fields: object) -> None:
        """`time` is on the clock of the routers' logs."""
        if self._file:
            record = {"time": round(time, 6), "router": LAB, "level": level, "event": event, **fields}
            append_whole(self._file, json.dumps(record, ensure_ascii=False).encode(errors="backslashreplace") + b"\n")

    def changes(self, time: float, changes: Iterable[str], wanted: Deployment, **fields: object) -> None:
        """Those that `apply` is about to make."""
        for change in changes:
            self.write(time, "info", "lab.apply", reason=change, **fields)
        levels = {wanted.network.names[router]: wanted.software_of(router).log_level for router in wanted.staying}
        if quiet := sorted(name for name, level in levels.items() if level not in ("debug", "info")):
            self.write(time, "info", "lab.quiet", reason="some routers do not log their routes", routers=quiet)

    def step(self, time: float, step: Step, network: Network, **fields: object) -> None:
        """Due before the step is carried out, so that the routers' lines follow it."""
        routers = [step.router] if hasattr(step, "router") else list(getattr(step, "ends", ()))
        links = step.links(network) if hasattr(step, "links") else []
        kind = getattr(step, "action", None) or _KINDS[type(step)]
        self.write(time, "info", f"lab.{kind}", reason=describe(step), routers=routers, links=links, **fields)
