"""A sweep's file, and the cells that it stands for."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from msgspec import Struct

from lab.campaigns.cell_digest import cell_digest
from lab.campaigns.chaos import parse_seeds
from lab.campaigns.compare import folder_name, share_parameters
from lab.campaigns.means import Place
from lab.errors import BadInput
from lab.experiment.options import Options, prepare
from lab.formats import catalog, read_network, read_power, read_traffic
from lab.formats.text.source import exists
from lab.formats.text.yaml import load_yaml
from lab.formats.traffic_source import GENERATORS
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Traffic
from routerd.config.document import Document
from routerd.config.units import Seconds
from routerd.model.timing import TimingName
from routerd.runtime.user_files import split_spec

MAX_CELLS = 100_000

T = TypeVar("T")
_Choices = dict[str, str | list[str]]


class _NetworkEntry(Struct):
    network: str
    traffic: str | list[str] | None = None


class _SchemeEntry(Struct):
    scheme: str
    parameters: _Choices = {}


class _File(Struct):
    networks: list[str | _NetworkEntry]
    schemes: list[str | _SchemeEntry]
    parameters: _Choices = {}
    seeds: str | list[int] = "0:1"
    traffic: str | list[str] | None = None
    scale: float | list[float] = 1.0
    matrices: str | None = None
    step: Seconds | None = None
    power: str = "linecard"
    scenario: str | None = None
    timing: TimingName = "lab"
    wake: Seconds | None = None
    warm_up: Seconds = 0.0
    timers: dict[str, Seconds] = {}
    delay: bool = False
    backend: Literal["sim", "mininet"] = "sim"


@dataclasses.dataclass(frozen=True)
class Cell:
    name: str
    """It ends in a digest of all that the run depends on, so a result is reused only for the very same inputs."""
    axes: Place
    options: Options
    """With its network and traffic already read."""

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.axes.items() if value not in ("", None))


def read_grid(path: Path, warm_up: float | None = None) -> tuple[list[Cell], list[str]]:
    """Every cell, checked, and the notices from reading their inputs. `warm_up` overrides the file's."""
    reader = _Reader(load_yaml(path), path.parent, warm_up)
    cells = {cell.name: cell for cell in reader.cells()}
    return list(cells.values()), list(reader.notices)


class _Reader:
    def __init__(self, document: Document, folder: Path, warm_up: float | None) -> None:
        self.notices: dict[str, None] = {}
        self._document, self._folder = document, folder
        self._file = document.read(_File)
        self._warm_up = self._file.warm_up if warm_up is None else warm_up
        self._source = cache(read_network)
        self._traffic: dict[tuple[str, str | None, int | None], tuple[Network, Traffic]] = {}

    def cells(self) -> Iterator[Cell]:
        file = self._file
        inputs, variants, seeds = list(self._inputs()), list(self._variants()), self._seeds()
        axes: dict[str, Sequence[object]] = {
            "networks": inputs,
            "schemes": variants,
            "scale": _several(file.scale),
            "seeds": seeds,
        }
        size = 1
        for key, values in axes.items():
            size *= len(values)
            if not 0 < size <= MAX_CELLS:
                raise self._document.error(
                    [key], f"a sweep takes from 1 to {MAX_CELLS:,} cells, and {key} makes {size:,}"
                )
        with self._at("power"):
            power = read_power(self._near(file.power, file.power in MODELS))
        common = Options(
            "",
            matrices=file.matrices,
            step=file.step,
            power=power,
            scenario=file.scenario and self._near(file.scenario, file.scenario in catalog.bundled("scenarios")),
            sim=file.backend == "sim",
            timing=file.timing,
            wake=file.wake,
            warm_up=self._warm_up,
            timers=file.timers,
            delay=file.delay,
        )
        for (index, spec, traffic), (scheme, settings), scale, seed in itertools.product(
            inputs, variants, _several(file.scale), seeds
        ):
            with self._at("networks", index):
                network, matrices = self._read(spec, traffic, seed)
            options = dataclasses.replace(
                common,
                network=network,
                traffic=matrices,
                scheme=self._near_file(scheme),
                parameters=settings,
                scale=scale,
                seed=seed,
            )
            try:
                experiment = prepare(options)
            except BadInput as error:
                raise BadInput(f"{self._document.file.name}: {scheme} on {spec}: {error}") from None
            place: dict[str, str | float | None] = {
                "network": spec,
                "traffic": traffic,
                "scale": scale,
                "scheme": scheme,
                "seed": seed,
            }
            place |= {f"set.{key}": value for key, value in settings.items()}
            name = f"{folder_name(f'{network.name[:30]}-{Path(scheme).name}')}-{cell_digest(experiment)}"
            yield Cell(
                name, place, dataclasses.replace(options, scenario=experiment.scenario, scheme=experiment.scheme)
            )

    def _inputs(self) -> Iterator[tuple[int, str, str | None]]:
        for index, entry in enumerate(self._file.networks):
            spec, own = (entry, None) if isinstance(entry, str) else (entry.network, entry.traffic)
            given = own or self._file.traffic
            for traffic in [None] if given is None else _several(given):
                yield index, spec, traffic

    def _variants(self) -> Iterator[tuple[str, dict[str, str]]]:
        entries = [_SchemeEntry(entry) if isinstance(entry, str) else entry for entry in self._file.schemes]
        schemes = [self._near_file(entry.scheme) for entry in entries]
        with self._at("schemes"):
            share_parameters({}, schemes)
        with self._at("parameters"):
            shared = share_parameters(self._file.parameters, schemes)
        for entry, scheme in zip(entries, schemes, strict=True):
            choices = {key: _several(values) for key, values in (shared[scheme] | entry.parameters).items()}
            if empty := [key for key, values in choices.items() if not values]:
                raise self._document.error(["schemes"], f"the parameter {empty[0]} has no value")
            for values in itertools.islice(itertools.product(*choices.values()), MAX_CELLS + 1):
                yield entry.scheme, dict(zip(choices, values, strict=True))

    def _seeds(self) -> Sequence[int]:
        with self._at("seeds"):
            return parse_seeds(self._file.seeds) if isinstance(self._file.seeds, str) else self._file.seeds

    def _read(self, spec: str, traffic: str | None, seed: int) -> tuple[Network, Traffic]:
        near = traffic and self._near(traffic, traffic in GENERATORS)
        key = spec, traffic, None if isinstance(near, Path) else seed
        if key not in self._traffic:
            source = self._source(self._near(self._near_file(spec), spec.lower() in catalog.bundled()))
            read = read_traffic(near, source, seed)
            self.notices |= dict.fromkeys(f"{spec}: {text}" for text in (*source.notices, *read.notices))
            self._traffic[key] = source.network, read.traffic
        return self._traffic[key]

    def _near(self, spec: str, is_name: bool = False) -> str | Path:
        """A file is looked for beside the sweep's own. Anything else is a name, which a mere folder does not hide."""
        path = self._folder / spec
        return path if spec and exists(path) and not (is_name and path.is_dir()) else spec

    def _near_file(self, spec: str) -> str:
        """The same for a Python file, which may be followed by a class."""
        beside = split_spec(f"{self._folder}/{spec}")
        is_beside = beside and exists(beside[0]) and beside[0].is_file()
        return f"{self._folder.absolute()}/{spec.removeprefix('./')}" if is_beside else spec

    def _at(self, *path: str | int) -> Any:
        return self._document.file.at(self._document.line(path))


def _several(values: T | list[T]) -> list[T]:
    return values if isinstance(values, list) else [values]
