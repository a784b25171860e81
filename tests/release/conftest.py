import shutil
from pathlib import Path

import pytest

from tests.lab.cli.conftest import cli  # noqa: F401


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Works in a copy of what the release wrote. `record.sh` made it; never edit it to make a test pass."""
    shutil.copytree(Path(__file__).with_name("stored"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
