"""The `routerlab` fixture: a test that takes it runs on each back end, and tells what the routers did when it fails.

pytest loads this module in every project, so it stands outside our packages and imports them only for the fixture.
"""

import inspect
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from lab import Lab

_BACKENDS = ("sim", "mininet")
_LAST_EVENTS = 30

_LABS = pytest.StashKey[list[tuple["Lab", Path]]]()
_FAILED = pytest.StashKey[bool]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("routerlab")
    group.addoption("--lab-backend", choices=_BACKENDS, help="run lab tests on this back end only (default: both)")
    group.addoption("--lab-logs", metavar="DIR", help="where failed lab tests keep their logs (default: under /tmp)")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "lab_backend(name): run this lab test only on 'sim' or on 'mininet'")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_pycollect_makeitem(obj: object) -> Generator[None, object, object]:
    """Have pytest-asyncio run an async lab test, whatever its mode."""
    if inspect.iscoroutinefunction(obj) and "routerlab" in inspect.signature(obj).parameters:
        marks = getattr(obj, "pytestmark", ())
        if not any(mark.name == "asyncio" for mark in marks):
            pytest.mark.asyncio(obj)
    return (yield)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "lab_backend" not in metafunc.fixturenames:
        return
    marker = metafunc.definition.get_closest_marker("lab_backend")
    if marker and not (marker.args and set(marker.args) <= set(_BACKENDS)):
        pytest.fail(f"{metafunc.definition.nodeid}: lab_backend takes 'sim' or 'mininet'", pytrace=False)
    metafunc.parametrize("lab_backend", marker.args if marker else _BACKENDS)


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    only = config.getoption("lab_backend") or (None if sys.platform == "linux" else "sim")
    if only and (others := [item for item in items if _backend_of(item) not in (None, only)]):
        config.hook.pytest_deselected(items=others)
        items[:] = [item for item in items if _backend_of(item) in (None, only)]


def _backend_of(item: pytest.Item) -> object:
    return item.callspec.params.get("lab_backend") if hasattr(item, "callspec") else None


def _require_our_packages() -> None:
    for name in ("lab", "routerd"):
        found = getattr(sys.modules.get(name), "__spec__", None) or find_spec(name)
        where = Path(found.origin or name) if found else Path(name)
        if where.name != "__init__.py" or not where.parent.with_name(Path(__file__).name).exists():
            pytest.fail(f"{where} shadows the package {name!r}, which the routerlab fixture needs; rename it", False)


@pytest.fixture
def routerlab(request: pytest.FixtureRequest, lab_backend: str) -> Iterator[Callable[..., "Lab"]]:
    """Makes a `lab.Lab` on this test's back end: `async with routerlab("abilene", scheme="speed") as lab`."""
    _require_our_packages()
    from lab import Lab

    labs: list[tuple[Lab, Path]] = request.node.stash.setdefault(_LABS, [])
    parent = request.config.getoption("lab_logs")
    if parent:
        parent = request.config.invocation_params.dir / parent
        parent.mkdir(parents=True, exist_ok=True)
    name, scratch = re.sub(r"\W+", "-", request.node.name).strip("-")[:80], []

    def make(network: Any, **options: Any) -> Lab:
        if "logs" not in options:
            options["logs"] = tempfile.mkdtemp(prefix=f"{name}-", dir=parent)
            scratch.append(options["logs"])
        labs.append((Lab(network, sim=lab_backend == "sim", **options), Path(options["logs"])))
        return labs[-1][0]

    yield make
    labs.clear()  # pytest keeps its items to the end
    for folder in scratch:
        if not (request.node.stash.get(_FAILED, False) and any(Path(folder).iterdir())):
            shutil.rmtree(folder, ignore_errors=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        item.stash[_FAILED] = True
        for lab, logs in item.stash.get(_LABS, []):
            report.sections.append((f"Last events of the lab ({lab.backend})", _last_events(lab, logs)))
    return report


def _last_events(lab: "Lab", logs: Path) -> str:
    from lab.logs.lines import LAB, LineFormat

    story = lab._story()
    spell = LineFormat([LAB, *lab.routers])
    # What the test itself did is few lines, and explains the rest.
    earlier = [record for record in story[:-_LAST_EVENTS] if record["router"] == LAB][-_LAST_EVENTS:]
    lines = [*map(spell, earlier), *["..."] * (len(story) > _LAST_EVENTS), *map(spell, story[-_LAST_EVENTS:])]
    return "\n".join([*lines, f"All of them: {shlex.join(['routerlab', 'logs', str(logs)])}"])
