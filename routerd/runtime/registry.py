"""Finds schemes by name or by file, and imports only the one asked for."""

import hashlib
from collections.abc import Mapping
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import msgspec

from routerd.model.timing import TimingName
from routerd.protocol.codec import pack
from routerd.runtime import user_files
from routerd.runtime.scheme import Parameters, Scheme

ENTRY_POINT_GROUP = "routerd.schemes"

_BUILT_IN = {
    "spf": "Spf",
    "speed": "Speed",
    "gallager": "Gallager",
    "eate": "Eate",
    "greente": "GreenTe",
    "rod": "Rod",
    "hypnos": "Hypnos",
    "guarded": "Guarded",
    "resilient": "Resilient",
}


class SchemeError(ValueError):
    """An unknown scheme, or a parameter that it does not take."""


def scheme_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *sorted(_plugins())]))


def check_fits_ospf(name: str) -> None:
    """Raises `SchemeError` unless the scheme needs only shortest paths over the links that are awake."""
    scheme = find_scheme(name)
    if scheme.steers or scheme.forwarding is not Scheme.forwarding:
        cause = "it needs its own forwarding, and there OSPF makes every route"
        raise SchemeError(f"{name} cannot run beside FRR: {cause}; use resilient, guarded or hypnos")


def find_scheme(name: str) -> type[Scheme[Any]]:
    if name in _BUILT_IN:
        found = getattr(import_module(f"routerd.schemes.{name}"), _BUILT_IN[name])
    elif spec := user_files.split_spec(name):
        found = _in_file(*spec)
    elif plugin := _plugins().get(name):
        try:
            found = plugin.load()
        except Exception as error:
            raise SchemeError(f"scheme {name!r} could not be loaded from {plugin.value}: {error}") from error
    else:
        raise SchemeError(f"unknown scheme {name!r}; {_hint(name, scheme_names())}")
    if not (isinstance(found, type) and issubclass(found, Scheme)):
        raise SchemeError(f"scheme {name!r} is not a subclass of routerd.schemes.Scheme")
    return found


def resolve_scheme(name: str) -> str:
    """A name that holds in any folder. A scheme's file is read again, in case it has been edited."""
    if (spec := user_files.split_spec(name)) is None:
        return name
    _in_file(*spec, refresh=True)
    return f"{spec[0]}:{spec[1]}".removesuffix(":")


def scheme_file(name: str) -> user_files.UserFile | None:
    """Of a scheme that has been found. None for one that is installed."""
    spec = user_files.split_spec(name)
    return user_files.load(spec[0]) if spec else None


def scheme_digest(name: str) -> str:
    """It changes when a scheme's own file has been edited and read again. Empty for one that is installed."""
    file = scheme_file(name)
    return file.digest if file else ""


def _in_file(path: Path, member: str, refresh: bool = False) -> object:
    try:
        file = user_files.load(path, refresh=refresh)
        found = file.member(member) if member else file.only_subclass(Scheme)
    except user_files.UserFileError as error:
        raise SchemeError(str(error)) from error
    shape = getattr(found, "parameter_type", Parameters)
    if not (isinstance(shape, type) and issubclass(shape, Parameters)):
        raise SchemeError(f"{file.place_of('parameter_type')}: parameter_type must be a subclass of Parameters")
    return found


def parse_parameters(name: str, values: Mapping[str, object], timing: TimingName = "lab") -> Parameters:
    """Check a scheme's parameters. Values may be text, as they come from a command line.

    A field with `Meta(extra={"network": X})` has the default X under that timing.
    """
    shape = find_scheme(name).parameter_type
    known = list(shape.__struct_fields__)
    for key in values:
        if key not in known:
            raise SchemeError(f"{name} has no parameter {key!r}; {_hint(key, known)}")
    try:
        plain = {key: _unquote(value, shape, key) for key, value in values.items()}
        return msgspec.convert(_defaults_under(timing, shape) | plain, shape, strict=False)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).rstrip("`").partition(" - at `$.")
        if key not in values:
            raise SchemeError(f"{name}: {cause}") from None
        raise SchemeError(f"{name}: bad value {values[key]!r} for {key}: {_expected(shape, key) or cause}") from None
    except Exception as error:  # in a field's type, or in `__post_init__`
        raise SchemeError(f"the parameters of {name} cannot be read: {user_files.explain(error)}") from error


def fingerprint(name: str, parameters: Parameters) -> str:
    """Routers run their scheme only while all have the same fingerprint."""
    values = msgspec.to_builtins(parameters, builtin_types=(bytes,))
    if file := scheme_file(name):  # Each router may keep it in another place, but all must run the same code.
        name = f"{find_scheme(name).__name__} {file.digest}"
    return hashlib.blake2b(pack((name, values)), digest_size=6).hexdigest()


def _defaults_under(timing: TimingName, shape: type[Parameters]) -> dict[str, object]:
    return {
        field.name: meta.extra[timing]
        for field in msgspec.structs.fields(shape)
        for meta in get_args(field.type)
        if isinstance(meta, msgspec.Meta) and meta.extra and timing in meta.extra
    }


def _field_types(shape: type[Parameters], key: str) -> tuple[msgspec.inspect.Type, ...]:
    kind = msgspec.inspect.type_info(next(f.type for f in msgspec.structs.fields(shape) if f.name == key))
    kind = kind.type if isinstance(kind, msgspec.inspect.Metadata) else kind
    return kind.types if isinstance(kind, msgspec.inspect.UnionType) else (kind,)


def _unquote(value: object, shape: type[Parameters], key: str) -> object:
    """`none` is a choice of some parameters, and the absence of a value for others."""
    optional = msgspec.inspect.NoneType() in _field_types(shape, key)
    return None if optional and isinstance(value, str) and value.lower() == "none" else value


def _expected(shape: type[Parameters], key: str) -> str | None:
    for kind in _field_types(shape, key):
        if isinstance(kind, msgspec.inspect.LiteralType):
            return "choose from " + ", ".join(map(str, kind.values))
    return None


def _hint(name: str, known: list[str]) -> str:
    if close := get_close_matches(name.lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(known) if known else "it takes none"


def _plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
