import os
import signal
from pathlib import Path

import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "alone: a real-lab test that measures rates or times, or loads the machine")
    # A shell's background job ignores SIGINT, and so would every command that the tests mean to interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which are not ours to ship."""
    folder = os.environ.get("ROUTERLAB_DATA")
    if not folder:
        pytest.skip("ROUTERLAB_DATA does not name the folder of public data sets")
    return Path(folder).resolve()
