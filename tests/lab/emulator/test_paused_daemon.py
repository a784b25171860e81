"""A process that only sleeps stands in for the daemon, so this needs no namespace."""

import os
import subprocess
from types import SimpleNamespace

from lab.emulator import daemons
from routerd.daemon.config import DaemonConfig


async def test_it_is_stopped_and_hears_of_changes_once_it_resumes(tmp_path, monkeypatch):
    told = []

    async def set_rate_scale(_socket, factor, _patience):
        told.append(factor)

    monkeypatch.setattr(daemons, "set_rate_scale", set_rate_scale)
    with subprocess.Popen(["sleep", "60"]) as process:
        config = DaemonConfig(id=0, name="a", key="k" * 32, interfaces=())
        daemon = daemons.Daemon(config, tmp_path / "a.json", None, SimpleNamespace(spawn=lambda *_: process.pid))
        await daemon.start()
        try:
            (tmp_path / "a.socket").touch()
            await daemon.pause()
            assert os.waitid(os.P_PID, process.pid, os.WSTOPPED).si_code == os.CLD_STOPPED
            await daemon.rescale(0.5)
            assert (daemon.paused, daemon.crash, told) == (True, None, [])
            await daemon.resume()
            assert os.waitid(os.P_PID, process.pid, os.WCONTINUED).si_code == os.CLD_CONTINUED
            assert (daemon.paused, told) == (False, [0.5])
        finally:
            await daemon.kill()
