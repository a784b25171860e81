"""What a campaign runs on: processes on this machine, or the user's Dask cluster. Workers need no shared files."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Generic, TypeVar

from lab.campaigns.cpus import usable_cpus
from lab.campaigns.pool import LocalPool, Shield
from lab.campaigns.pool import cause_of as cause_of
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
    if isinstance(client, LocalPool):
        yield from client.spread(work, tasks)
        return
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


@contextmanager
def connect(address: str | None, workers: int | None, shield: Shield = nullcontext) -> Iterator[Any]:
    """A client of the scheduler at `address`, or else local workers that end with it."""
    if address is None:
        with closing(LocalPool(workers or usable_cpus(), shield)) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ImportError:
        raise LabFailure("a cluster needs Dask: install routerd with its extra, as in pip install '.[sweep]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
