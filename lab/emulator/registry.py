"""The labs of this user: one private folder each.

A lab lives while its processes hold the lock in its folder. The kernel releases that however they end, so a stale
folder is always known for what it is.
"""

import fcntl
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import msgspec

from lab.errors import BadInput, LabFailure, suggestion
from lab.model.deployment import Deployment

_NAME = re.compile(r"\w[\w.-]{0,63}", re.ASCII)


@dataclass(frozen=True)
class LabInfo:
    name: str
    network: str
    scheme: str
    routers: int
    links: int
    pid: int
    """The supervisor's. Ending it ends the whole lab."""
    started: float
    expires: float | None
    logs: Path


@dataclass(frozen=True)
class LabFolder:
    path: Path

    @property
    def lock(self) -> Path:
        return self.path / "lock"

    @property
    def output(self) -> Path:
        """What the lab's processes write to standard error."""
        return self.path / "output"

    @contextmanager
    def socket(self) -> Iterator[str]:
        """A path to the supervisor's socket that is short enough for one, wherever the folder is."""
        folder = os.open(self.path, os.O_PATH)
        try:
            yield f"/proc/self/fd/{folder}/socket"
        finally:
            os.close(folder)

    def publish(self, info: LabInfo) -> None:
        draft = self.path / "lab.json.new"
        draft.write_bytes(msgspec.json.encode(info, enc_hook=str))
        draft.rename(self.path / "lab.json")

    def amend(self, deployment: Deployment) -> None:
        if info := self.info():
            present = deployment.network.present
            self.publish(
                replace(info, scheme=deployment.scheme, routers=len(present.routers), links=len(present.links))
            )

    def info(self) -> LabInfo | None:
        """None while the lab is being built or taken down."""
        try:
            text = (self.path / "lab.json").read_bytes()
        except FileNotFoundError:
            return None
        return msgspec.json.decode(text, type=LabInfo, dec_hook=lambda _, path: Path(path))

    def is_alive(self) -> bool:
        try:
            with self.lock.open("rb") as lock:
                return is_held(lock)
        except FileNotFoundError:
            return False

    def is_locked_by(self, lock: int) -> bool:
        """Whether this descriptor is the lock that is in the folder now."""
        try:
            return os.path.samestat(os.fstat(lock), self.lock.stat())
        except OSError:
            return False

    def is_whole(self, lock: int) -> bool:
        """Whether commands can still find and reach the lab that holds this lock."""
        return self.is_locked_by(lock) and all((self.path / name).exists() for name in ("lab.json", "output", "socket"))

    def keep_from_cleaners(self) -> None:
        """For as long as this process lives: systemd-tmpfiles passes over a folder that is locked."""
        fcntl.flock(os.open(self.path, os.O_RDONLY), fcntl.LOCK_SH)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


def is_held(lock: BinaryIO) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False


def runtime_folder() -> Path:
    """Not under XDG_RUNTIME_DIR, which differs between logins and goes with the last of them."""
    path = Path(os.environ.get("ROUTERLAB_RUNTIME") or f"/tmp/routerlab-{os.geteuid()}").absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = path.lstat()
    except OSError as error:
        raise LabFailure(f"cannot use {path}: {error.strerror}; set ROUTERLAB_RUNTIME to another folder") from None
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise LabFailure(f"{path} must be a folder that only you can write to; or set ROUTERLAB_RUNTIME to one")
    return path


def lab_folder(name: str) -> LabFolder:
    return LabFolder(runtime_folder() / f"{name}.routerlab")


@contextmanager
def _living() -> Iterator[list[LabFolder]]:
    """Clears stale folders away. Meanwhile nobody else clears or claims one."""
    root = runtime_folder()
    guard = os.open(root, os.O_RDONLY)
    try:
        fcntl.flock(guard, fcntl.LOCK_EX)
        living = []
        for folder in map(LabFolder, sorted(root.glob("*.routerlab"))):
            if folder.is_alive():
                living.append(folder)
            else:
                folder.remove()
        yield living
    finally:
        os.close(guard)


def clear_stale() -> None:
    with _living():
        pass


def labs() -> list[LabInfo]:
    """The labs that are up. Also removes what killed ones have left."""
    with _living() as folders:
        return [info for folder in folders if (info := folder.info())]


def find_lab(name: str) -> LabInfo:
    known = {info.name: info for info in labs()}
    if name not in known:
        others = f"; these are: {', '.join(known)}" if known else ""
        raise BadInput(f"no lab named {name!r} is up{suggestion(name, known) or others}")
    return known[name]


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise BadInput(
            f"{name!r} cannot name a lab: use up to 64 ASCII letters, digits, '_', '.' and '-', "
            "and begin with a letter or a digit"
        )


def fresh_name(network: str) -> str:
    stem = re.sub(r"[^a-z0-9]+", "-", network.lower()).strip("-")[:24]
    return f"{stem or 'lab'}-{secrets.token_hex(3)}"


def claim(name: str) -> tuple[LabFolder, BinaryIO]:
    """Make a lab's folder. The name is taken for as long as any process has the returned file open."""
    check_name(name)
    folder = lab_folder(name)
    with _living() as taken:
        if folder in taken:
            raise BadInput(f"a lab named {name!r} is already up; choose another name, or `routerlab down {name}`")
        folder.path.mkdir(mode=0o700)
        lock = folder.lock.open("wb")
        fcntl.flock(lock, fcntl.LOCK_EX)
    return folder, lock
