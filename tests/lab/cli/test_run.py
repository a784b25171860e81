import fcntl
import json
import shlex
from pathlib import Path

import pytest

from routerd.router.inspection import TOPICS
from routerd.routing.installer import Installer

QUICK = ("--sim", "--scheme", "speed", "--traffic", "gravity:0.1", "--step", "6")


def test_the_summary_names_what_sleeps_and_what_it_saves(cli, triangle):
    ended = cli("run", triangle, *QUICK, "--out", "out")
    lines = [" ".join(line.split()) for line in ended.out.splitlines()]
    assert ended.status == 0
    assert "Links asleep 1 of 3 at the end: a–:smile:" in lines
    (asleep,) = json.loads(Path("out/result.json").read_text())["timeline"]
    assert f"Power {400 + 200 * asleep['time'] / 6:.0f} W on average against 600 W under spf" in lines
    assert "with ports that wake at once" in lines
    assert "Exposure 2 cuts would need a wake-up at the end: a–[red], [red]–:smile:" in lines
    assert "Violations none" in lines
    assert "a–:smile: sleeps" in ended.err
    assert json.loads(Path("out/result.json").read_text())["intervals"][0]["asleep"] == [2]


def test_the_summary_says_why_traffic_was_lost(cli, triangle):
    Path("burst.yaml").write_text("events: [{at: 3, scale: 15}, {at: 5, scale: 1}]")
    out = cli("run", triangle, *QUICK, "--scenario", "burst.yaml").out
    assert "overloaded for 2.0 s" in out
    assert "over the scheme's cap of 90% for 2.0 s" in out
    assert "% (to overload)" in out


def test_show_reads_the_folder_of_a_finished_run(cli, triangle):
    Path("kill.yaml").write_text("events: [{at: 3, kill: a}]")
    cli("run", triangle, *QUICK, "--scenario", "kill.yaml", "--out", "out")
    links = cli("show", "out", "[red]", "power", "--json").json["links"]
    assert [(link["neighbor"], link["state"]) for link in links] == [("a", "failed"), (":smile:", "awake")]
    for topic in TOPICS:
        assert cli("show", "./out", "[red]", topic).status == 0
    assert ":smile: (eth1)" in cli("show", "out", "[red]", "routes").out

    def refusal(router):
        ended = cli("show", "out", router, "power")
        assert ended.status == 2
        return ended.err

    assert "was not running" in refusal("a")
    assert "unknown router 'b'" in refusal("b")
    Path("out/routers.zip").write_text("PK")
    assert "cannot be read" in refusal("[red]")
    Path("out/routers.zip").unlink()
    assert "do not keep the routers' state" in refusal("[red]")


def test_json_is_the_result_and_nothing_else(cli, triangle):
    ended = cli("run", triangle, *QUICK, "--set", "alpha=5", "--timer", "hold=1", "--json")
    [folder] = Path("runs").iterdir()
    assert ended.json == json.loads((folder / "result.json").read_text())
    assert (ended.json["parameters"]["alpha"], ended.json["timers"]["hold"]) == (5, 1)


def test_an_earlier_run_is_moved_aside_and_other_files_stay(cli, triangle):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    cli("run", triangle, *QUICK, "--out", "out")
    first = Path("out/result.json").read_bytes()
    Path("pair.yaml").write_text("links: [{ends: [x, y]}]")
    ended = cli("run", "pair.yaml", *QUICK, "--out", "out")
    assert "moved to out/earlier" in ended.err
    assert Path("out/earlier/result.json").read_bytes() == first
    assert sorted(log.name for log in Path("out/logs").iterdir()) == ["lab.log", "x.jsonl", "y.jsonl"]
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("own", ["out/result.json", "out/logs/a.jsonl", "out"])
def test_a_file_that_is_not_ours_is_never_touched(cli, triangle, own):
    Path(own).parent.mkdir(parents=True, exist_ok=True)
    Path(own).write_text("mine")
    assert cli("run", triangle, *QUICK, "--out", "out").status == 2
    assert Path(own).read_text() == "mine"


def test_two_runs_cannot_share_a_folder(cli, triangle):
    Path("out").mkdir()
    with Path("out/.routerlab").open("w") as claim:
        fcntl.flock(claim, fcntl.LOCK_EX)
        ended = cli("run", triangle, *QUICK, "--out", "out")
    assert ended.status == 2
    assert "another routerlab is writing" in ended.err


@pytest.fixture
def unordered(monkeypatch):
    """Routers that switch to a new plan without waiting for each other."""
    monkeypatch.setattr(Installer, "_in_order", lambda self, destinations: destinations)


def test_a_violation_is_listed_and_ends_with_status_1(cli, unordered):
    ended = cli("run", "abilene", *QUICK, "--set", "variant=opt-min")
    assert ended.status == 1
    assert "Violations        S1 at" in ended.out


def test_chaos_passes_a_sound_scheme(cli, triangle):
    ended = cli("chaos", triangle, "--sim", "--scheme", "speed", "--seeds", "3:5", "--out", "out", "--json")
    assert (ended.status, ended.json["format"], ended.json["failed"]) == (0, 1, [])
    assert [run["seed"] for run in ended.json["runs"] if run["faults"]] == [3, 4]
    assert json.loads(Path("out/chaos.json").read_text()) == ended.json


def test_chaos_prints_a_command_that_replays_a_failure(cli, triangle, monkeypatch):
    monkeypatch.setattr("routerd.schemes.speed.Speed.on_sample", lambda self: 1 / 0)
    ended = cli("chaos", triangle, "--sim", "--scheme", "speed", "--seeds", "7", "--out", "out")
    assert ended.status == 1
    assert "seed 7 failed" in ended.out
    program, *words = shlex.split(ended.out.partition("replay: ")[2].splitlines()[0])
    assert program == "routerlab"
    assert "ZeroDivisionError" in cli(*words).out


def test_options_take_times_with_units(cli, triangle):
    result = cli("run", triangle, *QUICK, "--step", "0.05min", "--wake", "200ms", "--timer", "dead=3s", "--json").json
    assert (result["step"], result["timers"]["wake"], result["timers"]["dead"]) == (3, 0.2, 3)


def test_the_report_tells_of_a_crashed_scheme(cli, triangle, monkeypatch):
    monkeypatch.setattr("routerd.schemes.speed.Speed.on_sample", lambda self: 1 / 0)
    assert cli("run", triangle, *QUICK, "--out", "out").status == 1
    section = Path("out/report.html").read_text().partition('id="crashes"')[2].partition("</section>")[0]
    assert "ZeroDivisionError" in section


def test_a_comparison_of_a_later_format_is_refused(cli, triangle):
    cli("compare", triangle, "--schemes", "spf", "--sim", "--traffic", "none", "--step", "1", "--out", "out")
    index = Path("out/runs.json")
    assert json.loads(index.read_text()) == {"format": 1, "runs": {"spf": "spf"}}
    assert cli("report", "out").status == 0
    index.write_text(json.dumps({"format": 2, "runs": {"spf": "spf"}}))
    ended = cli("report", "out")
    assert ended.status == 2
    assert "format" in ended.err
