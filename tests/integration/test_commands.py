"""The commands on one real lab, whose routers have names that shells, options and markup would each misread.

A test that changes the lab puts it back as it was.
"""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from lab.cli.main import main

pytestmark = pytest.mark.xdist_group("commands")

NAMES = ["NO", "007", "Zürich", "San Jose, CA", "a/b", "$(x)", "[red]", "-x"]
SLEEPER = ["$(x)", "-x"]
LINKS = [*({"ends": NAMES[index : index + 2]} for index in range(7)), {"ends": SLEEPER, "weight": 15}]
PROGRAM = [sys.executable, "-m", "lab.cli"]


def routerlab(*arguments, status=0):
    """In this process, which is quick. Returns standard output, or standard error where the command refuses."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert main([str(argument) for argument in arguments]) == status, err.getvalue()
    return out.getvalue() or err.getvalue()


def asked(*arguments, status=0):
    return json.loads(routerlab(*arguments, "--json", status=status))


def spawned(*arguments, **options):
    return subprocess.run([*PROGRAM, *arguments], capture_output=True, text=True, timeout=60, **options)


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def states():
    return [link["state"] for link in asked("status", "odd")["links"]]


def at_rest():
    return states() == ["awake"] * 7 + ["asleep"]


@pytest.fixture(scope="module", autouse=True)
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "odd.yaml").write_text(json.dumps({"name": "odd", "links": LINKS}))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("ROUTERLAB_RUNTIME", str(folder / "runtime"))
        started = spawned("up", "odd.yaml", "--scheme", "speed", "--traffic", "none", "--lifetime", "280")
        assert (started.returncode, started.stdout) == (0, "odd\n"), started.stderr
        try:
            until(at_rest)
            yield
        finally:
            pids = [router["pid"] for router in asked("status", "odd")["routers"]]
            routerlab("down", "odd")
        assert asked("ls") == []
        assert not any(Path(f"/proc/{pid}").exists() for pid in pids)


def test_ls_and_status():
    assert [(lab["name"], lab["scheme"], lab["routers"]) for lab in asked("ls")] == [("odd", "speed", 8)]
    assert routerlab("ls").splitlines()[1].split()[:5] == ["odd", "odd", "speed", "8", "8"]
    status = asked("status", "odd")
    assert [router["name"] for router in status["routers"]] == NAMES
    assert status["links"][7].items() >= {"ends": SLEEPER, "interfaces": ["eth2", "eth1"], "state": "asleep"}.items()
    assert ["[red]–-x", "eth1–eth0", "awake"] in [line.split() for line in routerlab("status", "odd").splitlines()]


def test_slips_get_suggestions():
    assert "did you mean 'odd'?" in routerlab("status", "od", status=2)
    assert "did you mean 'Zürich'?" in routerlab("show", "odd", "Zurich", "routes", status=2)
    assert "no link between" in routerlab("link", "odd", "NO", "-x", "cut", status=2)
    assert "already up" in routerlab("up", "odd.yaml", "--name", "odd", status=2)


def test_a_weight_is_changed_in_the_daemons():
    def weights():
        return [link["weight"] for link in asked("show", "odd", "a/b", "lsdb")["links"]]

    for weight in (12.5, 10):
        assert routerlab("link", "odd", "NO", "007", "weight", weight) == f"NO–007 has weight {weight}\n"
        assert asked("status", "odd")["links"][0]["weight"] == [weight] * 2
        until(lambda weight=weight: weights().count(12.5) == 2 * (weight == 12.5))
    assert "weight takes a number" in routerlab("link", "odd", "NO", "007", "weight", status=2)
    assert "must be from" in routerlab("link", "odd", "NO", "007", "weight", "0", status=2)
    until(at_rest)


def test_a_second_lab_gets_another_name_and_what_follows_it_ends_with_it():
    Path("pair.yaml").write_text("{name: odd, links: [{ends: [a, b]}]}")
    name = spawned("up", "pair.yaml", "--lifetime", "60", "--out", "kept").stdout.strip()
    followers = [
        subprocess.Popen([*PROGRAM, *words], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        for words in (["watch", name, "--json"], ["logs", name, "-f", "--json"], ["capture", name, "a", "--json"])
    ]
    assert all("time" in json.loads(follower.stdout.readline()) for follower in followers)
    routerlab("down", name)
    for follower in followers:
        follower.communicate(timeout=30)
    assert [follower.returncode for follower in followers] == [0, 0, 0]
    assert name.startswith("odd-")
    assert "link.awake" in routerlab("logs", "kept")


def test_exec_passes_on_input_output_and_status():
    address = asked("status", "odd")["routers"][0]["address"]
    script = f'cat; ip route get {address}; echo "$0" >&2; exit 7'
    ended = spawned("exec", "odd", "-x", "--", "sh", "-c", script, "--help", input="fed\n")
    assert (ended.returncode, ended.stderr) == (7, "--help\n")
    assert ended.stdout.startswith("fed\n")
    assert "dev eth0" in ended.stdout
    assert "sh -c" in routerlab("exec", "odd", "NO", "--", "ip route", status=127)


def test_a_routers_shell_and_mininets():
    inside = spawned("shell", "odd", "$(x)", input='echo "$ROUTERLAB_ROUTER"; ip -br link show eth2')
    assert inside.stdout.split()[0::2][:2] == ["$(x)", "DOWN"]
    console = spawned("shell", "odd", input="NO ip -br address show host\n", env=os.environ | {"HOME": str(Path.cwd())})
    assert "10.0.0.1/24" in console.stdout + console.stderr


@pytest.mark.parametrize("name", NAMES)
def test_every_name_works_in_show_and_logs(name):
    neighbors = {end for link in LINKS if name in link["ends"] for end in link["ends"]} - {name}
    assert {row["neighbor"] for row in asked("show", "odd", name, "neighbors")["neighbors"]} == neighbors
    assert all(neighbor in routerlab("show", "odd", name, "neighbors") for neighbor in neighbors)
    lines = routerlab("logs", "odd", "--router", name, "--json").splitlines()
    assert {json.loads(line)["router"] for line in lines} == {name}


@pytest.mark.parametrize(
    ("topic", "word"),
    [
        ("lsdb", "San Jose, CA"),
        ("routes", "[red] (eth0)"),
        ("alternates", "NO"),
        ("power", "asleep"),
        ("scheme", "alpha"),
    ],
)
def test_show(topic, word):
    assert word in routerlab("show", "odd", "-x", topic)


def test_trace_and_show_believe_the_kernel():
    [path] = asked("trace", "odd", "NO", "-x")["paths"]
    assert (path["routers"], path["outcome"]) == (NAMES, "delivered")
    planted = ["10.0.7.0/24", "via", "172.16.0.0", "metric", "1"]
    assert spawned("exec", "odd", "007", "--", "ip", "route", "add", *planted).returncode == 0
    try:
        until(lambda: main(["trace", "odd", "NO", "-x"]) == 1)
        assert "NO → 007 → NO  loop" in routerlab("trace", "odd", "NO", "-x", status=1)
        assert routerlab("show", "odd", "007", "routes").count("DIFFERS") == 1
    finally:
        spawned("exec", "odd", "007", "--", "ip", "route", "del", *planted)


def test_traffic_shows_in_watch():
    Path("flow.csv").write_text("source,target,mbps\nNO,007,100\n")
    routerlab("traffic", "odd", "flow.csv", "--scale", "5")
    try:
        frame = asked("watch", "odd", "--count", "1")
        assert "NO–007" in routerlab("watch", "odd", "--count", "1", "--interval", "0.1")
    finally:
        routerlab("traffic", "odd", "none")
    assert frame["links"][0]["load"] == [pytest.approx(500, rel=0.2), 0]
    assert (frame["watts"], frame["watts_all_awake"]) == (14 * 174, 16 * 174)


def test_a_cut_wakes_a_link_and_both_the_log_and_a_capture_tell_of_it():
    command = [*PROGRAM, "capture", "odd", *SLEEPER, "--control", "--count", "12", "--out", "wake.pcap"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as capture:
        assert capture.stderr.readline() == "capturing on eth2 of $(x)\n"
        routerlab("link", "odd", "[red]", "-x", "cut")
        until(lambda: states()[6:] == ["failed", "awake"])
        routerlab("link", "odd", "[red]", "-x", "restore")
        assert capture.wait(30) == 0
    assert "to $(x) on eth1: the far router cannot be reached" in routerlab("logs", "odd", "--event", "link.waking")
    dump = subprocess.run(
        ["tcpdump", "-nr", "-"], input=Path("wake.pcap").read_bytes(), capture_output=True, check=True
    )
    assert dump.stdout.count(b".6689: UDP") == 12
    transcript = routerlab("decode", "wake.pcap", "--network", "odd.yaml")
    assert "$(x) > -x  hello" in transcript
    assert "summary: " in transcript
    assert "exists" in routerlab("capture", "odd", "NO", "--out", "wake.pcap", status=2)
    until(at_rest)


def test_a_daemon_is_killed_and_started():
    def pid():
        return asked("status", "odd")["routers"][1]["pid"]

    before = pid()
    routerlab("router", "odd", "007", "kill")
    until(lambda: pid() is None)
    assert "routerlab router odd 007 start" in routerlab("show", "odd", "007", "routes", status=1)
    routerlab("router", "odd", "007", "start")
    assert pid() not in (None, before)
    until(at_rest)


def test_doctor_agrees_that_labs_run_here():
    verdict = asked("doctor")
    assert verdict["ok"]
    assert {"namespaces", "wires", "shaping", "nftables"} <= {check["name"] for check in verdict["checks"]}
    assert [check for check in verdict["checks"] if check["required"] and not check["ok"]] == []


@pytest.mark.parametrize("words", ["status odd", "show odd NO routes", "link odd NO 007 weight 10"])
def test_quick_commands_import_nothing_heavy(words):
    done = spawned(*words.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "asyncio" in imported
    assert imported.isdisjoint(["numpy", "pydantic", "pyroute2", "lab.formats", "routerd.router"])
