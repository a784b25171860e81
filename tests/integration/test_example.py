"""examples/backbone, as a package apart from ours that is found through its entry point."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "backbone"


@pytest.fixture
def python(tmp_path):
    """Runs a module with the example installed. The metadata is laid out by hand, as a build would need a network."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    metadata = tmp_path / "site" / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (metadata / "entry_points.txt").open("w") as file:
        for group, entries in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, entries.items()), sep="\n", file=file)
    environment = os.environ | {"PYTHONPATH": f"{metadata.parent}:{EXAMPLE}"}

    def run(*arguments):
        command = [sys.executable, "-m", *arguments]
        ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stdout + ended.stderr
        return ended.stdout

    return run


def test_its_own_tests_pass(python):
    """The cut is left to the simulator, where its recovery window takes no time."""
    output = python("pytest", EXAMPLE, "-c", os.devnull, "-pno:cacheprovider", "-vk", "sim or sleep")
    assert "load[mininet] PASSED" in output
    assert "3 passed" in output


def test_it_gets_help_a_report_and_chaos(python, tmp_path):
    assert "sleep_below=X" in python("lab.cli", "run", "--help")

    options = ("abilene", "--scheme", "backbone", "--set", "sleep_below=0.5", "--traffic", "gravity:0.1", "--sim")
    result = json.loads(python("lab.cli", "run", *options, "--step", "5", "--out", "out", "--json"))
    assert len(result["intervals"][0]["asleep"]) == result["summary"]["sleep_bound"] == 4
    assert "backbone" in (tmp_path / "out" / "report.html").read_text()

    hunt = json.loads(python("lab.cli", "chaos", *options, "--seeds", "0:2", "--json"))
    assert [(run["problems"], run["faults"] > 0) for run in hunt["runs"]] == [([], True)] * 2


def test_the_manual_shows_it_as_it_is():
    assert (EXAMPLE / "backbone.py").read_text() in (EXAMPLE.parents[1] / "docs" / "writing-schemes.md").read_text()
