"""The options by which `sweep` and `chaos` run on several workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from lab.cli.output.terminal import notice
from lab.cli.signals import defer_signals

ClusterOption = Annotated[str | None, typer.Option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="Run this many workers on this machine.")
]


@contextmanager
def cluster_client(address: str | None, workers: int | None) -> Iterator[Any]:
    from lab.campaigns.cluster import connect

    with connect(address, workers, defer_signals) as client:
        if address and not client.nthreads():
            notice(f"waiting for a worker to join {address}")
        yield client
