"""Yin Zhang's Abilene files: the topology, and matrices of one line each."""

import numpy as np

from lab.errors import BadInput, quoted
from lab.formats.networks.draft import Draft, Edge, pair_directions
from lab.formats.tables.quantities import CAPACITY, RATE
from lab.formats.text.source import TextFile
from lab.formats.traffic.series import Series
from lab.model.traffic import Matrix
from routerd.config.units import KBPS, parse_amount, parse_number, parse_rate
from routerd.model.limits import MAX_NUMBER

_MBPS = 8 / 3e6
"""A value counts hundreds of bytes in five minutes."""
_ESTIMATES = 5
"""In the original layout, each measured value is followed by four estimates of it."""
_ORDER = ("ATLA-M5", *(f"{city}ng" for city in "ATLA CHIN DNVR HSTN IPLS KSCY LOSA NYCM SNVA STTL WASH".split()))  # noqa: SIM905
"""The routers of the published matrices, which name none."""


def read_network(file: TextFile) -> Draft:
    draft, section = Draft(file), ""
    arcs: list[Edge] = []
    unit = CAPACITY.bare_unit(file, KBPS)
    for number, line in file.lines():
        fields = line.split()
        with file.at(number):
            if line.lower() in ("router", "link"):
                section = line.lower()
            elif section and len(fields) < 4:
                columns = "name, city, latitude, longitude" if section == "router" else "from, to, capacity, weight"
                raise BadInput(f"expected {columns}, not {quoted(line)}; is the file cut off?")
            elif section == "router":
                lat, lon = parse_number(fields[-2], "latitude"), parse_number(fields[-1], "longitude")
                draft.add_router(number, fields[0], lat=lat, lon=lon)
            elif section == "link":
                capacity = parse_rate(" ".join(fields[2:-1]), "capacity", unit)
                arcs.append(Edge(number, fields[0], fields[1], capacity, parse_amount(fields[-1], "weight")))
                draft.router_id(number, fields[0])
                draft.router_id(number, fields[1])
                draft.add_link(arcs[-1], directed=True)
    if not arcs:
        raise file.error(file.last_line, "the file has no links; is it cut off?")
    for arc, back in pair_directions(arcs):
        if back is None and arc.source != arc.target:
            cause = f"no line leads back from {quoted(arc.target)} to {quoted(arc.source)}; is the file cut off?"
            raise file.error(arc.line, cause)
    return draft


def values_of(line: str) -> list[str]:
    """A spreadsheet saves them with commas or semicolons between."""
    if ";" in line:
        return line.replace(",", ".").strip("; ").split(";")
    fields = line.split()
    return line.replace(",", " ").split() if len(fields) == 1 or fields[0].endswith(",") else fields


def read_traffic(file: TextFile, series: Series) -> None:
    order = _router_order(series)
    cells, size = np.ix_(order, order), series.size
    expected = (size**2, _ESTIMATES * size**2)
    width, unit = 0, RATE.stated_in_comments(file) or file.units.of(RATE.name)
    for number, line in file.lines():
        fields = values_of(line)
        with file.at(number):
            if width and len(fields) != width:
                raise BadInput(f"{len(fields)} values, where earlier lines have {width}; is the file cut off?")
            if (width := len(fields)) not in expected:
                raise BadInput(
                    f"{width} values, but a matrix for {size} routers is a line of {expected[0]} or {expected[1]}, "
                    f"or {size} lines of {size}"
                )
            series.start()[cells] = _values(fields[:: width // size**2]).reshape(size, size) * float(unit or _MBPS)
    if unit is None:
        series.notices.append("read the values as hundreds of bytes in five minutes; if they are not, give --rate-unit")
    if width == expected[1]:
        series.notices.append("took the first of every five values, which is the measured one")


def _router_order(series: Series) -> list[int]:
    """The published routers by name, in whatever order the network lists them; any other network in its own order."""
    fitting = [series.names.fitting(name) for name in _ORDER]
    if series.size == len(_ORDER) and all(len(routers) == 1 for routers in fitting):
        return [routers[0] for routers in fitting]
    series.notices.append("the matrices name no routers; took them in the network's order")
    return list(range(series.size))


def _values(fields: list[str]) -> Matrix:
    try:
        values = np.array(fields, dtype=float)
        if values.min() >= 0 and values.max() <= MAX_NUMBER:
            return values
    except ValueError:
        pass
    return np.array([parse_amount(field, "value") for field in fields])  # slower, but it names the culprit
