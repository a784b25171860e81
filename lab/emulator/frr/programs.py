"""FRR's daemons in a network namespace, with all their files in one folder. They need no root."""

import shlex
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path

from lab.emulator.system.namespaces import Namespace, mount, own_mounts, tool
from lab.errors import LabFailure

INSTALL = "sudo apt-get install frr"

_PLACES = ("/usr/lib/frr", "/usr/libexec/frr")
_SCRATCH = (Path("/var/tmp/frr"), Path("/run/frr"))
"""Where the daemons write, whatever they are told."""
_PATIENCE = 30.0


def find_programs() -> Path | None:
    return next((Path(place) for place in _PLACES if Path(place, "ospfd").exists()), None)


def require_programs() -> Path:
    if programs := find_programs():
        return programs
    raise LabFailure(f"FRR is not installed: there is no ospfd in {' or '.join(_PLACES)}; install it with `{INSTALL}`")


def frr_folder(lab_folder: Path, router: int) -> Path:
    return lab_folder / f"r{router}.frr"


def prepare_mounts(folder: Path) -> None:
    """Due once, in the process that starts the daemons. Nothing of it is seen outside that process and its children.

    They run as root, the only user that a user namespace has, and insist that their user is in the group frrvty.
    """
    own_mounts()
    groups = folder / "group"
    groups.write_text("root:x:0:\nfrrvty:x:0:root\n")
    mount(groups, Path("/etc/group"))
    _SCRATCH[0].mkdir(exist_ok=True)
    for scratch in filter(Path.is_dir, _SCRATCH):
        mount(None, scratch)


class FrrPrograms:
    def __init__(
        self, namespace: Namespace, folder: Path, configs: Mapping[str, str], output: int = subprocess.DEVNULL
    ) -> None:
        """`configs` has the text for each daemon, by its name. `output` gets what they print."""
        self.folder = folder
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._namespace, self._output, self._names = namespace, output, list(configs)
        self._programs = require_programs()
        folder.mkdir(exist_ok=True)
        for name, text in configs.items():
            self.config_file(name).write_text(text)
        (folder / "vtysh.conf").write_text("no service integrated-vtysh-config\n")
        place = shlex.quote(str(folder))
        self.vtysh.write_text(f'#!/bin/sh\nexec {tool("vtysh")} --vty_socket {place} --config_dir {place} "$@"\n')
        self.vtysh.chmod(0o755)

    @property
    def vtysh(self) -> Path:
        """A script that runs vtysh for these daemons."""
        return self.folder / "vtysh"

    def config_file(self, name: str) -> Path:
        return self.folder / f"{name}.conf"

    def start_zebra(self) -> None:
        (self.folder / "zserv.api").unlink(missing_ok=True)
        self.start("zebra")

    def start_others(self) -> None:
        """A daemon that finds no zebra waits a second before it tries again, so they wait for it."""
        deadline = time.monotonic() + _PATIENCE
        while not (self.folder / "zserv.api").exists():
            if self.processes["zebra"].poll() is not None or time.monotonic() > deadline:
                raise LabFailure("FRR's zebra has not started")
            time.sleep(0.002)
        for name in self._names:
            if name != "zebra":
                self.start(name)

    def start(self, name: str) -> None:
        # The folder's whole path may be too long for a socket.
        files = ["--vty_socket", ".", "-z", "./zserv.api", "-i", f"{name}.pid", "-f", str(self.config_file(name))]
        command = [str(self._programs / name), "-u", "root", "-g", "root", "-P", "0", *files]
        if name == "bfdd":
            command += ["--bfdctl", "./bfdd.sock"]
        with self._namespace.entered():
            self.processes[name] = subprocess.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                process_group=0,
            )

    def kill(self, *names: str) -> None:
        """All, if none is named."""
        for name in names or list(self.processes):
            if process := self.processes.pop(name, None):
                process.kill()
                process.wait()
