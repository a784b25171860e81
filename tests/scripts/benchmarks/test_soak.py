import pytest

from routerd.routing.protection import Protection
from routerd.schemes.spf import Spf
from scripts.benchmarks.soak import Soak, rows_of

SHORT = Soak("spf", sim=True, seconds=60_000.0, rest=1500.0)


def grown(soak):
    return {row["what"] for row in rows_of(soak) if row["grew"]}


def test_nothing_grows_through_faults_and_swings_of_load():
    """What routers hold depends on which links sleep, so the first third must be long enough to see it vary."""
    assert not grown(SHORT._replace(scheme="speed", seconds=2 * SHORT.seconds))


@pytest.mark.parametrize(
    ("owner", "method", "leak", "what"),
    [
        (Spf, "on_sample", lambda self: vars(self).setdefault("kept", []).append(bytes(1000)), "memory, kB"),
        (Protection, "_release_all_but", lambda self, *_: setattr(self, "_release_at", {}), "labels"),
    ],
)
def test_a_planted_leak_is_found(monkeypatch, owner, method, leak, what):
    monkeypatch.setattr(owner, method, leak)
    assert what in grown(SHORT)
