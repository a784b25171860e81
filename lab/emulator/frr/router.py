"""The FRR of one router of a running lab."""

import asyncio
import json
import os
import re
import shutil
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from lab.emulator.frr.config import as_text, ospfd_stanzas, pace_for
from lab.emulator.frr.programs import FrrPrograms, frr_folder
from lab.emulator.system.namespaces import Namespace
from lab.errors import LabFailure
from lab.files import append_whole
from routerd.frr.vty import FrrError, Vty
from routerd.model.config import RouterConfig

_LOGGING = "log stdout informational\nlog record-priority\nlog timestamp precision 6\n"
_LINE = re.compile(r"(\d{4}/\d\d/\d\d [\d:]{8}(?:\.\d+)?) (?:([a-z]+): )?([A-Z]+): (?:\[[\w-]+\](?:\[EC \d+\])? )?(.*)")
_ROUTERDS = re.compile(r" ip ospf cost \d+ [\d.]+")
_LEVELS = {"warnings": "warning", "debugging": "debug"} | dict.fromkeys(("errors", "critical", "alerts"), "error")
_PROGRAMS = {"OSPF": "ospfd", "ZEBRA": "zebra"}
_PATIENCE = 30.0


class FrrRouter:
    def __init__(self, config: RouterConfig, namespace: Namespace, lab_folder: Path, log: Path) -> None:
        self._config, self._log = config, log
        self._output, self._into = os.pipe()
        self._unfinished = b""
        self._original: set[tuple[str, str]] | None = None
        configs = {"zebra": _LOGGING, "ospfd": _ospfd_file(config)}
        self.programs = FrrPrograms(namespace, frr_folder(lab_folder, config.id), configs, self._into)

    def start_zebra(self) -> None:
        if not self.programs.processes:
            asyncio.get_running_loop().add_reader(self._output, self._copy_log)
            self.programs.start_zebra()

    def start_ospfd(self) -> None:
        self.start_zebra()
        if "ospfd" not in self.programs.processes:
            self.programs.start_others()

    async def start(self) -> None:
        """Due before routerd starts."""
        self.start_ospfd()
        if self._original is None:
            self._original = await self._running_config()

    def restart_ospfd(self) -> None:
        """SIGKILL, and then what watchfrr would do."""
        if "ospfd" in self.programs.processes:
            self.programs.kill("ospfd")
            self.programs.start("ospfd")

    def remove(self) -> None:
        self.programs.kill()
        asyncio.get_running_loop().remove_reader(self._output)
        os.close(self._output)
        os.close(self._into)
        shutil.rmtree(self.programs.folder)

    async def reconfigure(self, config: RouterConfig) -> None:
        """Types what is new, and saves it."""
        before, after = (list(ospfd_stanzas(each, pace_for(each))) for each in (self._config, config))
        self._config = config
        if before == after:
            return
        self.programs.config_file("ospfd").write_text(_ospfd_file(config))
        lines = [line for stanza in after if stanza not in before for line in (*stanza, "exit")]
        lines += [line for gone in set(before[-1]) - set(after[-1]) for line in ("router ospf", f"no {gone}", "exit")]
        kept = {heading for heading, *_ in after}
        lines += [
            line for heading, *_ in before if heading not in kept for line in (heading, "no ip ospf area", "exit")
        ]
        if self.programs.processes:
            await self._type("configure terminal", *lines)
            self._original = {line for line in await self._running_config() if not _ROUTERDS.fullmatch(line[1])}
        else:
            self._original = None

    async def changed_lines(self) -> list[str]:
        if self._original is None or not self.programs.processes:
            return []
        return [f"{heading}:{line}" for heading, line in sorted(self._original ^ await self._running_config())]

    async def _running_config(self) -> set[tuple[str, str]]:
        """Each line, with the one that it stands under."""
        lines, heading = set(), ""
        for line in (await self._type("show running-config")).splitlines():
            heading = heading if line.startswith(" ") else line
            lines.add((heading, line))
        return lines

    async def _type(self, *lines: str) -> str:
        """Returns the last answer. It waits for an ospfd that has only just started."""
        deadline = time.monotonic() + _PATIENCE
        with closing(Vty(self.programs.folder, _PATIENCE)) as vty:
            while True:
                try:
                    return [await vty.ask(line) for line in lines][-1]
                except FrrError as error:
                    if time.monotonic() > deadline:
                        raise LabFailure(f"FRR on {self._config.name!r}: {error}") from None
                await asyncio.sleep(0.1)

    def _copy_log(self) -> None:
        *lines, self._unfinished = (self._unfinished + os.read(self._output, 1 << 16)).split(b"\n")
        records = (self._record(line.decode(errors="replace")) for line in lines if line.strip())
        with suppress(OSError):  # a full disk must not stop FRR
            append_whole(self._log, "".join(json.dumps(record) + "\n" for record in records).encode())

    def _record(self, line: str) -> dict[str, object]:
        when, level, program, text = time.time(), "info", "frr", line
        if parts := _LINE.fullmatch(line):
            when = datetime.fromisoformat(parts[1].replace("/", "-")).timestamp() if "." in parts[1] else when
            level, program, text = _LEVELS.get(parts[2], "info"), _PROGRAMS.get(parts[3], "frr"), parts[4]
        return {
            "time": round(when, 6),
            "router": self._config.name,
            "level": level,
            "event": f"frr.{program}",
            "text": text,
        }


def _ospfd_file(config: RouterConfig) -> str:
    return _LOGGING + as_text(ospfd_stanzas(config, pace_for(config)))
