"""The public data sets: where each lies in the data folder, and the inputs that are read from them."""

import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lab.errors import BadInput
from lab.formats import read_network, read_traffic
from lab.formats.text.source import some
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Traffic
from routerd.routing.topology import Topology
from scripts.figures import Report


@dataclass(frozen=True)
class _DataSet:
    network: str
    beside: tuple[str, ...]
    """The other files. A reader would go on without a map's delays, or with gaps in a day, and give other figures."""
    traffic: str | None = None
    day: int = 1
    """The number of matrices."""


CITY_MAPS = {"Genuity": 1, "Sprint": 1239, "Tiscali": 3257, "Abovenet": 6461, "AT&T": 7018}
_GEANT_DAY = tuple(
    f"geant/2005-01-02/IntraTM-2005-01-02-{hour:02}-{minute:02}.xml"
    for hour in range(24)
    for minute in range(0, 60, 15)
)
_DATA_SETS = {
    "Abilene": _DataSet("abilene/topo-2003-04-10.txt", ("abilene/AbileneTM",), "abilene/AbileneTM", 288),
    "GEANT": _DataSet("geant/topology.xml", _GEANT_DAY, "geant/2005-01-02", len(_GEANT_DAY)),
    "SWITCH": _DataSet("switch/topology.csv", ()),
    **{
        name: _DataSet(f"rocketfuel/routers/{number}/weights.intra", (f"rocketfuel/routers/{number}/latencies.intra",))
        for name, number in (("Sprint's routers", 1239), ("Exodus's routers", 3967))
    },
    **{
        name: _DataSet(f"rocketfuel/pop/{number}/edges.wt", (f"rocketfuel/pop/{number}/edges.lat",))
        for name, number in CITY_MAPS.items()
    },
}
_HELP = "docs/results.md says where to get the data and how to lay it out"


@dataclass(frozen=True, eq=False)
class Case:
    network: Network
    traffic: Traffic
    """The first measured day, or else one gravity matrix with a peak of 30% under `spf`."""
    topology: Topology
    """With the default line cards."""


def require(report: Report, *names: str) -> None:
    """Call it first, so that a missing file does not end a run after minutes of work."""
    files = [file for name in names for file in (_DATA_SETS[name].network, *_DATA_SETS[name].beside)]
    if (folder := report.data_folder) is None:
        raise BadInput(f"give --data or set ROUTERLAB_DATA to the folder with {some(files)}; {_HELP}")
    if missing := [file for file in files if not (folder / file).is_file()]:
        raise BadInput(f"{folder} lacks {some(missing)}; {_HELP}")
    for name in names:
        case(folder, name)


@cache
def case(data: Path, name: str) -> Case:
    files = _DATA_SETS[name]
    source = read_network(data / files.network, largest_part=True)
    network, spec = source.network, data / files.traffic if files.traffic else "gravity:0.3"
    traffic = read_traffic(spec, network).traffic
    if len(traffic) < files.day:
        raise BadInput(f"{spec}: a day has {files.day} matrices, and this holds only {len(traffic)}")
    if files.traffic and not source.has_capacities:
        print(f"{data / files.network} has no capacities, so figures will differ from the manual's", file=sys.stderr)
    return Case(network, traffic.sliced(slice(files.day)), topology_of(network, MODELS["linecard"].cards(network)))
