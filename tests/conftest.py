import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which are not ours to ship."""
    folder = os.environ.get("ROUTERLAB_DATA")
    if not folder:
        pytest.skip("ROUTERLAB_DATA does not name the folder of public data sets")
    return Path(folder).resolve()
