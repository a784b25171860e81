"""What a lab under test leaves behind, should the test fail: a whole run's folder."""

import asyncio
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Protocol

from lab.experiment.account import Account
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Experiment
from lab.files import write_whole
from lab.formats import network_yaml
from lab.formats.scenario import scenario_yaml
from lab.logs import packets
from lab.logs.files import log_files
from lab.logs.final_state import States, ask_routers, write_final_state
from lab.model.result import Result
from lab.model.scenario import Scenario


class Witness(Protocol):
    """The test runner. It hears of every `Lab`, in whichever fixture that is opened."""

    log_level: str | None
    pcap: bool

    def opened(self, evidence: "Evidence") -> None: ...

    def is_leaving(self, evidence: "Evidence", error: BaseException) -> None:
        """An error has ended the lab's block. The lab is still up."""


def find_witness() -> Witness | None:
    """Our pytest plugin may not import this package unasked, so it is looked for from here."""
    return getattr(sys.modules.get("pytest_routerlab"), "witness", None)


class Evidence:
    def __init__(self, experiment: Experiment, injector: FaultInjector, logs: Path) -> None:
        self.backend = injector.backend
        self.is_open = True
        self.trouble: str | None = None
        """Why the result or the routers' state could not be had."""
        self._experiment, self._injector, self._logs = experiment, injector, logs
        self._loop = asyncio.get_running_loop()
        self._account: Account | None = None
        self._result: Result | None = None
        self._states: States = {}
        self._files: dict[str, bytes] = {}

    async def begin(self) -> None:
        """The network has converged."""
        self._account = Account(self._experiment, self._injector)
        await self._account.open()
        self.note_traffic()

    def note_traffic(self) -> None:
        if self._account:
            self._account.note_traffic()

    async def collect(self) -> None:
        """A real lab must still be up. Nothing that goes wrong here may hide the test's own failure."""
        try:
            if self._account:
                self._result = await self._account.result()
                self._states = await ask_routers(self.backend)
        except Exception as error:
            self.trouble = str(error) or repr(error)

    def close(self) -> None:
        """The lab has stopped, and its logs are about to go. A test may yet fail on what it read from them."""
        self._read_logs()
        self.is_open = False

    def write(self, folder: Path) -> None:
        """From outside any event loop. The lab may be open, as a fixture's is."""
        if self.backend.name == "sim":  # It can be asked even after its end, so tests that pass never pay for this.
            with closing(asyncio.new_event_loop()) as loop:
                loop.run_until_complete(self.collect())
        elif self.is_open and not (self._loop.is_running() or self._loop.is_closed()):
            self._loop.run_until_complete(self.collect())
        if self.is_open:
            self._read_logs()
        (folder / "logs").mkdir(exist_ok=True)
        for name, content in self._files.items():
            write_whole(folder / name if name == packets.FILE_NAME else folder / "logs" / name, content)
        scenario = Scenario(tuple(self._injector.steps), self._experiment.timers.wake)
        write_whole(folder / "network.yaml", network_yaml(self._experiment.network).encode())
        write_whole(folder / "scenario.yaml", scenario_yaml(scenario).encode())
        if self._result:
            write_final_state(self._states, folder)
            self._result.write(folder)

    def _read_logs(self) -> None:
        for file in [*log_files(self._logs), self._logs / packets.FILE_NAME]:
            with suppress(FileNotFoundError):
                self._files[file.name] = file.read_bytes()
