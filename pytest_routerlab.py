"""The `routerlab` fixtures: a test that takes one runs on each back end. One that fails leaves a run's folder.

pytest loads this module in every project, so it stands outside our packages and imports them only when a lab is used.
"""

import inspect
import os
import re
import select
import shlex
import sys
import tempfile
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from lab import Lab
    from lab.experiment.evidence import Evidence

_BACKENDS = ("sim", "mininet")
_LEVELS = ("debug", "info", "warning", "error")
_LAST_EVENTS = 30
_MOST_CLOSED = 3
"""Of the labs that one test has opened and closed, the last few are kept."""
_PAUSE_CHECK = 0.25
"""Seconds between looks at whether a paused lab has been taken down."""

witness: "Witness | None" = None
"""Where `lab.Lab` looks for it."""
_OUTER_WITNESS = pytest.StashKey["Witness | None"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("routerlab")
    group.addoption("--lab-backend", choices=_BACKENDS, help="run lab tests on this back end only (default: both)")
    group.addoption(
        "--lab-logs", metavar="DIR", help="where failed lab tests leave their folders (default: under /tmp)"
    )
    group.addoption("--lab-log-level", choices=_LEVELS, help="the level of the routers' logs (default: info)")
    group.addoption("--lab-pcap", action="store_true", help="keep the protocol's packets in a failed test's folder")
    group.addoption("--lab-pause", action="store_true", help="keep the real lab of a failed test up, to look inside")


def pytest_configure(config: pytest.Config) -> None:
    global witness
    config.addinivalue_line("markers", "lab_backend(name): run this lab test only on 'sim' or on 'mininet'")
    config.stash[_OUTER_WITNESS], witness = witness, Witness(config)
    config.pluginmanager.register(witness)


def pytest_unconfigure(config: pytest.Config) -> None:
    global witness
    witness = config.stash.get(_OUTER_WITNESS, None)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_pycollect_makeitem(collector: pytest.Collector, name: str, obj: object) -> Generator[None, Any, object]:
    """Have pytest-asyncio run an async lab test, whatever its mode, and on the loop of a lab that it shares."""
    items = yield
    is_marked = any(mark.name == "asyncio" for mark in getattr(obj, "pytestmark", ()))
    if is_marked or not (inspect.iscoroutinefunction(obj) and isinstance(items, list) and items):
        return items
    if "routerlab_module" in items[0].fixturenames:
        pytest.mark.asyncio(loop_scope="module")(obj)
    elif "routerlab" in items[0].fixturenames and not items[0].get_closest_marker("asyncio"):
        pytest.mark.asyncio(obj)
    else:
        return items
    return collector.ihook.pytest_pycollect_makeitem(collector=collector, name=name, obj=obj)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "lab_backend" not in metafunc.fixturenames:
        return
    marker = metafunc.definition.get_closest_marker("lab_backend")
    if marker and not (marker.args and set(marker.args) <= set(_BACKENDS)):
        pytest.fail(f"{metafunc.definition.nodeid}: lab_backend takes 'sim' or 'mininet'", pytrace=False)
    if "routerlab_module" not in metafunc.fixturenames:
        metafunc.parametrize("lab_backend", marker.args if marker else _BACKENDS)
        return
    # pytest groups tests by a parameter's place in its list, so all get the whole list, and some are left out later.
    metafunc.parametrize("lab_backend", _BACKENDS, scope="module")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    items[:] = filter(_is_on_its_own_backend, items)
    only = config.getoption("lab_backend") or (None if sys.platform == "linux" else "sim")
    if only and (others := [item for item in items if _backend_of(item) not in (None, only)]):
        config.hook.pytest_deselected(items=others)
        items[:] = [item for item in items if _backend_of(item) in (None, only)]


def _backend_of(item: pytest.Item) -> object:
    return item.callspec.params.get("lab_backend") if hasattr(item, "callspec") else None


def _is_on_its_own_backend(item: pytest.Item) -> bool:
    marker = item.get_closest_marker("lab_backend")
    return marker is None or _backend_of(item) in (None, *marker.args)


@pytest.fixture
def routerlab(lab_backend: str) -> Callable[..., "Lab"]:
    """Makes a `lab.Lab` on this test's back end: `async with routerlab("abilene", scheme="speed") as lab`."""
    return _factory(lab_backend)


@pytest.fixture(scope="module")
def routerlab_module(lab_backend: str) -> Callable[..., "Lab"]:
    """The same for a fixture of module scope, whose tests then share one lab on each back end."""
    return _factory(lab_backend)


def _factory(backend: str) -> Callable[..., "Lab"]:
    for name in ("lab", "routerd"):
        found = getattr(sys.modules.get(name), "__spec__", None) or find_spec(name)
        where = Path(found.origin or name) if found else Path(name)
        if where.name != "__init__.py" or not where.parent.with_name(Path(__file__).name).exists():
            pytest.fail(f"{where} shadows the package {name!r}, which the routerlab fixture needs; rename it", False)
    from lab import Lab

    return lambda network, **options: Lab(network, sim=backend == "sim", **options)


@dataclass
class _Watched:
    evidence: "Evidence"
    fixture: str | None
    """The one that opened the lab, unless the test itself did."""
    tests: list[str] = field(default_factory=list)
    """Those that have used it, as the command line names them."""


class Witness:
    """Hears of every lab that is opened, and keeps the evidence of those that a failing test has used."""

    def __init__(self, config: pytest.Config) -> None:
        self.log_level: str | None = config.getoption("lab_log_level")
        self.pcap: bool = config.getoption("lab_pcap")
        self._config = config
        self._labs: list[_Watched] = []
        self._fixtures: list[str] = []
        """Those being set up, the innermost last."""
        self._test = ""

    def opened(self, evidence: "Evidence") -> None:
        for closed in [each for each in self._labs if not each.evidence.is_open][:-_MOST_CLOSED]:
            self._labs.remove(closed)
        self._labs.append(_Watched(evidence, self._fixtures[-1] if self._fixtures else None, [self._test]))

    def is_leaving(self, evidence: "Evidence", error: BaseException) -> None:
        if isinstance(error, Exception | pytest.fail.Exception) and not isinstance(error, pytest.xfail.Exception):
            self._pause(evidence, f"{type(error).__name__}: {error}")

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: "pytest.FixtureDef[object]") -> Generator[None, object, object]:
        self._fixtures.append(fixturedef.argname)
        try:
            return (yield)
        finally:
            self._fixtures.pop()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        self._test = (
            f"{os.path.relpath(item.path, self._config.invocation_params.dir)}::{item.nodeid.partition('::')[2]}"
        )
        try:
            return (yield)
        finally:
            for watched in self._used_by(item):
                watched.tests.append(self._test)
            self._labs = [watched for watched in self._labs if watched.evidence.is_open]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        for watched in self._used_by(item) if report.failed else ():
            evidence = watched.evidence
            try:
                account = self._keep(item, watched)
            except Exception as error:  # It would end the session, and hide the test's own failure.
                account = f"The lab's folder could not be written: {error}"
            report.sections.append((f"Last events of the lab ({evidence.backend.name})", account))
            if evidence.is_open:
                self._pause(evidence, getattr(getattr(report.longrepr, "reprcrash", None), "message", ""))
        return report

    def _used_by(self, item: pytest.Item) -> list[_Watched]:
        fixtures = (None, *getattr(item, "fixturenames", ()))
        return [each for each in self._labs if each.fixture in fixtures or not each.evidence.is_open]

    def _keep(self, item: pytest.Item, watched: _Watched) -> str:
        from lab.files import write_whole
        from lab.report import write_report

        parent = self._config.invocation_params.dir / (self._config.getoption("lab_logs") or tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        name = re.sub(r"\W+", "-", item.name).strip("-")[:80]
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=parent))
        watched.evidence.write(folder)
        write_whole(folder / "replay.sh", self._replay_script(watched).encode()).chmod(0o755)
        if (folder / "result.json").exists():
            write_report(folder)
        trouble = [f"Its state could not be read: {watched.evidence.trouble}"] if watched.evidence.trouble else []
        return "\n".join(
            [
                *_last_events(folder),
                *trouble,
                f"All of them: {shlex.join(['routerlab', 'logs', str(folder)])}",
                "`show`, `trace --at` and `report` take that folder too.",
                f"Replay: {shlex.quote(str(folder / 'replay.sh'))}, to which you may add --lab-log-level debug",
            ]
        )

    def _replay_script(self, watched: _Watched) -> str:
        """A lab that tests share is as the earlier ones left it, so they run again too."""
        tests = dict.fromkeys(filter(None, [*watched.tests, self._test]))
        place, command = self._config.invocation_params.dir, shlex.join([sys.executable, "-m", "pytest", *tests])
        return f'#!/bin/sh\ncd {shlex.quote(str(place))} && exec {command} "$@"\n'

    def _pause(self, evidence: "Evidence", failure: str) -> None:
        name = getattr(evidence.backend, "lab", None)
        if not (name and self._config.getoption("lab_pause")):
            return
        from lab.emulator.registry import lab_folder
        from lab.text import printable

        first, *_, last = [shlex.quote(router) for router in evidence.backend.deployment.network.names * 2]
        looks = [f"status {name}", f"logs {name}", f"show {name} {first} routes", f"trace {name} {first} {last}"]
        lines = [
            f"{self._test} has failed. {failure}".partition("\n")[0],
            f"Its lab {name} is still up. In another terminal, try:",
            *(f"  routerlab {look}" for look in [*looks, f"shell {name} {first}"]),
            f"To go on, press Enter here, or run: routerlab down {name}",
        ]
        self._config.hook.pytest_enter_pdb(config=self._config, pdb=None)  # It stops the clocks of other plugins.
        capture = self._config.pluginmanager.getplugin("capturemanager")
        if capture:
            capture.suspend_global_capture(in_=True)
        try:
            print("", *map(printable, lines), sep="\n", file=sys.__stderr__, flush=True)
            _wait_for_enter(lab_folder(name).is_alive)
        finally:
            if capture:
                capture.resume_global_capture()


def _wait_for_enter(is_up: Callable[[], bool]) -> None:
    """Where standard input is at its end, as in CI, only the lab's end will do."""
    keyboard = [0]
    while is_up():
        if select.select(keyboard, [], [], _PAUSE_CHECK)[0]:
            if os.read(keyboard[0], 1024):
                return
            keyboard = []


def _last_events(folder: Path) -> list[str]:
    from lab.logs.files import LAB
    from lab.logs.lines import UPKEEP, LineFormat
    from lab.logs.story import read_story

    story = [record for record in read_story(folder) if record["event"] not in UPKEEP]
    spell = LineFormat({record["router"] for record in story})
    # What the test itself did is few lines, and explains the rest.
    earlier = [record for record in story[:-_LAST_EVENTS] if record["router"] == LAB][-_LAST_EVENTS:]
    return [*map(spell, earlier), *["..."] * (len(story) > _LAST_EVENTS), *map(spell, story[-_LAST_EVENTS:])]
