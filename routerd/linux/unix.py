"""Unix sockets."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def short_name(path: Path) -> Iterator[str]:
    """A socket's address holds 107 bytes, and a path may be longer."""
    handle = os.open(path, os.O_PATH)
    try:
        yield f"/proc/self/fd/{handle}"
    finally:
        os.close(handle)


@contextmanager
def sole_daemon() -> Iterator[None]:
    """Such a name belongs to the network namespace, and ends with the process."""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind("\0routerd")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise OSError("another routerd runs in this network namespace") from None
        yield
