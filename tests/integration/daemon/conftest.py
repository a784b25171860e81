"""The tests in this folder mostly wait for timers, so they run side by side, each in a sandbox of its own.

A test here is a plain function of `folder` and its parameters. The first to be called starts all that are selected.
"""

import multiprocessing
from functools import partial
from pathlib import Path

import pytest

from routerd.daemon.service import preload
from tests.routerd.linux.sandbox import Sandbox

_AT_ONCE = 16


def _is_here(item):
    return item.path.parent == Path(__file__).parent


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in filter(_is_here, items):
        item.add_marker(pytest.mark.alone)
        item.add_marker(pytest.mark.xdist_group("daemon"))  # or every worker would start them all


@pytest.fixture(scope="package")
def sandboxes(request, tmp_path_factory):
    preload("speed")
    turns = multiprocessing.Semaphore(_AT_ONCE)

    def take_turn(test, **arguments):
        with turns:
            test(**arguments)

    started = {}
    for item in filter(_is_here, request.session.items):
        arguments = item.callspec.params if hasattr(item, "callspec") else {}
        started[item] = Sandbox(partial(take_turn, item.obj, folder=tmp_path_factory.mktemp("site"), **arguments))
    yield started
    for sandbox in started.values():
        sandbox.close()


@pytest.fixture
def folder(request, sandboxes):
    """Stands in for the test's own folder, which the sandbox has passed to it already."""
    return sandboxes[request.node]


def pytest_pyfunc_call(pyfuncitem):
    pyfuncitem.funcargs["folder"].wait()
    return True
