"""Whether a link's columns or keys say that it carries no routing."""

from collections.abc import Mapping

from lab.formats.tables.headings import DISABLED, ENABLED, PASSIVE, STATUS, fold

_YES = ("true", "yes", "y", "on", "1")
_NO = ("false", "no", "n", "off", "0")
_OUT_OF_USE = (
    *("down", "admindown", "administrativelydown", "lowerlayerdown", "notconnect", "notconnected", "offline"),
    *("disabled", "shutdown", "inactive", "passive", "planned", "decommissioned", "decommissioning"),
)
_IDLE_IF = {
    name: words
    for role, words in ((STATUS, _OUT_OF_USE), (ENABLED, _NO), (DISABLED, _YES), (PASSIVE, _YES))
    for name in role.names
}


def tells_status(heading: str) -> bool:
    return fold(heading) in _IDLE_IF


def why_idle(values: Mapping[str, str]) -> str:
    """Such as `status: down`. Nothing for a link that is in use."""
    idle = (f"{key}: {text}" for key, text in values.items() if fold(text) in _IDLE_IF.get(fold(key), ()))
    return next(idle, "")
