"""Loose access to a YAML tree whose schema is another tool's."""

from typing import TypeAlias

from lab.errors import BadInput
from lab.formats.text.limits import MAX_ATTRIBUTES
from routerd.config.tree import Node

Values: TypeAlias = dict[str, str]
"""By names such as `ospf.cost`, which is also how netlab lets one write them. A list is joined with semicolons."""


def mapping(node: Node | None) -> dict[str, Node]:
    """A copy, from which keys may be taken."""
    return dict(node.value) if node and isinstance(node.value, dict) else {}


def items(node: Node | None) -> list[Node]:
    return [] if node is None or node.is_null else node.value if isinstance(node.value, list) else [node]


def take(entry: dict[str, Node], key: str) -> dict[str, Node]:
    """The mapping under a key, whether it is written as `key: {name: …}` or as `key.name: …`."""
    dotted = [name for name in entry if name.startswith(f"{key}.")]
    return mapping(entry.pop(key, None)) | {name.removeprefix(f"{key}."): entry.pop(name) for name in dotted}


def sections(entry: dict[str, Node]) -> dict[str, dict[str, Node]]:
    """Each key's mapping, likewise."""
    found: dict[str, dict[str, Node]] = {}
    for key, node in entry.items():
        name, _, rest = key.partition(".")
        found.setdefault(name, {}).update({rest: node} if rest else mapping(node))
    return found


def flat(entry: dict[str, Node]) -> Values:
    values: Values = {}
    for key, node in entry.items():
        if isinstance(node.value, dict) and node.value:
            values |= {f"{key}.{name}": text for name, text in flat(node.value).items()}
        else:
            values[key] = ";".join(item.value for item in items(node) if isinstance(item.value, str))
    return values


def top(entry: dict[str, Node]) -> Values:
    """As `flat`, but an inner mapping counts as one key: most say how to run the lab, and not what the network is."""
    plain = {key: node for key, node in entry.items() if not isinstance(node.value, dict)}
    return dict.fromkeys(sorted(entry.keys() - plain.keys()), "...") | flat(plain)


def under(values: Values, key: str) -> Values:
    return {name.removeprefix(f"{key}."): text for name, text in values.items() if name.startswith(f"{key}.")}


def listed(values: Values, key: str) -> list[str]:
    """The items of a list, or the keys of a mapping."""
    names = [*values.get(key, "").split(";"), *(name.partition(".")[0] for name in under(values, key))]
    return list(dict.fromkeys(filter(None, names)))


def is_true(values: Values, key: str) -> bool:
    """Both tools read YAML 1.1."""
    return values.get(key, "").lower() in ("true", "yes", "on")


def is_false(values: Values, key: str) -> bool:
    return values.get(key, "").lower() in ("false", "no", "off")


def shared(values: Values) -> Values:
    """Those of a group, which are copied for each of its members."""
    if len(values) > MAX_ATTRIBUTES:
        raise BadInput(f"this group has more than the limit of {MAX_ATTRIBUTES:,} attributes")
    return values
