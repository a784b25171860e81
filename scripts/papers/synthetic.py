"""What needs no data folder: every scheme on Abilene, and two checks on seeded networks, all with made-up traffic."""

from collections.abc import Iterator
from statistics import fmean

from lab.campaigns.chaos.networks import random_network
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.formats import read_network
from lab.model.generators import diurnal, gravity
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.result import Interval
from lab.model.traffic import Traffic
from scripts.figures import Report
from scripts.papers._optimum.hypnos import links_to_sleep
from scripts.papers._results import Row, checked
from scripts.papers._side_by_side import compare

_SETTLING = 8.0


def run(report: Report) -> None:
    abilene = read_network("abilene").network
    day = diurnal(abilene, length=2 if report.quick else 4)
    report.table("Every scheme on Abilene, with a made-up day", list(compare("Abilene", abilene, day)))
    networks = [random_network(seed, 5, 20) for seed in range(3 if report.quick else 30)]
    report.table("speed-c against speed", list(_speed_c(networks, quick=report.quick)))
    report.table("hypnos against a separate calculation", list(_hypnos(networks)))


def _speed_c(networks: list[Network], quick: bool) -> Iterator[Row]:
    groups = [(f"{len(networks)} seeded", networks, peak) for peak in (0.1, 0.3, 0.5)]
    if not quick:
        groups += [(name, [read_network(f"sndlib:{name}").network], 0.3) for name in ("germany50", "pioro40")]
    for name, group, peak in groups:
        plain, changed = ([_speed(network, peak, variant) for network in group] for variant in ("speed", "speed-c"))
        pairs = list(zip(plain, changed, strict=True))
        yield {
            "Networks": name,
            "Peak under spf": f"{peak:.0%}",
            "Asleep, speed": round(fmean(len(each.asleep) for each in plain), 1),
            "speed-c": round(fmean(len(each.asleep) for each in changed), 1),
            "Spanning-tree limit": round(fmean(len(each.links) - len(each.routers) + 1 for each in group), 1),
            "Fewer asleep": sum(len(ours.asleep) < len(theirs.asleep) for theirs, ours in pairs),
            "More watts": sum(ours.watts > theirs.watts for theirs, ours in pairs),
            "The paper": "more with speed-c",
        }


def _speed(network: Network, peak: float, variant: str) -> Interval:
    options = Options(network, "speed", {"variant": variant}, gravity(network, peak), step=_SETTLING, sim=True)
    return checked(simulate(options)).intervals[0]


def _hypnos(networks: list[Network]) -> Iterator[Row]:
    """The first interval lets it settle, and the other two show whether it holds still."""
    for peak in 0.03, 0.1:
        agreeing, asleep, later = 0, [], 0
        for network in networks:
            matrix = gravity(network, peak).matrices[0]
            options = Options(network, "hypnos", traffic=Traffic(matrix[None].repeat(3, 0)), step=_SETTLING, sim=True)
            _, *steady = checked(simulate(options)).intervals
            expected = links_to_sleep(network, spf_load(topology_of(network), matrix))
            agreeing += _ends(network, steady[-1].asleep) == _ends(network, expected)
            asleep.append(len(expected))
            later += sum(each.sleeps + each.wakes for each in steady)
        yield {
            "Peak under spf": f"{peak:.0%}",
            "The same links": f"{agreeing} of {len(networks)}",
            "Asleep": round(fmean(asleep), 1),
            "Later sleeps and wakes": later,
        }


def _ends(network: Network, links: list[int]) -> list[list[int]]:
    """Which member of a bundle sleeps is of no account."""
    return sorted(sorted(network.links[link].ends) for link in links)
