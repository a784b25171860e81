"""Reads a `result.json`, and refuses one whose parts do not fit together."""

import json
from pathlib import Path

import msgspec
from msgspec import Struct

from lab.errors import BadInput
from lab.model.result import FILE_NAME, FORMAT, Exposure, NetworkRecord, Result
from routerd.model.limits import MAX_NUMBER, MAX_ROUTERS, MIN_CAPACITY


class _Header(Struct):
    format: int


def read_result(path: Path) -> Result:
    """Read a `result.json`, or the one in a run's folder."""
    file = path
    try:
        file = path / FILE_NAME if path.is_dir() else path
        saved = file.read_bytes()
        content = saved.decode(json.detect_encoding(saved))
        version = msgspec.json.decode(content, type=_Header).format
        if version != FORMAT:
            raise BadInput(f"{file}: this version of routerlab reads results of format {FORMAT}, not {version}")
        result = msgspec.json.decode(content, type=Result)
    except OSError as error:
        raise BadInput(f"{file}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadInput(f"{file}: not the result of a run: {error}") from None
    if cause := _bad_network(result.network) or _inconsistency(result) or _lone_figure(result):
        raise BadInput(f"{file}: not the result of a run: {cause}")
    return result


def _bad_network(network: NetworkRecord) -> str | None:
    routers = set(network.routers)
    if not all(routers.issuperset(link.ends) for link in network.links):
        return "a link ends at an unknown router"
    if not 0 < len(routers) == len(network.routers) <= MAX_ROUTERS:
        return f"a network has from 1 to {MAX_ROUTERS:,} routers, each with a name of its own"
    if not all(link.capacity >= MIN_CAPACITY for link in network.links):
        return "a link has no capacity"
    degrees = [each for place in network.coordinates if place for each in place]
    if len(network.coordinates) > len(routers) or any(abs(each) > MAX_NUMBER for each in degrees):
        return "the coordinates are not those of its routers"
    return None


def _lone_figure(result: Result) -> str | None:
    """One that is shown beside another, which the file lacks."""
    total, worst = result.summary, result.summary.exposure or Exposure()
    cap = result.parameters.get("max_utilization")
    pairs = {
        "seconds_over_cap": (
            total.seconds_over_cap,
            cap if isinstance(cap, int | float) and abs(cap) < MAX_NUMBER else None,
        ),
        "utilization_after_cut": (worst.utilization_after_cut, worst.spf_utilization_after_cut),
        "saving_modules_off": (total.saving_modules_off, total.saving_of_total_modules_off),
        "energy_saving_modules_off": (total.energy_saving_modules_off, total.energy_saving_of_total_modules_off),
    }
    lone = (name for name, (figure, other) in pairs.items() if figure is not None and other is None)
    return next((f"{name} lacks the figure that goes with it" for name in lone), None)


def _inconsistency(result: Result) -> str | None:
    links = range(len(result.network.links))
    for number, interval in enumerate(result.intervals):
        exposed = interval.exposure.cuts_needing_wake if interval.exposure else []
        named = [*interval.asleep, *interval.idle, *interval.failed, *exposed]
        if len(interval.load) != len(links) or not all(link in links for link in named):
            return f"interval {number} does not match the network's links"
    exposed = result.summary.exposure.cuts_needing_wake if result.summary.exposure else []
    if not all(link in links for link in exposed):
        return "the summary does not match the network's links"
    if not all(link in links for sample in result.series for link in sample.asleep):
        return "the series does not match the network's links"
    return None
