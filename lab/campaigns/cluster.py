"""The Dask cluster that a sweep runs on: the user's own, or a local one."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from lab.campaigns.cpus import usable_cpus
from lab.errors import BadInput, LabFailure

_CONNECT_SECONDS = 15


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or else of a local cluster that ends with it."""
    try:
        from distributed import Client
    except ImportError:
        raise LabFailure("a sweep needs Dask: install routerd with its extra, as in pip install '.[sweep]'") from None
    with ExitStack() as stack:
        target = address or stack.enter_context(_local_cluster(workers))
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BadInput(f"no Dask scheduler answers at {address}: {error}") from None
        yield stack.enter_context(client)


def _local_cluster(workers: int | None) -> Any:
    """Its workers inherit a mask that hides the terminal's Ctrl-C, at which each would print a traceback."""
    from distributed import LocalCluster

    resource_tracker.ensure_running()  # started later, it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return LocalCluster(
            n_workers=workers or usable_cpus(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
