"""REPETITA's `.graph` and `.demands`: counted sections of rows that refer to routers by index."""

import re
from collections.abc import Iterator

from lab.errors import BadInput, quoted
from lab.formats.networks.draft import Draft, Edge
from lab.formats.tables.quantities import CAPACITY, DELAY, RATE
from lab.formats.text.source import TextFile
from lab.formats.traffic.series import Series
from routerd.config.units import KBPS, MICROSECONDS, parse_amount, parse_duration, parse_number, parse_rate

_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay", "DEMANDS": "label src dest bw"}


def read_network(file: TextFile) -> Draft:
    draft = Draft(file)
    capacity_unit, delay_unit = CAPACITY.bare_unit(file, KBPS), DELAY.bare_unit(file, MICROSECONDS)
    for number, section, fields in _rows(file, "NODES", "EDGES"):
        with file.at(number):
            if section == "NODES":
                lon, lat = parse_number(fields[1], "x"), parse_number(fields[2], "y")
                known = lat or lon  # 0 0 stands for a place that is not known
                draft.add_router(number, str(len(draft.ids)), fields[0], lat if known else None, lon)
                continue
            source, target = (str(_index(field, len(draft.ids))) for field in fields[1:3])
            weight, capacity = parse_amount(fields[3], "weight"), parse_rate(fields[4], "bw", capacity_unit)
            delay = parse_duration(fields[5], "delay", delay_unit)
            draft.add_link(Edge(number, source, target, capacity, weight, delay), directed=True)
    return draft


def read_traffic(file: TextFile, series: Series) -> None:
    matrix, highest = series.start(), -1
    unit = RATE.bare_unit(file, KBPS)
    for number, _, fields in _rows(file, "DEMANDS"):
        with file.at(number):
            source, target = _index(fields[1], series.size), _index(fields[2], series.size)
            series.add(matrix, source, target, parse_rate(fields[3], "bw", unit))
            highest = max(highest, source, target)
    if 0 <= highest < series.size - 1:
        series.notices.append(f"the demands reach only the first {highest + 1} of {series.size} routers")


def _index(text: str, size: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) >= size:
        raise BadInput(f"unknown router {quoted(text)}: the network's are numbered 0 to {size - 1}")
    return int(text)


def _rows(file: TextFile, *sections: str) -> Iterator[tuple[int, str, list[str]]]:
    lines = file.lines()
    for section in sections:
        number, line = next(lines, (file.last_line, ""))
        if not (opening := re.fullmatch(rf"{section}\s+([0-9]{{1,9}})", line, re.IGNORECASE)):
            found = f", not {quoted(line)}" if line else "; is the file cut off?"
            raise file.error(number, f"expected {section} and a count{found}")
        columns, left = _COLUMNS[section].split(), int(opening[1])
        number, line = next(lines, (file.last_line, ""))
        if line.lower().split() != columns:
            raise file.error(number, f"expected the header {_COLUMNS[section]!r}, not {quoted(line)}")
        for done in range(left):
            number, line = next(lines, (file.last_line, ""))
            if len(fields := line.rsplit(None, len(columns) - 1)) < len(columns):
                raise file.error(number, f"{section} promises {left:,} rows but has {done:,}; is the file cut off?")
            yield number, section, fields
    for number, _ in lines:
        raise file.error(number, f"more rows than {sections[-1]} promises")
