"""What tests see of real labs from outside: the command line, and the host's processes."""

import json
import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from lab.emulator.system.pidfd import open_process

ROUTERLAB = [sys.executable, "-m", "lab.cli"]
PATIENCE = 60


def routerlab(*arguments, status=0, prefix=(), input=None):
    done = subprocess.run(
        [*prefix, *ROUTERLAB, *map(str, arguments)], input=input, capture_output=True, text=True, timeout=2 * PATIENCE
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def status_of(lab):
    return json.loads(routerlab("status", lab, "--json").stdout)


def eventually(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


class Members:
    """The processes that share a supervisor's PID namespace, held by descriptors that no later process can match."""

    def __init__(self, supervisor):
        self._handles = []
        self.names = {}
        namespace = Path(f"/proc/{supervisor}/ns/pid").readlink()
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (folder / "ns/pid").readlink() == namespace:
                    self.names[int(folder.name)] = (folder / "comm").read_text().strip()
                    self._handles.append(open_process(int(folder.name)))

    def named(self, name):
        return [pid for pid, known in self.names.items() if known == name]

    def have_ended(self):
        ended, _, _ = select.select(self._handles, [], [], 0)
        for handle in ended:
            self._handles.remove(handle)
            os.close(handle)
        return not self._handles


def host_network():
    """All that a lab could leave in the host's network namespace."""
    settings = ("ipv4/ip_forward", "ipv4/conf/all/rp_filter", "ipv4/neigh/default/gc_thresh3", "core/rmem_max")
    return {
        "interfaces": sorted(path.name for path in Path("/sys/class/net").iterdir()),
        "routes": Path("/proc/net/route").read_text(),
        "settings": [path.read_text() for name in settings if (path := Path("/proc/sys/net", name)).exists()],
    }
