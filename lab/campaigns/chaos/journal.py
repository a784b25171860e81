"""The seeds that a campaign has finished, kept on disk until it ends, so that it can resume."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

import lab
import routerd
from lab.experiment.options import Experiment
from routerd.runtime.registry import scheme_file

FILE_NAME = "unfinished.jsonl"


class Account(msgspec.Struct):
    """Of one seed."""

    seed: int
    problems: list[str]
    faults: int
    longest_outage: float
    recovery_share: float | None
    saved: str | None
    command: str | None
    events: int
    saved_events: int | None


class Journal:
    """Its first line names the campaign, and each other line is an account."""

    def __init__(self, first: Experiment, seeds: range) -> None:
        """`first` is the experiment of the first seed."""
        file = scheme_file(first.scheme)
        inputs = first.options, first.network, first.power, file and file.digest, seeds, code_digest()
        digest = hashlib.blake2b(repr(inputs).encode() + first.traffic.matrices.tobytes(), digest_size=8)
        self._head = json.dumps({"campaign": digest.hexdigest()}).encode()
        self._path: Path
        self.accounts: dict[int, Account] = {}

    def is_in(self, folder: Path) -> bool:
        """Whether this campaign was interrupted there: the same inputs, seeds and code."""
        try:
            with (folder / FILE_NAME).open("rb") as file:
                return file.readline(len(self._head)) == self._head
        except OSError:
            return False

    def open(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        if not self.is_in(folder):
            self._path.write_bytes(self._head)
        for line in self._path.read_bytes().splitlines()[1:]:
            with suppress(
                msgspec.DecodeError, ValueError, RecursionError
            ):  # cut short or damaged, so that seed runs again
                account = msgspec.json.decode(line, type=Account)
                self.accounts[account.seed] = account

    def add(self, account: Account) -> None:
        with self._path.open("ab") as file:
            file.write(b"\n" + msgspec.json.encode(account))
        self.accounts[account.seed] = account

    def runs(self) -> list[dict[str, Any]]:
        return [msgspec.structs.asdict(self.accounts[seed]) for seed in sorted(self.accounts)]

    def finish(self) -> None:
        self._path.unlink(missing_ok=True)


@cache
def code_digest() -> str:
    """Of all that decides how a seed goes. A pass says nothing about other code."""
    files = [file for package in (routerd, lab) for file in sorted(Path(package.__path__[0]).rglob("*.py"))]
    return hashlib.blake2b(b"".join(file.read_bytes() for file in files), digest_size=6).hexdigest()
