import csv
import operator
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from lab.campaigns import cluster, sweep
from lab.campaigns.grid import read_grid
from lab.cli.main import main
from lab.errors import LabFailure
from lab.experiment import runner

TRIANGLE = "links: [{ends: [a, b], weight: 2}, {ends: [b, c], weight: 2}, {ends: [a, c], weight: 3}]"
GRID = """
networks: [triangle.yaml]
schemes: [spf, speed]
parameters: {max_utilization: [0.01, 0.9]}
traffic: gravity:0.2
step: 4
"""


@pytest.fixture
def grid(tmp_path):
    def write(text):
        (tmp_path / "triangle.yaml").write_text(TRIANGLE)
        (tmp_path / "grid.yaml").write_text(text)
        return tmp_path / "grid.yaml"

    return write


def rows(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def results(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cells/*/result.json")}


def wait_for(condition):
    limit = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


def test_an_interrupted_local_sweep_resumes_and_keeps_what_it_had(grid, tmp_path):
    out = tmp_path / "out"
    words = ["sweep", str(grid(GRID + "seeds: 0:12")), "--workers", "1", "--out", str(out)]
    with subprocess.Popen([sys.executable, "-m", "lab.cli", *words]) as first:
        wait_for(lambda: results(out) or first.poll() is not None)
        first.send_signal(signal.SIGINT)
    before = results(out)
    assert first.returncode == 128 + signal.SIGINT
    assert 0 < len(before) < 36

    subprocess.run([sys.executable, "-m", "lab.cli", *words], check=True)
    assert before.items() <= results(out).items()
    table = rows(out)
    assert len(table) == 36
    assert {(row["scheme"], row["set.max_utilization"], row["links_asleep"]) for row in table} == {
        ("spf", "", "0.0"),
        ("speed", "0.01", "0.0"),
        ("speed", "0.9", "1.0"),
    }
    assert (out / "report.html").exists()


def on_a_worker(pool, work, argument):
    [(_, future)] = cluster.spread(pool, work, [("only", argument)])
    return future.result()


def test_a_terminals_ctrl_c_is_for_the_command_and_not_for_its_workers():
    with cluster.connect(None, 1) as pool:
        worker = on_a_worker(pool, operator.call, os.getpid)
        os.kill(worker, signal.SIGINT)
        assert on_a_worker(pool, operator.call, signal.sigpending) == {signal.SIGINT}
        assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_local_workers_task_goes_to_a_new_one_but_not_for_ever():
    with cluster.connect(None, 1) as pool:
        os.kill(on_a_worker(pool, operator.call, os.getpid), signal.SIGKILL)
        assert on_a_worker(pool, abs, -1) == 1
        with pytest.raises(LabFailure, match="its worker died 3 times, at last with status 7"):
            on_a_worker(pool, os._exit, 7)


def test_a_signal_while_a_local_worker_starts_leaves_no_worker_half_made(grid, tmp_path):
    script = """
import os, signal, sys
from multiprocessing import util
from lab.cli.main import main

def spawn(path, words, files, spawn=util.spawnv_passfds):
    worker = spawn(path, words, files)
    if "--multiprocessing-fork" in words:
        os.kill(os.getpid(), signal.SIGTERM)
    return worker

util.spawnv_passfds = spawn
sys.modules["distributed"] = sys.modules["dask"] = None  # as if they were not installed
sys.exit(main(sys.argv[1:]))
"""
    words = ["sweep", grid(GRID), "--workers", "1", "--out", tmp_path / "out"]
    ended = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert ended.returncode == 128 + signal.SIGTERM
    assert "Traceback" not in ended.stderr
    assert not results(tmp_path / "out")


def test_a_sweep_on_a_separate_scheduler_outlives_a_worker(grid, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    path, out, elsewhere = grid(GRID + "seeds: 0:10"), tmp_path / "out", tmp_path / "elsewhere"
    elsewhere.mkdir()
    with ExitStack() as stack:

        def dask(*words):
            command = [sys.executable, "-m", "dask", *words, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--host", address)
        victim, _ = (dask("worker", address, "--no-nanny", "--nthreads", "1", "--host", "127.0.0.1") for _ in range(2))
        cells, _ = read_grid(path)
        (tmp_path / "triangle.yaml").unlink()  # the workers can have no file of ours
        client = stack.enter_context(cluster.connect(address, None))
        client.wait_for_workers(2, timeout=120)
        outcomes = []

        def done(outcome):
            outcomes.append(outcome)
            victim.kill()

        sweep.run_cells(cells, out, client, done)
        assert len(client.nthreads()) == 1
        assert [outcome.error for outcome in outcomes] == [""] * 30

        assert main(["sweep", str(grid(GRID + "seeds: 0:11")), "--cluster", address, "--out", str(out)]) == 0
    assert [row["status"] for row in rows(out)] == ["ok"] * 33


def test_a_failed_cell_is_recorded_and_tried_again_next_time(grid, tmp_path, monkeypatch):
    from distributed import Client

    def in_this_process(*_):
        return Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0")

    async def unlucky(experiment, run=runner.run):
        if experiment.options.scheme == "spf":
            raise LabFailure("out of luck")
        return await run(experiment)

    words = ["sweep", str(grid(GRID)), "--out", str(tmp_path / "out")]
    monkeypatch.setattr(cluster, "connect", in_this_process)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "run", unlucky)
        assert main(words) == 1
    assert [(row["status"], row["error"]) for row in rows(tmp_path / "out")] == [
        ("failed", "out of luck"),
        ("ok", ""),
        ("ok", ""),
    ]
    assert main(words) == 0


def test_a_cell_is_reused_only_for_the_same_inputs(grid, tmp_path):
    path = grid(GRID)
    names = [cell.name for cell in read_grid(path)[0]]
    assert names == [cell.name for cell in read_grid(path)[0]]
    (tmp_path / "triangle.yaml").write_text(TRIANGLE.replace("3", "5"))
    assert not {cell.name for cell in read_grid(path)[0]} & set(names)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("schemes", "shemes", "grid.yaml:3: unknown key 'shemes'; did you mean 'schemes'"),
        ("speed", "sped", "grid.yaml:3: unknown scheme 'sped'"),
        ("max_utilization", "max_util", "grid.yaml:4: none of the schemes has a parameter"),
        ("0.9", "9", "bad value '9' for max_utilization"),
        ("triangle.yaml", "square.yaml", "square.yaml"),
        ("[triangle.yaml]", "[]", "grid.yaml:2: a sweep takes from 1"),
        ("step: 4", "seeds: 0:999999", "100,000 cells"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_starts(grid, tmp_path, capsys, old, new, message):
    assert main(["sweep", str(grid(GRID.replace(old, new))), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_folder_beside_the_grid_hides_no_name(grid, tmp_path):
    for name in ("abilene", "gravity", "linecard", "cut"):
        (tmp_path / name).mkdir()
    [cell], _ = read_grid(grid("{networks: [abilene], schemes: [spf], traffic: gravity, scenario: cut}"))
    assert (len(cell.options.network.routers), len(cell.options.scenario.events)) == (12, 4)
