"""Routers and interfaces as monitoring systems name them: `a.example.net:9100`, `{instance="a", device="eth1"}`."""

import re
from collections import defaultdict
from collections.abc import Sequence

from lab.errors import BadInput, quoted
from lab.formats.tables import headings
from lab.formats.text.names import Names

_SCHEME_OR_PORT = re.compile(r"^\w+://|:\d{1,5}(/\w*)?$")
_LABEL = re.compile(r"""(\w{1,80})\s*(?:=|: )\s*(?:"([^"]*)"|([^,"}\s]+))""")
_LEGEND = re.compile(r"([^\s:]+(?::\d+)?)[\s:|–-]*[\s:]([A-Za-z][^\s:]*\d)(?:[\s:|–-]*[\s:](.+))?")
_BRACES = re.compile(r"\{[^{}]*\}")


class HostNames(Names):
    """A name may have a domain or a port that the network's lacks, or lack the domain that it has."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self._without_domain: defaultdict[str, list[int]] = defaultdict(list)
        for router, name in enumerate(names):
            for short in _shortened(name):
                self._without_domain[short.casefold()].append(router)
        self._domains: dict[int, str] = {}

    def fitting(self, name: str) -> list[int]:
        host = _host(name)
        for spelling in (name, host, *_shortened(host)):
            if routers := super().fitting(spelling):
                return routers
        return self._without_domain.get(host.casefold(), [])

    def __getitem__(self, name: str) -> int:
        router, host = super().__getitem__(name), _host(name).casefold()
        if _shortened(host) and not super().fitting(host):
            other = self._domains.setdefault(router, host)
            if not f"{other}.".startswith(f"{host}.") and not host.startswith(f"{other}."):
                both = f"{quoted(other)} and {quoted(host)} both fit the router {quoted(self._names[router])}"
                raise BadInput(f"{both}; give it its whole name in the network's file")
        return router


def _host(name: str) -> str:
    return _SCHEME_OR_PORT.sub("", name).strip("[]").rstrip(".")


def _shortened(host: str) -> list[str]:
    """Without ever more of its domain. An address has none."""
    labels = host[:255].split(".")
    return [".".join(labels[:kept]) for kept in range(len(labels) - 1, 0, -1)] if labels[-1][:1].isalpha() else []


def series_of(text: str, names: Names) -> tuple[str, str, str] | None:
    """The measure, the router and the interface of a series with labels, as Prometheus and InfluxDB write it."""
    labels = {key: in_quotes or bare for key, in_quotes, bare in _LABEL.findall(text[:2000])}
    keys = list(labels)
    routers = [keys[found.index] for found in headings.find_all(headings.HOST, keys)]
    router = next((key for key in routers if names.fitting(labels[key])), routers[0] if routers else None)
    interfaces = [keys[found.index] for found in headings.find_all(headings.PORT, keys) if keys[found.index] != router]
    if router is None or not interfaces:
        return None
    outside = _BRACES.sub("", text).strip() if "{" in text else ""
    return labels.get("__name__") or labels.get("_field") or outside, labels[router], labels[interfaces[0]]


def legend_of(text: str, names: Names) -> tuple[str, str, str] | None:
    """The same, from a dashboard's legend such as `a - eth1 out`."""
    legend = _LEGEND.fullmatch(text[:300])
    return (legend[3] or "", legend[1], legend[2]) if legend and names.fitting(legend[1]) else None
