import os
import signal
import subprocess
import sys
import time

import pytest

from lab.cli.commands import show
from lab.errors import LabFailure
from routerd.router import inspection

ROUTERLAB = [sys.executable, "-m", "lab.cli"]
DOCUMENTED = "run up down ls status exec logs show link router traffic shell trace capture watch check chaos doctor"


def test_help_lists_every_command(cli):
    ended = cli("--help")
    listed = {line.split()[0] for line in ended.out.partition("Commands:")[2].strip().splitlines()}
    assert ended.status == 0
    assert listed >= set(DOCUMENTED.split())
    assert "..." not in ended.out.partition("Commands:")[2]


@pytest.mark.parametrize("words", [["run", "--help"], ["help", "run"], ["up", "-h"], ["chaos", "--help"]])
def test_help_lists_the_parameters_of_each_scheme(cli, words):
    text = " ".join(cli(*words).out.split())
    assert "variant=opt-max|opt-min|speed|speed-c" in text
    assert "protect=true|false" in text
    assert "[default: 0.42]" in text
    assert "(unknown)" not in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["stauts", "x"], "did you mean 'status'?"),
        (["run"], "NETWORK"),
        (["run", "abilene", "--shceme", "speed"], "--scheme"),
        (["run", "abilene", "--scheme"], "requires an argument"),
        (["run", "abilene", "--scheme", "sped"], "did you mean 'speed'?"),
        (["run", "abilene", "--scheme", "speed", "--set", "alpah=1"], "did you mean 'alpha'?"),
        (["run", "abilene", "--scheme", "speed", "--set", "alpha"], "KEY=VALUE"),
        (["run", "abilene", "--timer", "dead=soon"], "'soon'"),
        (["run", "abilene", "--wake", "2 days"], "'--wake': the time '2 days' has an unknown unit"),
        (["run", "abilene", "--scenario", "badday"], "did you mean 'bad-day'?"),
        (["run", "abilene", "--scale", "nan"], "scale"),
        (["run", "abilene", "--seed", "x"], "--seed"),
        (["run", "missing.yaml"], "missing.yaml"),
        (["up", "abilene", "--name", "a/b"], "cannot name a lab"),
        (["up", "abilene", "--lifetime", "-1"], "--lifetime"),
        (["chaos", "abilene", "--sim", "--seeds", "5:5"], "--seeds"),
        (["status", "nowhere"], "no lab named 'nowhere'"),
        (["down", "nowhere"], "no lab named 'nowhere'"),
        (["show", "lab", "a", "rutes"], "did you mean 'routes'?"),
        (["link", "lab", "a", "b", "snip"], "cut"),
        (["watch", "lab", "--interval", "0"], "--interval"),
    ],
)
def test_bad_input_gets_one_line_and_starts_nothing(cli, tmp_path, words, message):
    ended = cli(*words)
    assert (ended.status, ended.out) == (2, "")
    assert ended.err.startswith("error: ")
    assert ended.err.count("\n") == 1
    assert message in ended.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (LabFailure("no [red]room\x1b[2J"), "error: no [red]room\\x1b[2J\n"),
        (OSError(28, "No space left on device", "logs/a"), "error: logs/a: No space left on device\n"),
        (KeyError(7), "error: unexpected KeyError: 7 (set ROUTERLAB_DEBUG=1 to see where)\n"),
    ],
)
def test_a_failure_gets_one_line_and_no_traceback(cli, monkeypatch, error, message):
    def fail(_):
        raise error

    monkeypatch.setattr("lab.experiment.options.prepare", fail)
    ended = cli("run", "abilene")
    assert (ended.status, ended.err) == (1, message)


def test_help_and_the_pytest_plugin_load_nothing_heavy():
    script = "import sys, pytest_routerlab, lab.cli.main as m; m.main([]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], stdout=subprocess.DEVNULL).returncode == 0


def test_a_closed_pipe_is_silent():
    reading, writing = os.pipe()
    os.close(reading)
    ended = subprocess.run([*ROUTERLAB, "--help"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (128 + signal.SIGPIPE, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_and_keeps_its_logs(tmp_path, triangle, number):
    out = tmp_path / "out"
    with subprocess.Popen(
        [*ROUTERLAB, "run", triangle, "--sim", "--step", "10000", "--out", out],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it as ignored
    ) as process:
        while process.poll() is None and not any(log.stat().st_size for log in out.glob("logs/*")):
            time.sleep(0.02)
        process.send_signal(number)
        errors = process.communicate()[1]
    assert process.returncode == 128 + number
    assert "Traceback" not in errors
    assert "did not finish" in errors
    assert not (out / "result.json").exists()


def test_a_users_own_topologies_module_hides_nothing_bundled(tmp_path):
    (tmp_path / "topologies.py").write_text("topos = {}")
    script = "import sys; sys.path.insert(0, sys.argv[1]); import lab.cli.main as m; sys.exit(m.main(sys.argv[2:]))"
    command = [sys.executable, "-c", script, tmp_path, "check", "abilene", "--scenario", "cut"]
    assert "4 events" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_show_offers_every_topic_of_the_router():
    assert show.TOPICS == inspection.TOPICS
