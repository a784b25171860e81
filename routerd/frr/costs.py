"""The costs that routerd sets, and the record on disk by which they are always taken back.

Ours is a line of its own, `ip ospf cost COST ADDRESS`, which goes before the operator's `ip ospf cost COST`. So theirs
is never overwritten, and they may change it at any moment.

A record outlives the sleep that it was made for. A configuration that was saved in the middle of a drain may bring our
line back months later, and the record is how it is known for ours.
"""

import asyncio
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import quote

import msgspec

from routerd.frr.answers import CostLine, configured_costs
from routerd.frr.vty import FrrError, Vty
from routerd.model.actions import Log

_MOST_REMEMBERED = 256


class Unrecorded(FrrError):
    """No cost was changed, as the original could not be written down."""


class Record(msgspec.Struct, frozen=True):
    interface: str
    address: str
    cost: int
    """The operator's, before routerd first changed it."""
    names_address: bool
    """Whether the operator's own line is one with the address."""
    ours: tuple[int, ...]
    """The costs that routerd has set, the latest last."""

    @property
    def theirs(self) -> int | None:
        """What the line with the address is to be."""
        return self.cost if self.names_address else None


class Costs:
    def __init__(self, vty: Vty, folder: str | Path, log: Callable[[Log], None]) -> None:
        self.raised: dict[CostLine, int] = {}
        """Those that this run has set, and still wants."""
        self._vty, self._folder, self._log = vty, Path(folder), log
        self._records: dict[CostLine, Record | None] = {}

    def prepare(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error.strerror) from None
        if not os.access(self._folder, os.W_OK):
            raise self._unwritable("it may not be written")

    async def read(self) -> dict[CostLine, int]:
        """The operator's lines. Any of ours that this run does not want is taken back first."""
        lines = configured_costs(await self._vty.ask("show running-config"))
        for line in [line for line, cost in self.raised.items() if lines.get(line) != cost]:
            del self.raised[line]
            fields = {"interface": line.interface, "cost": lines.get(line)}
            self._log(Log("info", "cost.yielded", {**fields, "reason": "the operator has changed routerd's own line"}))
        theirs = {}
        for line, cost in lines.items():
            record = self._record(line)
            is_ours = record is not None and (line in self.raised or (cost in record.ours and cost != record.theirs))
            if record and is_ours and line not in self.raised:
                await self._write(line, record.theirs)
                fields = {"interface": line.interface, "old": cost, "new": record.cost}
                self._log(Log("info", "cost.restored", {**fields, "reason": "routerd had left it changed"}))
            if (own := record.theirs if record and is_ours else cost) is not None:
                theirs[line] = own
        return theirs

    async def set(self, line: CostLine, cost: int, original: int, theirs: Mapping[CostLine, int]) -> None:
        """`original` is the operator's cost, and `theirs` is what `read` has just returned."""
        before = self._record(line)
        earlier = [each for each in (before.ours if before else ()) if each != cost]
        ours = (*earlier, cost)[-_MOST_REMEMBERED:]
        record = Record(line.interface, str(line.address), original, line in theirs, ours)
        try:
            await asyncio.to_thread(_save, self._file(line), record)
        except OSError as error:
            raise self._unwritable(error.strerror) from None
        self._records[line], self.raised[line] = record, cost
        await self._write(line, cost)

    async def restore(self, line: CostLine) -> None:
        if self.raised.pop(line, None) and (record := self._record(line)):
            await self._write(line, record.theirs)

    async def _write(self, line: CostLine, cost: int | None) -> None:
        command = f"no ip ospf cost {line.address}" if cost is None else f"ip ospf cost {cost:d} {line.address}"
        await self._vty.configure_interface(line.interface, command)

    def _record(self, line: CostLine) -> Record | None:
        if line.address and line not in self._records:
            try:
                self._records[line] = msgspec.json.decode(self._file(line).read_bytes(), type=Record)
            except FileNotFoundError:
                self._records[line] = None
            except (OSError, msgspec.DecodeError) as error:
                advice = f"check the cost of {line.interface} in FRR, and then delete the file"
                raise FrrError(f"{self._file(line)} cannot be read ({error}); {advice}") from None
        return self._records.get(line)

    def _file(self, line: CostLine) -> Path:
        return self._folder / f"cost-{quote(line.interface, safe='')}-{line.address}.json"

    def _unwritable(self, cause: str | None) -> Unrecorded:
        return Unrecorded(f"costs cannot be recorded in {self._folder}: {cause}; name another folder in `frr.state`")


def _save(file: Path, record: Record) -> None:
    """Whole or not at all, even if the power fails."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(".new")
    with draft.open("wb") as stream:
        stream.write(msgspec.json.format(msgspec.json.encode(record)) + b"\n")
        stream.flush()
        os.fsync(stream.fileno())
    draft.rename(file)
    folder = os.open(file.parent, os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
