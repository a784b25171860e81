"""A process that only sleeps stands in for the daemon, so this needs no namespace."""

import os
import subprocess
from types import SimpleNamespace

import pytest

from lab.emulator.supervisor import daemons
from routerd.daemon.config import DaemonConfig


@pytest.fixture
def pid():
    with subprocess.Popen(["sleep", "60"]) as process:
        yield process.pid
        process.kill()


def next_change(pid):
    return os.waitid(os.P_PID, pid, os.WSTOPPED | os.WCONTINUED | os.WEXITED).si_code


async def test_it_is_stopped_and_hears_of_changes_once_it_resumes(pid, tmp_path, monkeypatch):
    told = []

    async def set_rate_scale(_socket, factor, _patience):
        told.append(factor)

    monkeypatch.setattr(daemons, "set_rate_scale", set_rate_scale)
    config = DaemonConfig(id=0, name="a", key="k" * 32, interfaces=())
    daemon = daemons.Daemon(config, tmp_path / "a.json", None, SimpleNamespace(spawn=lambda *_: pid))
    await daemon.start()
    (tmp_path / "a.socket").touch()
    await daemon.pause()
    assert next_change(pid) == os.CLD_STOPPED
    await daemon.rescale(0.5)
    assert (daemon.paused, daemon.crash, told) == (True, None, [])
    await daemon.resume()
    assert next_change(pid) == os.CLD_CONTINUED
    assert (daemon.paused, told) == (False, [0.5])
    await daemon.kill()
