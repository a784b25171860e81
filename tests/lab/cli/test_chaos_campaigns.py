import json
import shlex
import signal
from pathlib import Path

import pytest

from lab.campaigns import chaos, cluster

SHORT = ("--sim", "--step", "1", "--wake", "0", "--out", "out", "--json")


@pytest.fixture
def played(monkeypatch):
    """The seeds that were begun. Ctrl-C comes the first time that seed 2 is."""
    seeds, run_chaos = [], chaos.run_chaos

    async def interrupted(options, seed, *rest):
        seeds.append(seed)
        if seed == 2 and seeds.count(2) == 1:
            signal.raise_signal(signal.SIGINT)
        return await run_chaos(options, seed, *rest)

    monkeypatch.setattr(chaos, "run_chaos", interrupted)
    return seeds


def test_an_interrupted_campaign_resumes_and_a_finished_one_starts_over(cli, triangle, played):
    words = ("chaos", triangle, "--seeds", "0:4", *SHORT)
    first = cli(*words)
    assert [run["seed"] for run in first.json["runs"]] == [0, 1]
    assert "--out out" in first.err
    with Path("out/unfinished.jsonl").open("a") as journal:
        journal.write('\n{"seed": 2, "prob')
    resumed = cli(*words)
    assert (resumed.status, played) == (0, [0, 1, 2, 2, 3])
    assert not Path("out/earlier").exists()
    assert cli(*words).json == resumed.json == json.loads(Path("out/earlier/chaos.json").read_text())
    assert played[5:] == [0, 1, 2, 3]


@pytest.mark.parametrize("change", ["option", "network", "code"])
def test_another_campaign_does_not_take_its_seeds(cli, triangle, played, monkeypatch, change):
    words = ["chaos", triangle, "--seeds", "1:3", *SHORT]
    cli(*words)
    if change == "option":
        words.append("--no-bypass")
    elif change == "network":
        triangle.write_text(triangle.read_text().replace("15", "16"))
    else:
        monkeypatch.setattr("lab.campaigns.chaos.journal.code_digest", lambda: "other")
    assert cli(*words).status == 0
    assert played == [1, 2, 1, 2]
    assert Path("out/earlier/unfinished.jsonl").exists()


def test_a_cluster_finds_and_saves_what_one_process_does(cli, triangle, monkeypatch):
    from distributed import Client

    def in_this_process(*_):
        return Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0")

    monkeypatch.setattr(cluster, "connect", in_this_process)
    monkeypatch.setattr("routerd.schemes.speed.Speed.on_sample", lambda self: 1 / 0)
    words = ("chaos", triangle, "--scheme", "speed", "--seeds", "0:2", *SHORT)
    alone, spread = cli(*words), cli(*words, "--workers", "1")
    assert (spread.status, spread.json["failed"]) == (1, [0, 1])
    assert spread.json == alone.json
    assert [run["saved_events"] for run in spread.json["runs"]] == [0, 0]
    log = "failures/seed-1/logs/a.jsonl"
    assert Path("out", log).read_bytes() == Path("out/earlier", log).read_bytes()
    assert "ZeroDivisionError" in cli(*shlex.split(spread.json["runs"][1]["command"])[1:]).out
