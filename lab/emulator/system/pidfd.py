"""Processes held by descriptor. Pythons built for old systems, such as conda's, lack `os.pidfd_open`."""

import ctypes
import os

_SEND_SIGNAL, _OPEN = 424, 434
"""The numbers of pidfd_send_signal(2) and pidfd_open(2), which the common architectures share."""

_libc = ctypes.CDLL(None, use_errno=True)


def open_process(pid: int) -> int:
    """The descriptor becomes readable when the process ends, and never stands for a later one with its id."""
    return _call(_OPEN, pid, 0)


def send_signal(descriptor: int, number: int) -> None:
    _call(_SEND_SIGNAL, descriptor, number, 0, 0)


def _call(*arguments: int) -> int:
    result: int = _libc.syscall(*map(ctypes.c_long, arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
