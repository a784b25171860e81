"""The plugin as a user meets it: in a project of their own, with no configuration."""

import subprocess
import sys
from pathlib import Path

import pytest

from lab.capture.pcap import read_datagrams
from lab.cli.main import main
from lab.model.result_reader import read_result

MANUAL = Path(__file__).parents[1] / "docs" / "writing-tests.md"
TESTS = """
import pytest

async def test_passes(routerlab):
    async with routerlab("pair.yaml") as lab:
        assert lab.delivers

async def test_fails(routerlab):
    async with routerlab("pair.yaml") as lab:
        await lab.cut("a", "b")
        await lab.until(lambda: lab.asleep, timeout=1)

async def test_asserts_nothing_of_a_broken_router(routerlab, monkeypatch):
    monkeypatch.setattr("routerd.routing.installer.Installer._in_order", lambda self, destinations: destinations)
    async with routerlab("abilene", scheme="speed", parameters={"variant": "opt-min"}) as lab:
        await lab.offer("gravity:0.1")
        await lab.wait(5)

@pytest.mark.lab_backend("mininet")
async def test_needs_a_kernel(routerlab):
    pass
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "test_mine.py").write_text(TESTS + MANUAL.read_text().split("```")[1].removeprefix("python"))
    (folder / "pair.yaml").write_text("links: [{ends: [a, b]}]")
    return folder


def run_pytest(project, *options):
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options], cwd=project, capture_output=True, text=True
    ).stdout


@pytest.fixture(scope="module")
def output(project):
    return run_pytest(project, "--lab-backend=sim", "--lab-logs=kept", "-vv")


def test_a_test_runs_on_each_back_end_unless_it_is_marked(project):
    collected = {line.partition("::")[2] for line in run_pytest(project, "--collect-only", "-q").splitlines()}
    assert collected >= {"test_passes[sim]", "test_passes[mininet]", "test_needs_a_kernel[mininet]"}
    assert "test_needs_a_kernel[sim]" not in collected


def test_the_manuals_example_passes(output):
    assert "test_a_cut_wakes_a_link[sim] PASSED" in output


def test_a_violation_fails_the_test(output):
    assert "2 failed, 2 passed, 5 deselected" in output
    assert "SafetyViolation: S1 at" in output


def test_a_failure_prints_the_last_events(output):
    events = output.partition("Last events of the lab (sim)")[2]
    assert events.index("cut a–b") < events.index("to b on eth0: no carrier") < events.index("routerlab logs ")


def test_only_failures_keep_their_logs(project, output):
    kept = {folder.name.partition("-")[0]: folder for folder in (project / "kept").iterdir()}
    assert set(kept) == {"test_fails", "test_asserts_nothing_of_a_broken_router"}
    assert "link.failed" in (kept["test_fails"] / "logs" / "a.jsonl").read_text()
    assert f"routerlab logs {kept['test_fails']}" in output


@pytest.mark.parametrize("command", [[sys.executable, "-m", "pytest"], [Path(sys.executable).with_name("pytest")]])
def test_a_project_with_its_own_lab_module_is_left_alone(tmp_path, command):
    (tmp_path / "lab.py").write_text("ANSWER = 42\n")
    (tmp_path / "test_own.py").write_text(
        "import sys, lab\ndef test_own():\n    assert lab.ANSWER == 42 and 'routerd' not in sys.modules\n"
    )
    (tmp_path / "test_ours.py").write_text("import lab\ndef test_ours(routerlab): pass\n")
    own, ours = (
        subprocess.run([*command, file], cwd=tmp_path, capture_output=True, text=True)
        for file in ("test_own.py", "test_ours.py")
    )
    assert own.returncode == 0, own.stdout + own.stderr
    assert f"{tmp_path / 'lab.py'} shadows the package 'lab'" in ours.stdout


OWN_FIXTURE = """
import pytest

@pytest.fixture(scope="module")
def lab(routerlab_module):
    with routerlab_module("triangle.yaml") as lab:
        yield lab

def test_first(lab):
    lab.wait(1)
    lab.cut("a", "b")

def test_second(lab):
    lab.until(lambda: lab.paths("a", "b")[0].routers == ("a", "b"), timeout=1)
"""


def test_a_lab_in_the_users_own_fixture_leaves_a_whole_run(tmp_path, capsys):
    (tmp_path / "test_own.py").write_text(OWN_FIXTURE)
    (tmp_path / "triangle.yaml").write_text("links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c]}]")
    output = run_pytest(tmp_path, "--lab-backend=sim", "--lab-logs=kept", "--lab-pcap", "--lab-log-level=debug")
    assert "1 failed, 1 passed" in output and "failed: a–b" in output
    [folder] = (tmp_path / "kept").iterdir()

    def routerlab(command, *words):
        assert main([command, str(folder), *words]) == 0
        return capsys.readouterr().out

    assert [fault.description for fault in read_result(folder).faults] == ["cut a–b"]
    assert "lsa.received" in routerlab("logs")
    assert "a → b " in routerlab("trace", "a", "b", "--at", "0.5")
    assert "a → c → b" in routerlab("trace", "a", "b")
    assert "failed" in routerlab("show", "a", "power")
    assert (folder / "report.html").exists() and routerlab("report")
    assert any(read_datagrams(folder / "packets.pcapng"))
    replayed = subprocess.run([folder / "replay.sh", "--lab-logs=again"], capture_output=True, text=True)
    assert "1 failed, 1 passed" in replayed.stdout
