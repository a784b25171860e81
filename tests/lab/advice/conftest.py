import json

import pytest

from lab.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """`routerlab advise` with a brief search, in an empty folder: its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def advise(*arguments):
        brief = [] if "--scheme" in arguments else ["--set", "time_limit=0.1"]
        return main(["advise", *map(str, arguments), *brief]), *capsys.readouterr()

    return advise


@pytest.fixture
def advised(run):
    """The same, for its JSON."""

    def advise(*arguments):
        status, out, err = run(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return advise
