import json
from dataclasses import dataclass

import pytest

from lab.cli.main import main


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def json_lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `routerlab` in this process, in an empty folder and with no lab up."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROUTERLAB_RUNTIME", str(tmp_path / ".runtime"))
    monkeypatch.delenv("ROUTERLAB_DEBUG", raising=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Ended(status, *capsys.readouterr())

    return run


@pytest.fixture
def triangle(tmp_path):
    """Its dear link can sleep."""
    path = tmp_path / "triangle.yaml"
    path.write_text(
        """
links:
  - {ends: [a, "[red]"], capacity: 1G, weight: 10}
  - {ends: ["[red]", ":smile:"], capacity: 1G, weight: 10}
  - {ends: [a, ":smile:"], capacity: 1G, weight: 15}
"""
    )
    return path
