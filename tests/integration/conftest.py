import asyncio

import pytest

from lab.emulator import labs, take_down


@pytest.fixture
def runtime(tmp_path, monkeypatch):
    """A list of labs for this test alone. Whatever it leaves up is taken down."""
    folder = tmp_path / "runtime"
    monkeypatch.setenv("ROUTERLAB_RUNTIME", str(folder))
    monkeypatch.chdir(tmp_path)  # `down` leaves a run there.
    yield folder
    for lab in labs():
        asyncio.run(take_down(lab.name))


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "triangle.yaml"
    path.write_text("links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c], weight: 15}]\n")
    return path
