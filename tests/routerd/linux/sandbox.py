"""Runs a test as root of namespaces of its own, as `unshare -rnpf` would. They and all in them end with the test."""

import asyncio
import ctypes
import functools
import json
import os
import signal
import socket
import subprocess
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from lab.emulator.system.namespaces import tool

PRIMARY, BACKUP = 4_294_967_294, 4_294_967_295
"""The metrics that the manual gives."""

_USER, _PID, _NET = 0x10000000, 0x20000000, 0x40000000
_SET_PARENT_DEATH_SIGNAL = 1
_libc = ctypes.CDLL(None, use_errno=True)


def sandboxed(test, keeps_root=False):
    """For an async test. With `keeps_root`, one that is run by root has no user namespace of its own."""

    @functools.wraps(test)
    def run(**fixtures):
        with closing(Sandbox(lambda: asyncio.run(test(**fixtures)), keeps_root)) as sandbox:
            sandbox.wait()

    return run


class Sandbox:
    """Starts at once, and runs beside its maker."""

    def __init__(self, body, keeps_root=False):
        self._report = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._child = _fork(self._report, lambda: _enter(self._report, body, keeps_root))

    def wait(self):
        status, self._child = _status(self._child), None
        self._report.seek(0)
        if status:
            pytest.fail(self._report.read() or f"the sandbox ended with status {status}", pytrace=False)

    def close(self):
        if self._child:
            os.kill(self._child, signal.SIGKILL)
            _status(self._child)
        self._report.close()


def _enter(report, body, keeps_root):
    user, group = os.getuid(), os.getgid()
    maps = {"setgroups": "deny", "uid_map": f"0 {user} 1", "gid_map": f"0 {group} 1"}
    if keeps_root and user == 0:
        maps = {}
    assert _libc.unshare(_PID | _NET | (_USER if maps else 0)) == 0, os.strerror(ctypes.get_errno())
    for name, text in maps.items():
        Path("/proc/self", name).write_text(text)
    return _status(_fork(report, lambda: ip("link set lo up") or body()))


def _status(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _fork(report, body):
    if child := os.fork():
        return child
    status = 1
    try:
        _libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        status = body() or 0
    except BaseException:
        report.write(traceback.format_exc())
        report.flush()
    finally:
        os._exit(status)


def ip(*lines):
    subprocess.run([tool("ip"), "-batch", "-"], input="\n".join(lines), text=True, check=True)


def show(what):
    """What iproute2, not our own parser, reads from the kernel."""
    return json.loads(subprocess.check_output([tool("ip"), "-4", "-json", "-detail", "-N", *what.split()]) or "[]")


def transfer(source, target, address, size):
    """Send bytes over TCP from one namespace to an address in another, and return how many arrived."""
    with target.entered():
        listener = socket.create_server((address, 0))
    with listener, ThreadPoolExecutor(1) as pool:
        with source.entered():
            client = socket.create_connection(listener.getsockname(), timeout=20)
        with client, listener.accept()[0] as server:
            server.settimeout(20)
            received = pool.submit(lambda: len(server.makefile("rb").read()))
            client.sendall(bytes(size))
            client.shutdown(socket.SHUT_WR)
            return received.result()


async def until(condition, seconds=20.0):
    deadline = time.monotonic() + seconds
    while not (result := await _value(condition)):
        assert time.monotonic() < deadline, "the condition did not come true"
        await asyncio.sleep(0.01)
    return result


async def _value(condition):
    result = condition()
    return await result if asyncio.iscoroutine(result) else result
