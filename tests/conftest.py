import os
import signal
from pathlib import Path

import pytest


def pytest_configure():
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


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The released tree, from git's history. Only a copy without that history may skip."""
    from scripts.upgrade import RELEASE, ROOT, install

    if not (ROOT / ".git").exists() or (ROOT / ".git" / "shallow").exists():
        pytest.skip("the release is taken from git's history, and this is not a full clone")
    return install(RELEASE, tmp_path_factory.mktemp("release"))
