"""The options by which `sweep` and `chaos` run on Dask."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Annotated, Any

import typer

from lab.cli.output.terminal import notice
from lab.cli.signals import defer_signals

ClusterOption = Annotated[str | None, typer.Option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="Run on a local cluster of this many workers.")
]


@contextmanager
def cluster_client(address: str | None, workers: int | None) -> Iterator[Any]:
    from lab.campaigns.cluster import connect

    with ExitStack() as stack:
        # Dask cannot close a local cluster that is half made. A wait for another's scheduler may be cut short.
        with nullcontext() if address else defer_signals():
            client = stack.enter_context(connect(address, workers))
        if address and not client.nthreads():
            notice(f"waiting for a worker to join {address}")
        yield client
