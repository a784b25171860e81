"""The Dask cluster that a campaign runs on: the user's own, or a local one. Workers need no shared files."""

import itertools
import logging
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Generic, TypeVar

from lab.campaigns.cpus import usable_cpus
from lab.errors import BadInput, LabFailure
from routerd.runtime.registry import resolve_scheme, scheme_file

T = TypeVar("T")
K = TypeVar("K")

_CONNECT_SECONDS = 15
_QUEUED = 256
"""Tasks handed to the scheduler at a time, each with its own copy of the traffic."""


class Parcel(Generic[T]):
    """A task's input, with the file of its scheme if it has one.

    Dask looks inside dataclasses and lists for futures, and rebuilds them. This it passes on as it is.
    """

    def __init__(self, content: T, scheme: str) -> None:
        self.content, self._scheme = content, scheme
        file = scheme_file(scheme)
        self._file = (file.path, file.source) if file else None

    @contextmanager
    def scheme(self) -> Iterator[str]:
        """Its name on this worker."""
        if self._file is None or _holds(*self._file):
            yield resolve_scheme(self._scheme)
            return
        with TemporaryDirectory() as scratch:  # another machine, or the file has been edited
            Path(scratch, self._file[0].name).write_bytes(self._file[1])
            yield str(Path(scratch, Path(self._scheme).name))


def _holds(path: Path, source: bytes) -> bool:
    try:
        return path.read_bytes() == source
    except OSError:
        return False


def spread(
    client: Any, work: Callable[[Parcel[T]], object], tasks: Iterable[tuple[K, Parcel[T]]]
) -> Iterator[tuple[K, Any]]:
    """Each task's key and its future, as it ends. The tasks of a worker that dies go to the others."""
    from distributed import as_completed

    waiting = iter(tasks)
    running: dict[Any, K] = {}
    arrivals = as_completed(loop=client.loop)
    while True:
        for key, parcel in itertools.islice(waiting, _QUEUED - len(running)):
            future = client.submit(work, parcel, pure=False)
            running[future] = key
            arrivals.add(future)
        if not running:
            return
        future = next(arrivals)
        if future.cancelled():
            raise LabFailure("the cluster has gone; run the same command again to resume")
        yield running.pop(future), future


def cause_of(error: Exception) -> str:
    """Why a task gave no result."""
    return str(error) if isinstance(error, BadInput | LabFailure) else f"{type(error).__name__}: {error}"


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or else of a local cluster that ends with it."""
    try:
        from distributed import Client
    except ImportError:
        raise LabFailure("a cluster needs Dask: install routerd with its extra, as in pip install '.[sweep]'") from None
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
