"""Power models by name, or from a user's YAML file."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, structs

from lab.errors import BadInput, quoted, suggestion
from lab.formats.text.source import exists, nearest_file, read_text
from lab.formats.text.yaml import load_yaml
from lab.model.power import MODELS, CardClass, PowerModel, Scaling
from routerd.config.document import Document
from routerd.config.units import Mbps
from routerd.model.config import Amount


class _Card(Struct):
    up_to: Annotated[Mbps, Meta(ge=1e-6)]
    watts: Amount


class _File(Struct):
    name: str | None = None
    base: str = "linecard"
    cards: Annotated[list[_Card], Meta(min_length=1)] | None = None
    port_watts: Amount | None = None
    chassis_watts: Amount | None = None
    module_watts: Amount | None = None
    modules: Annotated[list[_Card], Meta(min_length=1)] | None = None
    picojoules_per_bit: Amount | None = None
    scaling: Scaling | None = None
    rates: Annotated[int, Meta(ge=1, le=1000)] | None = None
    fixed_share: Annotated[float, Meta(ge=0, le=1)] | None = None


def read_power(spec: str | Path = "linecard") -> PowerModel:
    if isinstance(spec, str) and spec in MODELS:
        return MODELS[spec]
    if not exists(spec):
        hint = suggestion(str(spec), MODELS) or nearest_file(Path(spec)) or f"; the models are {', '.join(MODELS)}"
        raise BadInput(f"no power model or file named {str(spec)!r}{hint}")
    file = read_text(spec)
    return _model(load_yaml(file), file.stem)


def _model(document: Document, name: str) -> PowerModel:
    file = document.read(_File)
    if file.base not in MODELS:
        raise document.error(["base"], f"unknown power model {quoted(file.base)}{suggestion(file.base, MODELS)}")
    changes = {key: value for key, value in structs.asdict(file).items() if value is not None}
    changes.pop("base")
    if changes.pop("cards", None) and file.cards:
        if file.port_watts is not None:
            raise document.error(["port_watts"], "give either cards or port_watts, not both")
        changes |= {"classes": _classes(document, "cards", file.cards), "port_watts": None}
    if file.modules and file.module_watts is not None:
        raise document.error(["module_watts"], "give either modules or module_watts, not both")
    if file.modules or file.module_watts is not None:
        changes["modules"] = _classes(document, "modules", file.modules or [])
    return structs.replace(MODELS[file.base], **{"name": name} | changes)


def _classes(document: Document, key: str, given: list[_Card]) -> tuple[CardClass, ...]:
    if len({each.up_to for each in given}) < len(given):
        raise document.error([key], f"two {key} have the same up_to")
    return tuple(CardClass(each.up_to, each.watts) for each in sorted(given, key=lambda each: each.up_to))
