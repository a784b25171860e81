"""The control socket, and its client. A request is one line of JSON, and so is its answer."""

import asyncio
import os
import socket
import stat
import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from routerd.daemon.log import encode_json
from routerd.linux.unix import short_name
from routerd.model.config import Name, Positive

MAX_REQUEST = 4096
MAX_CLIENTS = 16
PATIENCE = 10.0
"""Seconds that a client has to ask, and to read the answer."""

_T = TypeVar("_T")
_Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[_T]]


class ControlError(Exception):
    """The daemon could not be reached, or refused the request."""


class Refused(ControlError):
    """A reload was refused, and the daemon goes on as it was."""


class Request(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    show: Name | None = None
    rate_scale: Positive | None = None
    reload: bool | str = False
    """A path here is checked to be the daemon's own file."""
    with_scheme: bool = False
    """Whether that reload reads the scheme's own file again too."""


async def query(path: str | Path, topic: str, timeout: float = 5.0) -> dict[str, Any]:
    """What the daemon shows of a topic: see `routerd.router.inspection`."""
    return await _ask(Path(path), Request(show=topic), timeout)


async def set_rate_scale(path: str | Path, scale: float, timeout: float = 5.0) -> None:
    """Takes effect at the next sample."""
    await _ask(Path(path), Request(rate_scale=float(scale)), timeout)


async def reload(path: str | Path, file: Path, timeout: float = 30.0, with_scheme: bool = False) -> list[str]:
    """Have the daemon read its file again. Returns the keys that have changed."""
    request = Request(reload=str(file), with_scheme=with_scheme)
    return list((await _ask(Path(path), request, timeout))["changed"])


async def _ask(path: Path, request: Request, timeout: float) -> dict[str, Any]:
    try:
        async with asyncio.timeout(timeout):
            with short_name(path) as name:
                reader, writer = await asyncio.open_unix_connection(name)
            try:
                writer.write(encode_json(request) + b"\n")
                answer = msgspec.json.decode(await reader.read(), type=dict[str, Any])
            finally:
                writer.close()
    except TimeoutError:
        raise ControlError(f"the daemon at {path} did not answer within {timeout:g} s") from None
    except OSError as error:
        raise ControlError(f"no daemon answers at {path}: {error.strerror}") from None
    except msgspec.DecodeError:
        raise ControlError(f"the daemon at {path} hung up without an answer") from None
    if "result" not in answer:
        raise (Refused if answer.get("refused") else ControlError)(answer.get("error"))
    return dict(answer["result"])


@asynccontextmanager
async def listen(path: Path, answer: Callable[[Request], Awaitable[object]]) -> AsyncIterator[None]:
    """`answer` refuses a request by raising ControlError."""

    async def reply(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
        return await _reply(reader, answer) + b"\n" if _is_owner(writer) else b""

    server = await asyncio.start_unix_server(conversations(reply), sock=_bind(path), limit=MAX_REQUEST)
    try:
        yield
    finally:
        server.close()
        with suppress(OSError):
            path.unlink()  # noqa: ASYNC240


def conversations(reply: _Handler[bytes]) -> _Handler[None]:
    """A server's handler that sends each client one reply. It bounds their number, and the time that each may take."""
    clients: set[asyncio.StreamWriter] = set()

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            async with asyncio.timeout(PATIENCE):
                if len(clients) <= MAX_CLIENTS:
                    writer.write(await reply(reader, writer))
                    writer.close()
                    await writer.wait_closed()
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            clients.discard(writer)
            if writer.transport.get_write_buffer_size():
                writer.transport.abort()  # before Python 3.12 this raises if a close has already run its course
            writer.close()

    return converse


async def _reply(reader: asyncio.StreamReader, answer: Callable[[Request], Awaitable[object]]) -> bytes:
    try:
        line = await reader.readline()
    except ValueError:
        return encode_json({"error": f"a request is at most {MAX_REQUEST} bytes"})
    try:
        return encode_json({"result": await answer(msgspec.json.decode(line, type=Request))})
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        return encode_json({"error": f"bad request: {error}"})
    except Refused as error:
        return encode_json({"error": str(error), "refused": True})
    except ControlError as error:
        return encode_json({"error": str(error)})
    except Exception as error:  # a scheme's `describe` is anybody's code
        return encode_json({"error": f"the request failed: {error!r}"})


def _is_owner(writer: asyncio.StreamWriter) -> bool:
    credentials = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("=iII", credentials)[1] in (0, os.geteuid())


def _bind(path: Path) -> socket.socket:
    """The socket gets its name last, in one step, when it is already closed to others and listening."""
    listener = socket.socket(socket.AF_UNIX)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _check_vacant(path)
        os.fchmod(listener.fileno(), 0o600)
        with short_name(path.parent) as folder:
            draft = Path(folder, f".routerd-{os.urandom(6).hex()}")
            listener.bind(str(draft))
            listener.listen()
            draft.replace(path)
    except OSError as error:
        listener.close()
        raise OSError(f"the control socket {path} cannot be made: {error.strerror or error}") from None
    return listener


def _check_vacant(path: Path) -> None:
    """Only a dead daemon's socket may be replaced."""
    with suppress(FileNotFoundError, ConnectionRefusedError):
        if not stat.S_ISSOCK(path.lstat().st_mode):
            raise OSError("a file that is no socket has that name")
        with socket.socket(socket.AF_UNIX) as probe, short_name(path) as name:
            probe.settimeout(1)
            probe.connect(name)
        raise OSError("another process listens there")
