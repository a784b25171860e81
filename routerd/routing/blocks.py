"""Large tables are worked out a few rows at a time.

Whole, each intermediate result would take megabytes of fresh pages, and faulting those in costs more than the sums.
"""

from collections.abc import Iterator

CELLS = 8192


def blocks(rows: int, width: int, cells: int = CELLS) -> Iterator[slice]:
    step = max(1, cells // max(1, width))
    return (slice(start, start + step) for start in range(0, rows, step))
