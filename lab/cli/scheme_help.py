"""Each scheme's parameters for `--help`, read from their types, so that a plugin's appear with no further work."""

from collections.abc import Iterator

from msgspec import NODEFAULT, inspect

from routerd.runtime.registry import find_scheme, scheme_names


def scheme_help(chosen: str | None = None) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """A heading for each scheme, and under it each parameter with its meaning. A `chosen` file comes last."""
    for name in dict.fromkeys([*scheme_names(), *filter(None, [chosen])]):
        heading = f"Parameters of --scheme {name}"
        try:
            shape = inspect.type_info(find_scheme(name).parameter_type)
        except Exception as error:  # one broken scheme must not take the help away
            yield heading, [("(unknown)", str(error))]
            continue
        if isinstance(shape, inspect.StructType) and shape.fields:
            yield heading, [_row(field) for field in shape.fields]
        else:
            yield heading, [("(none)", "")]


def _row(field: inspect.Field) -> tuple[str, str]:
    default = "" if field.default is NODEFAULT else f"[default: {_spelled(field.default)}]"
    match field.type:
        case inspect.Metadata(extra={"network": value}):
            default = f"[default: {_spelled(field.default)}; {_spelled(value)} with --timing network]"
    return f"{field.name}={_values(field.type)}", f"{_description(field.type)}  {default}".strip()


def _description(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata(extra_json_schema={"description": str(text)}):
            return text
        case inspect.UnionType():
            return " ".join(filter(None, map(_description, kind.types)))
    return ""


def _values(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata():
            return _values(kind.type)
        case inspect.UnionType():
            return "|".join(map(_values, kind.types))
        case inspect.LiteralType():
            return "|".join(map(_spelled, kind.values))
        case inspect.EnumType():
            return "|".join(_spelled(member.value) for member in kind.cls)
    plain = {inspect.BoolType: "true|false", inspect.NoneType: "none", inspect.IntType: "N", inspect.FloatType: "X"}
    return plain.get(type(kind), "VALUE")


def _spelled(value: object) -> str:
    """As it would be typed after `--set`."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(getattr(value, "value", value))
