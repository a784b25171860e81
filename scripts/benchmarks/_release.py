"""The last release's own benchmarks, so that a ratio to it comes from one run on one machine."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lab.errors import LabFailure
from scripts import upgrade


def released_row(module: str, function: str, *arguments: str | Path) -> dict[str, Any]:
    """Call a function of one of its benchmarks, in a process of its own."""
    program = (
        "import asyncio, inspect, json; from pathlib import PosixPath; "
        f"from scripts.benchmarks.{module} import {function}; row = {function}(*{arguments!r}); "
        "print(json.dumps(asyncio.run(row) if inspect.iscoroutine(row) else row))"
    )
    with TemporaryDirectory() as folder:
        tree = upgrade.install(upgrade.RELEASE, Path(folder))
        environment = os.environ | {"PYTHONPATH": str(tree)}
        done = subprocess.run([sys.executable, "-c", program], cwd=tree, env=environment, stdout=subprocess.PIPE)
    if done.returncode:
        raise LabFailure(f"the release's benchmark {module} failed")
    row: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return row
