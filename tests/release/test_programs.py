"""Programs and scripts that were written for the release keep working."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release import surface

RELEASED = json.loads((Path(__file__).with_name("stored") / "surface.json").read_bytes())


def accepts_every_call(new, old):
    positional = [each for each in old if each[1].startswith("POSITIONAL")]
    if [each[0] for each in new[: len(positional)]] != [each[0] for each in positional]:
        return False
    added = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        new_kind, new_default = added.pop(name, (None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, new_default):
            return False
    return all(default is not None or kind.startswith("VAR") for kind, default in added.values())


@pytest.mark.parametrize(
    ("new", "accepts"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, accepts):
    assert accepts_every_call(surface.signature(new), surface.signature(lambda a, b=1: 0)) is accepts


def test_public_names_take_the_same_calls():
    names = surface.names()
    assert not RELEASED["names"].keys() - names.keys()
    assert not [name for name, old in RELEASED["names"].items() if old and not accepts_every_call(names[name], old)]


def test_schemes_keep_their_defaults():
    defaults = surface.scheme_defaults()
    for scheme, released in RELEASED["schemes"].items():
        assert {key: defaults[scheme][key] for key in released} == released


def test_commands_keep_their_arguments_and_flags():
    commands = surface.commands()
    for name, released in RELEASED["commands"].items():
        command = commands[name]
        assert not released["flags"].items() - command["flags"].items(), name
        assert command["arguments"] >= released["arguments"] and command["required"] <= released["required"], name


def test_log_events_keep_their_names():
    assert not set(RELEASED["events"]) - set(surface.log_events())


def test_the_released_example_passes_its_own_tests(release, tmp_path):
    """A scheme and tests as a user wrote them then: an entry point, the scheme API and the fixture."""
    example = shutil.copytree(release / "examples" / "backbone", tmp_path / "backbone")
    metadata = example / "backbone-0.1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: backbone\nVersion: 0.1.0\n")
    (metadata / "entry_points.txt").write_text("[routerd.schemes]\nbackbone = backbone:Backbone\n")
    command = [sys.executable, "-m", "pytest", "--lab-backend=sim"]
    ended = subprocess.run(command, cwd=example, capture_output=True, text=True)
    assert ended.returncode == 0 and "2 passed" in ended.stdout, ended.stdout + ended.stderr
