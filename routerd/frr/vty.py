"""ospfd's command socket, as vtysh speaks to it. A command takes under a millisecond here, and 100 through vtysh."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from routerd.linux.unix import short_name

_END = b"\0\0\0"
"""Of an answer. One byte of status follows."""
_LONGEST_ANSWER = 256 << 20
_PLAIN_NAME = re.compile(r"\w[\w.@+-]*", re.ASCII)


class FrrError(OSError):
    """With a message for the user."""


def is_plain(interface: str) -> bool:
    """Whether FRR's command line is sure to take this name as one word, and as nothing else."""
    return bool(_PLAIN_NAME.fullmatch(interface))


class Vty:
    """It connects when it is first asked, and again after an error."""

    def __init__(self, folder: str | Path, patience: float) -> None:
        self.path, self._patience = Path(folder, "ospfd.vty"), patience
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def ask(self, command: str) -> str:
        with self._explained():
            async with asyncio.timeout(self._patience):
                if self._streams is None:
                    with short_name(self.path) as name:
                        self._streams = await asyncio.open_unix_connection(name, limit=_LONGEST_ANSWER)
                    await _exchange(*self._streams, "enable")
                return await _exchange(*self._streams, command)

    async def configure_interface(self, interface: str, command: str) -> None:
        if not is_plain(interface):
            raise FrrError(f"{interface!r} is not a name that can be given to FRR")
        for line in ("configure terminal", f"interface {interface}", command, "end"):
            await self.ask(line)

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams = None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """A command that has not been answered leaves the session in an unknown state, so it is given up."""
        is_answered = False
        try:
            yield
            is_answered = True
        except FrrError:
            raise
        except TimeoutError:
            raise FrrError(f"ospfd has not answered for {self._patience:g} s") from None
        except (FileNotFoundError, ConnectionRefusedError):
            raise FrrError(f"ospfd does not listen at {self.path}; start it, or set `frr.vty_socket`") from None
        except PermissionError:
            raise FrrError(f"{self.path} may not be opened; routerd must be in the group frrvty") from None
        except (OSError, EOFError, asyncio.LimitOverrunError):
            raise FrrError("ospfd has closed its socket") from None
        finally:
            if not is_answered:
                self.close()


async def _exchange(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, command: str) -> str:
    writer.write(command.encode() + b"\0")
    answer = (await reader.readuntil(_END)).removesuffix(_END).decode(errors="replace")
    if await reader.readexactly(1) != b"\0":
        raise FrrError(f"ospfd has refused `{command}`: {' '.join(answer.split())[:120]}")
    return answer
