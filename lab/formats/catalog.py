"""Inputs that have names: the bundled ones, and topohub's networks."""

import json
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from lab.errors import BadInput, suggestion
from lab.formats.networks import native, nodelink
from lab.formats.networks.draft import Draft
from lab.formats.text.source import GivenUnits, TextFile, some

_BUNDLED = Path(__file__).parents[2] / "topologies"
"""Found by its place beside `lab`. An import would take a user's own `topologies.py` in its stead."""
_GROUPS = {"zoo": "topozoo", "sndlib": "sndlib", "gabriel": "gabriel", "backbone": "backbone", "caida": "caida"}
"""topohub's folders, by our prefix."""
_PREFIXES = {folder: prefix for prefix, folder in _GROUPS.items()} | {prefix: prefix for prefix in _GROUPS}


@cache
def bundled(folder: str = "") -> dict[str, Path]:
    """The networks by name, or the files of a folder among them, such as `scenarios`."""
    return {file.stem: file for file in sorted((_BUNDLED / folder).glob("*.yaml"))}


@cache
def topohub() -> dict[str, Traversable]:
    data = resources.files("topohub") / "data"
    return {
        f"{prefix}:{name}": file for prefix, folder in _GROUPS.items() for name, file in _below(data / folder).items()
    }


def is_topohub_name(spec: str) -> bool:
    prefix, colon, _ = spec.partition(":")
    return bool(colon) and prefix.lower() in _PREFIXES


def read_bundled(name: str) -> Draft:
    return native.read_network(TextFile(name, bundled()[name].read_text("utf-8")))


def read_topohub(spec: str, units: GivenUnits) -> Draft:
    name = _full_name(spec)
    data = json.loads(topohub()[name].read_bytes())
    if name.startswith("sndlib:"):
        # Many of these are drawn in pixels, which topohub measures as degrees. The coordinates give the true ones.
        for edge in data["edges"]:
            edge.pop("dist", None)
    draft = nodelink.draft_of(TextFile(name, "", units=units), data)
    draft.forget_ignored()  # topohub's own statistics
    draft.name = name.partition(":")[2] if name.startswith(("zoo:", "sndlib:")) else name
    return draft


def _full_name(spec: str) -> str:
    prefix, _, rest = spec.partition(":")
    prefix = _PREFIXES[prefix.lower()]
    group = [name for name in topohub() if name.startswith(f"{prefix}:")]
    by_folded = {name.casefold(): name for name in group}
    if prefix == "caida":
        # An AS number alone means its latest snapshot.
        by_folded |= {f"caida:{name.rpartition('/')[2]}": name for name in group}
    if name := by_folded.get(f"{prefix}:{rest}".casefold()):
        return name
    hint = suggestion(rest, (name.partition(":")[2] for name in group)).replace(" '", f" '{prefix}:")
    raise BadInput(f"topohub has no network {spec!r}{hint or f'; it has {some(group)}'}")


def _below(folder: Traversable) -> dict[str, Traversable]:
    found: dict[str, Traversable] = {}
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            found |= {f"{entry.name}/{name}": file for name, file in _below(entry).items()}
        elif entry.name.endswith(".json"):
            found[entry.name.removesuffix(".json")] = entry
    return found
