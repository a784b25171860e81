"""What a new user does to a lab, by accident or out of curiosity."""

import io
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from lab.cli.main import main
from lab.emulator import doctor, find_lab, labs
from lab.emulator.system import namespaces
from tests.integration.machine import PATIENCE, ROUTERLAB, Members, eventually, routerlab

NETWORK = "links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c], weight: 15}, {ends: [c, d], capacity: 1000}]"


def command(*arguments, status=0):
    """In this process, which is quick. Returns all that it prints."""
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        assert main(list(arguments)) == status, printed.getvalue()
    return printed.getvalue()


def state():
    return json.loads(command("status", "shared", "--json").splitlines()[-1])


def networks_held():
    descriptors = Path(f"/proc/{find_lab('shared').pid}/fd").iterdir()
    return sum(os.path.realpath(descriptor).rpartition("/")[2].startswith("net:") for descriptor in descriptors)


def at_prompt(*lines):
    script = b"".join(line + b"\n" for line in lines)
    environment = os.environ | {"HOME": str(Path.cwd())}
    done = subprocess.run(
        [*ROUTERLAB, "shell", "shared"], input=script, capture_output=True, env=environment, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return (done.stdout + done.stderr).decode(errors="replace")


class TestOneLab:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def lab(cls, tmp_path_factory):
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder := tmp_path_factory.mktemp("mishaps"))
            patch.setenv("ROUTERLAB_RUNTIME", str(folder / "runtime"))
            Path("network.yaml").write_text(NETWORK)
            options = "--scheme", "guarded", "--traffic", "none", "--lifetime", "280"
            assert "really carry 12 to 120 Mbit/s" in command("up", "network.yaml", "--name", "shared", *options)
            yield
            command("down", "shared")

    def test_only_a_host_that_runs_a_program_is_made_and_the_others_answer_all_the_same(self):
        assert state()["rate_scale"] == pytest.approx(10_000 / 120)
        assert [router["host_address"] for router in state()["routers"]] == [f"10.0.{n}.2" for n in range(4)]
        assert networks_held() == 4 + 2
        script = "ip -br address show eth0; ping -c1 -W5 -Mdo -s1472 10.0.3.2"
        assert "10.0.0.2/24" in routerlab("shell", "shared", "a", "--host", input=script).stdout
        assert networks_held() == 4 + 2 + 1

    def test_a_program_that_cannot_run_is_named_with_its_router(self):
        assert "'absent' in the router 'a'" in command("exec", "shared", "a", "--", "absent", status=127)
        assert "in the host of 'a'" in command("exec", "shared", "a", "--host", "--", "./network.yaml", status=126)
        Path("script").write_text("#!/no/such/interpreter\n")
        Path("script").chmod(0o755)
        said = routerlab("exec", "shared", "a", "--", "./script", status=127).stderr
        assert said.startswith("the router 'a'")
        assert "./script" in said

    def test_no_command_ends_mininets_prompt(self):
        hostile = [
            rb"a printf '\363x\n'",
            rb"a printf '\001\177'",
            b"a echo \xff",
            b"a exit",
            b"source absent",
            b"py 1/0",
        ]
        said = at_prompt(*hostile, b"a echo $((6 * 7))", b"a_host ping -c1 -W5 d_host")
        assert "\ufffdx" in said
        assert said.index("the shell of a has ended") < said.index("42") < said.index("from 10.0.3.2")

    def test_iperf_runs_between_hosts_and_ends_only_its_own(self):
        routerlab("exec", "shared", "d", "--host", "--", "iperf3", "--server", "--daemon")
        bystanders = eventually(lambda: Members(find_lab("shared").pid).named("iperf3"))
        said = at_prompt(b"py net.iperf([c, d], seconds=1)", b"iperfudp fast c d")
        assert "between c_host and d_host" in said
        assert 1 < float(re.search(r"Results: \['([\d.]+) Mbits", said)[1]) < 2 * 12
        assert "'fast' is not a rate" in said
        eventually(lambda: Members(find_lab("shared").pid).named("iperf3") == bystanders)

    def test_start_waits_for_a_daemon_that_is_still_stopping(self):
        old = state()["routers"][1]["pid"]
        os.kill(old, signal.SIGSTOP)
        command("router", "shared", "b", "stop")
        with subprocess.Popen(["sh", "-c", f"sleep 0.3; kill -CONT {old}"]):
            assert "was started" in command("router", "shared", "b", "start")
        assert state()["routers"][1]["pid"] not in (None, old)
        assert "already running" in command("router", "shared", "b", "start")

    def test_a_deleted_interface_shows_as_gone_and_all_else_works(self):
        def pings():
            return routerlab("exec", "shared", "a", "--", "ping", "-c1", "-W1", "10.0.2.2", status=None).returncode == 0

        routerlab("exec", "shared", "a", "--", "ip", "link", "del", "eth1")
        assert state()["links"][2].items() >= {"state": "failed", "wire": "gone"}.items()
        for action in ("restore", "mute", "cut", "up"):
            assert "is gone" in command("link", "shared", "a", "c", action, status=1)
        command("traffic", "shared", "gravity")
        command("link", "shared", "c", "d", "mute")
        eventually(pings)


def test_a_lab_ends_when_its_folder_is_deleted(triangle, runtime):
    command("up", str(triangle), "--name", "lab", "--lifetime", "120", "--traffic", "none")
    members = Members(find_lab("lab").pid)
    shutil.rmtree(runtime / "lab.routerlab")
    eventually(members.have_ended)
    assert labs() == []


def test_a_low_limit_on_open_files_is_named_with_a_number_that_is_enough(triangle, runtime):
    said = routerlab("up", triangle, prefix=["prlimit", "--nofile=32"], status=1).stderr
    needed = re.search(r"needs (\d+) open files, and the hard limit is 32.*ulimit -n", said)[1]
    routerlab("up", triangle, "--lifetime", 120, prefix=["prlimit", f"--nofile=32:{needed}"])


def test_the_doctor_demands_only_what_a_lab_needs(monkeypatch):
    which = shutil.which
    monkeypatch.setattr(
        namespaces.shutil, "which", lambda name, **where: None if name == "nft" else which(name, **where)
    )
    checks = {check.name: check for check in doctor()}
    assert (checks["nft"].ok, checks["nft"].required, checks["nftables"].ok) == (False, False, True)
    assert all(check.ok for check in checks.values() if check.required)


def test_a_lab_runs_on_the_newest_python_at_hand(triangle, tmp_path, runtime):
    """scripts/test finds that Python, and installs the dependencies for it."""
    python = os.environ.get("ROUTERLAB_NEWEST_PYTHON")
    if not python:
        pytest.skip("ROUTERLAB_NEWEST_PYTHON names no Python newer than this one; scripts/test sets it if it finds one")
    options = "--scheme", "guarded", "--traffic", "gravity", "--step", "0.5", "--out", tmp_path / "out"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([python, "-m", "lab.cli", "run", triangle, *options], env=environment, timeout=PATIENCE, check=True)
