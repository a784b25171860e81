"""However a lab ends, nothing of it is left."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from lab.emulator import find_lab, labs
from lab.emulator.system.namespaces import is_privileged
from lab.model.result_reader import read_result
from tests.integration.machine import PATIENCE, ROUTERLAB, Members, eventually, host_network, routerlab, status_of

pytestmark = pytest.mark.usefixtures("runtime")


def up(network, name, *options):
    routerlab("up", network, "--name", name, "--lifetime", 120, *options)


@pytest.mark.parametrize(
    ("victim", "how"), [("client", signal.SIGINT), ("client", signal.SIGKILL), ("supervisor", signal.SIGKILL)]
)
def test_an_interrupted_run_leaves_nothing(triangle, tmp_path, runtime, victim, how):
    before = host_network()
    command = [*ROUTERLAB, "run", triangle, "--traffic", "gravity", "--step", "60", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        try:
            (lab,) = eventually(labs)
            daemons = [router["pid"] for router in status_of(lab.name)["routers"]]
            members = Members(lab.pid)
            assert sorted(daemons) == sorted(members.named("routerd"))
            assert len({Path(f"/proc/{pid}/ns/net").readlink() for pid in [*daemons, "self"]}) == 4
            assert host_network() == before

            os.kill(client.pid if victim == "client" else lab.pid, how)
            _, said = client.communicate(timeout=PATIENCE)
        finally:
            client.kill()
    eventually(members.have_ended)
    assert client.returncode != 0
    assert "Traceback" not in said
    if victim == "supervisor":
        assert client.returncode == 1
        assert "has ended" in said
    assert list(runtime.iterdir()) == []
    assert host_network() == before
    assert lab.name not in Path("/proc/mounts").read_text()


def test_two_labs_run_side_by_side_and_one_goes_down_alone(triangle):
    up(triangle, "one")
    up(triangle, "two")
    assert "already up" in routerlab("up", triangle, "--name", "two", status=2).stderr
    routerlab("link", "one", "a", "b", "cut")
    assert [status_of(lab)["links"][0]["state"] for lab in ("one", "two")] == ["failed", "awake"]

    routerlab("exec", "one", "a", "--", "sh", "-c", "sleep 100 >/dev/null 2>&1 &")
    members = Members(find_lab("one").pid)
    assert members.named("sleep")
    routerlab("down", "one")
    assert members.have_ended()
    assert [lab.name for lab in labs()] == ["two"]
    routerlab("exec", "two", "a", "--", "ping", "-c1", "-W5", status_of("two")["routers"][2]["address"])


def test_a_lab_goes_down_when_its_lifetime_is_over(triangle, runtime):
    with subprocess.Popen([*ROUTERLAB, "up", triangle, "--lifetime", "2"]):
        members = Members(eventually(labs)[0].pid)
    eventually(members.have_ended)
    assert list(runtime.iterdir()) == []


def test_a_killed_lab_frees_its_name(triangle):
    up(triangle, "phoenix")
    members = Members(supervisor := find_lab("phoenix").pid)
    os.kill(supervisor, signal.SIGKILL)
    eventually(members.have_ended)
    up(triangle, "phoenix")


def test_a_daemon_that_dies_by_itself_is_reported(triangle):
    up(triangle, "lab")
    os.kill(status_of("lab")["routers"][1]["pid"], signal.SIGKILL)
    state = eventually(lambda: (state := status_of("lab"))["routers"][1]["pid"] is None and state)
    assert "the daemon of 'b' has ended by itself" in state["notices"]


def test_a_lab_needs_no_privileges_where_user_namespaces_are_allowed(triangle, tmp_path):
    modest = ["setpriv", "--bounding-set=-sys_admin,-net_admin"] if is_privileged() else []
    allowed = subprocess.run([*modest, "unshare", "--map-root-user", "--net", "true"]).returncode == 0
    options = "--traffic", "gravity", "--step", 0.5, "--out", tmp_path / "out"
    done = routerlab("run", triangle, *options, prefix=modest, status=0 if allowed else 1)
    if not allowed:
        assert "sudo" in done.stderr
        return
    packets = read_result(tmp_path / "out").packets
    assert packets.received == packets.sent > 0
    routerlab("up", triangle, "--name", "lab", "--lifetime", 120, prefix=modest)
    routerlab("exec", "lab", "a", "--", "ip", "link", "set", "eth0", "down", prefix=modest)
    assert status_of("lab")["links"][0]["state"] == "failed"
