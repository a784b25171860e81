import asyncio
import json
import socket
import stat

import pytest

from routerd.daemon.control import MAX_CLIENTS, MAX_REQUEST, ControlError, listen, query


async def echo(request):
    if request.show == "crash":
        raise KeyError("a scheme's bug")
    return {"topic": request.show, "bulk": "x" * 1_000_000}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "control"


async def test_only_the_owner_may_connect_and_the_path_may_be_long(tmp_path):
    path = tmp_path / ("folder" * 30) / ("socket" * 30)
    async with listen(path, echo):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert await query(path, "routes") == {"topic": "routes", "bulk": "x" * 1_000_000}
    with pytest.raises(ControlError, match="no daemon answers"):
        await query(path, "routes")
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    "line",
    [
        b"\xff",
        b"[]",
        b'{"show": 1}',
        b'{"run": "x"}',
        b'{"rate_scale": -1}',
        b'{"show": "crash"}',
        b" " * (MAX_REQUEST + 9),
    ],
    ids=lambda line: ascii(line[:20]),
)
async def test_a_bad_request_gets_an_error_and_does_no_harm(path, line):
    async with listen(path, echo):
        reader, writer = await asyncio.open_unix_connection(path.name)
        writer.write(line + b"\n")
        assert list(json.loads(await reader.readline())) == ["error"]
        writer.close()
        assert (await query(path, "power"))["topic"] == "power"


async def test_clients_are_bounded(path):
    async with listen(path, echo):
        idle = [await asyncio.open_unix_connection(path.name) for _ in range(MAX_CLIENTS)]
        with pytest.raises(ControlError):
            await query(path, "routes")
        for reader, writer in idle:
            writer.write_eof()
            await reader.read()
            writer.close()
        assert await query(path, "routes")


async def test_only_a_dead_daemons_socket_is_replaced(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(path.name)
    async with listen(path, echo):
        with pytest.raises(OSError, match="another process listens"):
            await listen(path, echo).__aenter__()
        assert await query(path, "routes")
    path.write_text("precious")
    with pytest.raises(OSError, match="no socket"):
        await listen(path, echo).__aenter__()
    assert path.read_text() == "precious"
