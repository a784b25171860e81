"""Forks one routerd for each pair of arguments, a namespace and a configuration, as a lab does.

It imports nothing of the lab, and prints the monotonic time at which its imports were done.
"""

import ctypes
import gc
import os
import signal
import sys
import time
from pathlib import Path

from scripts.benchmarks._peers import sampler


def main() -> None:
    gc.disable()  # imports leave little to collect
    from routerd.daemon.config import parse_dumped
    from routerd.daemon.service import preload, serve
    from routerd.daemon.start_barrier import StartBarrier

    preload("spf")
    gc.freeze()
    gc.enable()
    print(time.monotonic(), flush=True)
    setns = ctypes.CDLL(None).setns
    barrier = StartBarrier()
    for namespace, config in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        if os.fork() == 0:
            if setns(os.open(namespace, os.O_RDONLY), 0):
                sys.exit(f"cannot join {namespace}")
            sampler.arm(config + sampler.SUFFIX)
            os._exit(serve(parse_dumped(Path(config).read_bytes()), prepared=barrier.wait))
        barrier.note_fork()
    barrier.open()
    signal.pause()


if __name__ == "__main__":
    main()
