"""Forks one routerd for each pair of arguments, a namespace and a configuration, as a lab does.

It prints the monotonic time at which its imports were done.
"""

import gc
import os
import signal
import sys
import time

from lab.emulator.namespaces import join
from routerd.daemon.config import load_config
from routerd.daemon.service import preload, serve

if __name__ == "__main__":
    preload("spf")
    gc.freeze()
    print(time.monotonic(), flush=True)
    gate, latch = os.pipe()  # all start together, or the first would take the processors from the forking
    for namespace, config in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        if os.fork() == 0:
            os.close(latch)
            os.read(gate, 1)
            join(namespace)
            os._exit(serve(load_config(config)))
    os.close(latch)
    signal.pause()
