import json
import threading
from datetime import datetime
from pathlib import Path

import pytest

NOON = datetime(2030, 1, 1, 12).timestamp()


def write(router, *records, start=0.0):
    Path("run/logs").mkdir(parents=True, exist_ok=True)
    with Path(f"run/logs/{router.strip('-[]')}.jsonl").open("a") as file:
        for time, level, event, fields in records:
            print(
                json.dumps({"time": start + time, "router": router, "level": level, "event": event} | fields), file=file
            )


def fill(start=0.0):
    asleep = {"interface": "eth0", "neighbor": "[red]", "reason": "its load can go around it"}
    write("-x", (1, "info", "link.asleep", asleep), (40, "warning", "link.failed", {}), start=start)
    write("[red]", (2, "debug", "plan.changed", {"version": 3}), (60, "error", "linked", {}), start=start)


@pytest.mark.parametrize(
    ("filters", "times"),
    [
        ([], [1, 2, 40, 60]),
        (["--router", "-x"], [1, 40]),
        (["--router", "-x", "--router", "[red]"], [1, 2, 40, 60]),
        (["--event", "link.*"], [1, 40]),
        (["--event", "link"], [1, 40]),
        (["--event", "*.failed", "--event", "plan.changed"], [2, 40]),
        (["--level", "WARN"], [40, 60]),
        (["--since", "2"], [2, 40, 60]),
        (["--since", "30s"], [40, 60]),
        (["--router", "[red]", "--level", "info"], [60]),
        (["-n", "3"], [2, 40, 60]),
        (["-n", "9"], [1, 2, 40, 60]),
        (["-n", "0"], []),
    ],
)
def test_filters(cli, filters, times):
    fill()
    assert [record["time"] for record in cli("logs", "run", "--json", *filters).json_lines] == times


@pytest.mark.parametrize("since", [str(NOON + 30), "30", "0.5m", "12:00:30", "2030-01-01T12:00:30"])
def test_since_on_the_wall_clock(cli, since):
    fill(NOON)
    assert [record["time"] - NOON for record in cli("logs", "run", "--json", "--since", since).json_lines] == [40, 60]


def test_a_line_tells_which_link_slept_and_why(cli):
    fill(NOON)
    first = " ".join(cli("logs", "run/logs").out.splitlines()[0].split())
    assert first == "12:00:01.000 -x info link.asleep to [red] on eth0: its load can go around it"


def test_a_record_cannot_command_the_terminal(cli):
    write("a", (1, "info", "note", {"reason": "\x1b[2J\nforged"}))
    assert cli("logs", "run").out.endswith("\\x1b[2J\\nforged\n")


def test_a_half_written_line_is_passed_over(cli):
    fill()
    with Path("run/logs/x.jsonl").open("a") as file:
        file.write('{"time": 70, "rou')
    ended = cli("logs", "run", "--json")
    assert (ended.status, len(ended.json_lines), ended.err) == (0, 4, "")


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["rum"], 2, "did you mean 'run'?"),
        (["run", "--router", "red"], 2, "did you mean '[red]'?"),
        (["run", "--level", "eror"], 2, "did you mean 'error'?"),
        (["run", "--since", "yesterday"], 2, "'yesterday'"),
        (["run", "--event", "link.aslep"], 0, "did you mean 'link.asleep'?"),
    ],
)
def test_a_slip_gets_a_hint(cli, words, status, message):
    fill()
    ended = cli("logs", *words)
    assert (ended.status, ended.out) == (status, "")
    assert message in ended.err


def test_follow_goes_on_until_the_run_ends(cli):
    def finish():
        write("late", (80, "info", "router.started", {}))
        write("-x", (70, "info", "link.awake", {}))
        Path("run/result.json").touch()

    fill()
    writer = threading.Timer(0.3, finish)
    writer.start()
    ended = cli("logs", "run", "-f", "--json")
    writer.join()
    assert sorted(record["time"] for record in ended.json_lines) == [1, 2, 40, 60, 70, 80]


def test_a_runs_faults_stand_among_the_records(cli, triangle):
    Path("cut.yaml").write_text("events: [{at: 4, cut: [a, '[red]']}]")
    cli("run", triangle, "--sim", "--scheme", "speed", "--traffic", "none", "--scenario", "cut.yaml", "--out", "run")
    story = cli("logs", "run").out
    assert story.index("link.asleep") < story.index("cut a–[red]") < story.index("link.waking")
    assert {record["router"] for record in cli("logs", "run", "--json").json_lines} == {
        "a",
        "[red]",
        ":smile:",
        "(lab)",
    }


@pytest.fixture
def cut_run(cli, triangle):
    Path("cut.yaml").write_text('events: [{at: 3, cut: [a, "[red]"]}, {at: 4, down: ["[red]", ":smile:"]}]')
    arguments = "--sim", "--scheme", "speed", "--traffic", "gravity:0.1", "--scenario", "cut.yaml", "--out", "run"
    assert cli("run", triangle, *arguments).status == 0


def test_one_links_story_is_told_by_both_ends(cli, cut_run):
    story = cli("logs", "run", "--link", ":smile:", "a", "--json").json_lines
    assert {(record["router"], record["interface"]) for record in story} == {("a", "eth1"), (":smile:", "eth1")}
    for router in ("a", ":smile:"):
        events = [record["event"] for record in story if record["router"] == router]
        assert events[0] == "neighbor.full"
        assert events.index("link.asleep") < events.index("link.waking") < len(events) - 1
        assert events[-1] == "link.held"


def test_a_links_story_has_the_faults_on_that_link_alone(cli, cut_run):
    text = cli("logs", "--link", "[red]", "a", "run").out
    assert ("lab.cut" in text, "lab.down" in text) == (True, False)


@pytest.mark.parametrize(
    ("ends", "words"), [(["a", "a"], "no link between"), (["a", "b"], "unknown router 'b'"), (["a"], "2 arguments")]
)
def test_a_link_that_is_not_there_is_bad_input(cli, cut_run, ends, words):
    ended = cli("logs", "run", "--link", *ends)
    assert (ended.status, words in ended.err) == (2, True)
