"""From what the user typed for --traffic to a series of matrices."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lab.errors import BadInput, quoted, suggestion
from lab.formats import catalog
from lab.formats.network_source import NetworkSource, read_network
from lab.formats.recognize import BARE_MATRIX, CSV, EDGE_LIST, NODE_LINK, recognize
from lab.formats.text.limits import MAX_GENERATED
from lab.formats.text.source import TextFile, exists, files_in, nearest_file, read_text, some
from lab.formats.traffic.csv_traffic import bare_matrices
from lab.formats.traffic.series import Series
from lab.formats.traffic.times import put_in_order
from lab.model import generators
from lab.model.network import Network
from lab.model.traffic import EXIT, Traffic
from lab.text import count
from routerd.config.limits import MAX_DEPTH
from routerd.config.units import parse_amount

GENERATORS = ("gravity", "diurnal", "pareto", "flows", "none")

_PROSE = re.compile(r"(readme|licen[cs]e|copying|notes).*|.*\.(md|html|pdf|png)|thumbs\.db|desktop\.ini|~\$.*", re.I)
_USAGE = "; the generators are gravity[:U], diurnal[:U], pareto[:U], flows:N[:U] and none"
_HIGHEST_PEAK = 10


@dataclass(frozen=True)
class TrafficSource:
    traffic: Traffic
    format: str
    notices: tuple[str, ...] = ()


def read_traffic(spec: str | Path | None, source: NetworkSource | Network, seed: int = 0) -> TrafficSource:
    """`spec` is a file, a folder or a generator. None is the network's own demands, or else `diurnal`."""
    if isinstance(source, Network):
        source = NetworkSource(source)
    if spec is None:
        return _default(source, seed)
    if isinstance(spec, str) and spec.partition(":")[0] in GENERATORS:
        return _generate(spec, source.network, seed)
    series = Series(source.whole or source.network, source.units)
    if exists(spec):
        format_name = _read_folder(Path(spec), series) if Path(spec).is_dir() else _read_file(spec, series)
    elif catalog.is_topohub_name(str(spec)):
        format_name = _borrow_demands(spec, series)
    else:
        hint = suggestion(str(spec).partition(":")[0], GENERATORS) or nearest_file(Path(spec))
        raise BadInput(f"no traffic file or generator named {str(spec)!r}{hint or _USAGE}")
    whole = series.finish()
    traffic = source.on_kept_routers(whole)
    if np.count_nonzero(traffic.matrices) < np.count_nonzero(whole.matrices):
        series.notices.append("dropped the traffic of the routers outside the largest part")
    notices = [*series.notices, *_remarks(source.network, traffic)]
    return TrafficSource(traffic, format_name, tuple(dict.fromkeys(notices)))


def _default(source: NetworkSource, seed: int) -> TrafficSource:
    peak = f"a peak utilization of {generators.DEFAULT_UTILIZATION:.0%}"
    if source.demands is None:
        made = _generate("diurnal", source.network, seed)
        return TrafficSource(made.traffic, made.format, (f"no traffic given; made up a day with {peak}", *made.notices))
    traffic, notices = source.demands, _remarks(source.network, source.demands)
    if not source.has_capacities:
        traffic = generators.scaled_to_peak(source.network, traffic, generators.DEFAULT_UTILIZATION)
        notices.append(f"the network has no capacities of its own; scaled its demands to {peak}")
    return TrafficSource(traffic, "the network's own", tuple(notices))


def _generate(spec: str, network: Network, seed: int) -> TrafficSource:
    name, *arguments = spec.split(":")
    size = len(network.routers)
    flows = arguments.pop(0) if name == "flows" and arguments else ""
    if len(arguments) > (name != "none") or (name == "flows" and not re.fullmatch(r"0*[1-9][0-9]{0,8}", flows)):
        raise BadInput(f"cannot read the traffic {quoted(spec)}{_USAGE}")
    peak = _utilization(arguments[0]) if arguments else generators.DEFAULT_UTILIZATION
    if name == "none":
        return TrafficSource(Traffic(np.zeros((1, size, size))), name)
    if name == "flows":
        return TrafficSource(generators.flows(network, int(flows), peak, seed), name)
    if name == "gravity":
        return TrafficSource(generators.gravity(network, peak, seed), name)
    length = min(generators.SERIES_LENGTH, MAX_GENERATED // size**2)
    cut = f"made {count(length, 'matrix', 'matrices')}, not {generators.SERIES_LENGTH}, as the network is so large"
    make = generators.diurnal if name == "diurnal" else generators.pareto
    return TrafficSource(make(network, peak, seed, length), name, (cut,) if length < generators.SERIES_LENGTH else ())


def _utilization(text: str) -> float:
    peak = parse_amount(text.removesuffix("%"), "peak utilization") / (100 if text.endswith("%") else 1)
    if peak > _HIGHEST_PEAK:
        raise BadInput(f"peak utilization {text} is over the limit of {_HIGHEST_PEAK}; write 30% as 0.3 or 30%")
    return peak


def _read_file(path: str | Path, series: Series) -> str:
    file = read_text(path, series.units)
    if (found := recognize(file)) is NODE_LINK:
        return _borrow_demands(path, series)
    if (format_name := _add_matrices(file, series)) is None:
        advice = "; if it does list demands, begin with the line source,target,mbps" if found is EDGE_LIST else ""
        raise file.error(None, f"this is a network without demands, not traffic{advice}")
    return format_name


def _add_matrices(file: TextFile, series: Series) -> str | None:
    """The name of the file's format; None if it is one of networks alone."""
    found = BARE_MATRIX if bare_matrices(file, series) else recognize(file) or CSV
    if found.read_traffic is None:
        return None
    with file.at(None):
        found.read_traffic(file, series)
    series.notices += file.notices
    return found.name


def _read_folder(folder: Path, series: Series) -> str:
    formats, skipped = [], []
    for path in _walk(folder, 0):
        if not _PROSE.fullmatch(path.name) and (format_name := _add_matrices(read_text(path, series.units), series)):
            formats.append(format_name)
        else:
            skipped.append(quoted(path.name))
    if not formats:
        raise BadInput(f"{folder}: there is no traffic in this folder")
    if skipped:
        series.notices.append(f"skipped {count(len(skipped), 'file')} without traffic: {some(skipped)}")
    # Files that each hold a series may each count from 0, so those stay in the order of their names.
    if len(formats) == len(series.labels) == len(set(series.labels)):
        with TextFile(str(folder), "").at(None):
            put_in_order(series)
    return f"{' and '.join(dict.fromkeys(formats))}, {count(len(formats), 'file')}"


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    if depth > MAX_DEPTH:
        raise BadInput(f"{folder}: nested deeper than the limit of {MAX_DEPTH}")
    for path in files_in(folder):
        if not path.is_dir():
            yield path
        elif not folder.resolve().is_relative_to(path.resolve()) and path.name != "__MACOSX":
            yield from _walk(path, depth + 1)


def _borrow_demands(spec: str | Path, series: Series) -> str:
    """Another network's own demands, matched by name."""
    other = read_network(spec, units=series.units)
    if other.demands is None:
        raise BadInput(f"{spec}: this is a network without demands, not traffic")
    matrix, given, names = series.start(), other.demands.matrices[0], other.network.names
    with TextFile(str(spec), "").at(None):
        for source, target in zip(*np.nonzero(given), strict=True):
            series.add(matrix, series.names[names[source]], series.names[names[target]], given[source, target])
        if (to_exit := other.demands.to_exit) is not None:
            for source in np.flatnonzero(to_exit[0]):
                series.add(matrix, series.names[names[source]], series.target(EXIT), to_exit[0, source])
    series.notices += (text for text in other.notices if " of demands: " in text)
    return other.format


def overload_notices(network: Network, traffic: Traffic, scale: float) -> list[str]:
    """Of the heaviest matrix, unless the peak of them all is known. `scale` has been applied."""
    heaviest = int(np.argmax(traffic.matrices.sum(axis=(1, 2))))
    matrix = traffic if traffic.spf_peaks else traffic.sliced(slice(heaviest, heaviest + 1))
    if not matrix.matrices.any() or (peak := generators.spf_peak(network, matrix)) <= 1 + 1e-9:
        return []
    usual = generators.DEFAULT_UTILIZATION
    fitting = f"--scale {scale * usual / peak:.2g} would make that about {usual:.0%}"
    units = ". If a file's numbers are not Mbit/s, give --rate-unit or --capacity-unit" if peak > _HIGHEST_PEAK else ""
    return [f"the traffic overloads the network with every link awake: a link is offered {peak:,.0%}; {fitting}{units}"]


def _remarks(network: Network, traffic: Traffic) -> list[str]:
    remarks = []
    if empty := int(np.sum(traffic.totals == 0)):
        remarks.append(f"no traffic in {empty:,} of {count(len(traffic), 'matrix', 'matrices')}")
    if stranded := int(np.sum(traffic.matrices.any(axis=0) & ~generators.connected_pairs(network))):
        remarks.append(f"{count(stranded, 'pair')} with traffic but no path: it will count as undelivered")
    return remarks
