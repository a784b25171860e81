"""What each daemon said of itself as a run ended: an archive with a JSON file for each router and topic."""

import asyncio
import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from lab.backend import Backend
from lab.errors import BadInput, LabFailure, suggestion
from lab.files import whole_file
from lab.logs.files import plain
from lab.model.result_reader import read_result
from routerd.router.inspection import TOPICS

FILE_NAME = "routers.zip"
States = dict[str, bytes]
"""The archive's members, by name, compressed while they wait."""

_AT_ONCE = 4
"""Daemons that are asked together. More would keep a large lab's routers from their hellos."""
_LARGEST = 64 << 20


async def ask_routers(backend: Backend) -> States:
    waiting, states = iter(range(len(backend.deployment.network.routers))), {}

    async def ask_in_turn() -> None:
        for router in waiting:
            with suppress(BadInput, LabFailure):  # its daemon is not running, or does not answer
                for topic in TOPICS:
                    states[_member(router, topic)] = zlib.compress(
                        _spell(await backend.show(router, topic)).encode(), 1
                    )

    await asyncio.gather(*(ask_in_turn() for _ in range(_AT_ONCE)))
    return states


def write_final_state(states: States, folder: Path) -> None:
    with whole_file(folder / FILE_NAME) as draft, ZipFile(draft, "w") as archive:
        for name, packed in states.items():
            archive.writestr(ZipInfo(name), zlib.decompress(packed), ZIP_DEFLATED, compresslevel=1)


def read_final_state(folder: Path, router: str, topic: str) -> dict[str, Any]:
    names, file = read_result(folder).network.routers, folder / FILE_NAME
    if router not in names:
        raise BadInput(f"unknown router {router!r}{suggestion(router, names)}")
    try:
        with ZipFile(file) as archive:
            member = archive.getinfo(_member(names.index(router), topic))
            if member.file_size > _LARGEST:
                raise ValueError(f"{member.filename} is over the limit of {_LARGEST >> 20} MiB")
            state = json.loads(archive.read(member))
    except FileNotFoundError:
        raise BadInput(
            f"there is no {FILE_NAME} in {folder}: sweeps and version 0.1 do not keep the routers' state. "
            "`routerlab logs` tells what they did"
        ) from None
    except KeyError:
        raise BadInput(f"the daemon of {router!r} was not running, or did not answer, when the run ended") from None
    except (OSError, BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise BadInput(f"{file}: cannot be read: {error}") from None
    if not isinstance(state, dict):
        raise BadInput(f"{file}: not the state of a run's routers")
    return state


def _member(router: int, topic: str) -> str:
    return f"{router}/{topic}.json"


def _spell(state: dict[str, Any]) -> str:
    try:
        return json.dumps(state, default=plain)
    except (TypeError, ValueError, RecursionError) as error:  # a scheme may describe itself with anything
        return json.dumps({"error": f"this could not be written as JSON: {error}"})
