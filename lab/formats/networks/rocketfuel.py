"""Rocketfuel's maps. Weights and latencies come in two files, of which only the names say which is which."""

import re
from dataclasses import replace
from pathlib import Path

from lab.errors import BadInput, quoted
from lab.formats.networks.draft import Draft, Edge, pair_directions
from lab.formats.tables.quantities import DELAY
from lab.formats.text.limits import MAX_LINKS
from lab.formats.text.source import GivenUnits, TextFile, files_in, read_text
from lab.text import count
from routerd.config.units import NUMBER, parse_amount, parse_duration

CITY_LINE = re.compile(r"(\d+:\S.*?) -> (\d+:.*?\S)\s+(\S+)")
_CCH_LINE = re.compile(r"(\d+)\s+@(\S*)\s.*?->(.*)")
_COMPANIONS = ((".wt", ".lat"), ("weights", "latencies"))


def map_in(folder: Path) -> Path | None:
    """The one file that stands for the map in a folder."""
    for pattern in (r".*\.wt|.*weights\.intra", r".*\.lat|.*latencies\.intra"):
        found = [path for path in files_in(folder) if re.fullmatch(rf"({pattern})(\.gz)?", path.name)]
        if len(found) == 1:
            return found[0]
    return None


def is_router_map(file: TextFile, lines: list[str]) -> bool:
    """As against a plain list of edges with weights, which has neither the names of the files nor of the routers."""
    rows = [fields for line in lines if len(fields := line.split()) == 3 and NUMBER.fullmatch(fields[2])]
    is_named = re.search(r"\.(wt|lat|intra)(\.|$)|weights|latenc", Path(file.name).name)
    return 2 * len(rows) >= len(lines) and bool(is_named or any(re.search(r",\+|\w\+\w|^\d+:", row[0]) for row in rows))


def read_network(file: TextFile) -> Draft:
    """Either file brings in the other, so that both, and their folder, give the same network."""
    path = Path(file.name)
    is_latencies = bool(re.search(r"\.lat(\.|$)|latenc", path.name))
    other = _companion(path, is_latencies, file.units)
    weights, latencies = (other, file) if is_latencies else (file, other)
    leading = weights or file
    draft = Draft(leading, path.absolute().parent.name if file.stem in ("edges", "weights", "latencies") else "")
    if other:
        draft.notices += [*other.notices, f"took the {'weights' if is_latencies else 'delays'} from {other.name}"]
    elif not is_latencies and not re.search(r"\.wt(\.|$)|weight", path.name):
        draft.notices.append("took the numbers as weights; latencies go in a file named *.lat")
    arcs = _arcs(leading, is_latencies=weights is None)
    if weights and latencies:
        arcs = _with_delays(draft, arcs, _arcs(latencies, is_latencies=True))
    names = _names(arcs)
    for arc in arcs:
        for key in (arc.source, arc.target):
            if key not in draft.ids:
                draft.add_router(arc.line, key, names[key])
        draft.add_link(arc, directed=True)
    return draft


def read_cch(file: TextFile) -> Draft:
    """A raw router map: `id @place ... -> <neighbor> ... {-outsider} =name`. Negative ids are other networks'."""
    draft, arcs = Draft(file), []
    for number, line in file.lines():
        if router := _CCH_LINE.fullmatch(line):
            draft.add_router(number, router[1], router[2].replace("+", " ") + router[1])
            arcs += [Edge(number, router[1], neighbor) for neighbor in re.findall(r"<(\d+)>", router[3])]
        elif not line.startswith("-"):
            raise file.error(number, f"expected id @place ... -> <neighbor> ..., not {quoted(line)}")
    if outside := [arc for arc in arcs if arc.target not in draft.ids]:
        draft.notices.append(f"dropped {count(len(outside), 'link')} to routers that the file does not list")
    for arc in arcs:
        if arc.target in draft.ids:
            draft.add_link(arc, directed=True)
    return draft


def _companion(path: Path, is_latencies: bool, units: GivenUnits) -> TextFile | None:
    for weights, latencies in _COMPANIONS:
        own, other = (latencies, weights) if is_latencies else (weights, latencies)
        before, found, after = path.name.removesuffix(".gz").rpartition(own)
        for suffix in ("", ".gz"):
            if found and (companion := path.parent / f"{before}{other}{after}{suffix}").is_file():
                return read_text(companion, units)
    return None


def _arcs(file: TextFile, *, is_latencies: bool) -> list[Edge]:
    arcs: list[Edge] = []
    unit = DELAY.bare_unit(file) if is_latencies else DELAY.usual
    for number, line in file.lines():
        with file.at(number):
            if len(arcs) >= 2 * MAX_LINKS:
                raise BadInput(f"more than the limit of {MAX_LINKS:,} links")
            if city := CITY_LINE.fullmatch(line[:4096]):
                source, target, value = city.groups()
            elif len(fields := line.split()) == 3 and "->" not in fields:
                source, target, value = fields[0].replace("+", " "), fields[1].replace("+", " "), fields[2]
            else:
                raise BadInput(f"expected two routers and a number, not {quoted(line)}; is the file cut off?")
            if is_latencies:
                arcs.append(Edge(number, source, target, delay=parse_duration(value, "latency", unit)))
            else:
                arcs.append(Edge(number, source, target, weight=parse_amount(value, "weight")))
    # The maps list every link both ways, so a last line without its end, after a link without its way back, is a cut.
    paired = [back is not None for _, back in pair_directions(arcs)]
    if any(paired) and not all(paired) and not file.text.endswith("\n"):
        raise file.error(file.last_line, "some links lack their way back; is the file cut off?")
    return arcs


def _with_delays(draft: Draft, weighted: list[Edge], timed: list[Edge]) -> list[Edge]:
    delays = {(arc.source, arc.target): arc.delay for arc in timed}
    known = {(arc.source, arc.target) for arc in weighted}
    if untimed := known - delays.keys():
        draft.notices.append(f"the latencies lack {count(len(untimed), 'line')} that the weights have")
    unweighted = [replace(arc, line=None) for arc in timed if (arc.source, arc.target) not in known]
    return [replace(arc, delay=delays.get((arc.source, arc.target))) for arc in weighted] + unweighted


def _names(arcs: list[Edge]) -> dict[str, str]:
    """Cities lose their AS number where all have the same."""
    keys = {key for arc in arcs for key in (arc.source, arc.target)}
    systems = {match[0] if (match := re.match(r"\d+:", key)) else "" for key in keys}
    prefix = systems.pop() if len(systems) == 1 else ""
    return {key: key.removeprefix(prefix) for key in keys}
