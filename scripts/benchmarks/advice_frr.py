"""changes.txt, typed into FRR routers with SPF delays of 0 to 300 ms: the fixed plan and its way back."""

import json
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from lab.cli.main import main
from scripts.benchmarks._frr_trial import trial
from scripts.figures import Report

_RING = [("a", "b", 10), ("b", "c", 10), ("c", "d", 12), ("d", "e", 10), ("e", "f", 14), ("f", "g", 10), ("g", "a", 10)]
_CHORDS = [("a", "d", 11), ("b", "f", 12)]


def run(report: Report) -> None:
    rows = []
    for protocol in ("OSPF",) if report.quick else ("OSPF", "IS-IS"):
        with tempfile.TemporaryDirectory() as folder:
            outcome = trial(*advised(Path(folder), len(_CHORDS)), protocol, hurried=report.quick)
        rows.append({"protocol": protocol, **outcome._asdict()})
    report.table("Advice typed into FRR", rows)


def advised(folder: Path, links: int) -> tuple[Path, Path]:
    """A ring with two exits and as many chords as `links`, and the changes that put those to sleep."""
    network = folder / "network.yaml"
    described = [
        {"ends": [near, far], "weight": cost, "interfaces": [f"to-{far}", f"to-{near}"]}
        for near, far, cost in _RING + _CHORDS[:links]
    ]
    network.write_text(json.dumps({"exits": ["a", "e"], "links": described}))
    options = ["--traffic", "gravity:0.05", "--set", "max_stretch=5", "--out", str(folder)]
    with redirect_stdout(StringIO()):
        assert main(["advise", str(network), *options]) == 0
    return network, folder / "changes.txt"
