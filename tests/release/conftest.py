import shutil
from pathlib import Path

import pytest

from tests.lab.cli.conftest import cli  # noqa: F401

STORED = Path(__file__).with_name("stored")


@pytest.fixture(params=sorted(path.name for path in STORED.iterdir()))
def stored(request, tmp_path, monkeypatch):
    """Works in a copy of what a release wrote. `record.sh` made it; never edit it to make a test pass."""
    shutil.copytree(STORED / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
