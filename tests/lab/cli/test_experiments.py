"""Scenarios as tests, and figures to publish."""

import csv
import resource
import subprocess
import sys
from pathlib import Path
from statistics import fmean, stdev

import pytest

from lab.model.result_reader import read_result

SQUARE = "links: [{ends: [a, b]}, {ends: [b, d]}, {ends: [a, c]}, {ends: [c, d]}]"


@pytest.fixture
def play(cli):
    def play(*events):
        Path("square.yaml").write_text(SQUARE)
        Path("test.yaml").write_text("events:\n" + "".join(f"- {{{event}}}\n" for event in events))
        return cli("run", "square.yaml", "--sim", "--traffic", "none", "--step", "1", "--scenario", "test.yaml")

    return play


@pytest.mark.parametrize("name", ["test-cut", "test-load", "test-restart"])
def test_the_bundled_tests_pass(cli, name):
    ended = cli(
        "run", "abilene", "--scheme", "speed", "--traffic", "gravity:0.1", "--scenario", name, "--sim", "--json"
    )
    assert ended.status == 0 and {each["met"] for each in ended.json["expectations"]} == {True}


@pytest.mark.parametrize(
    ("expect", "told"),
    [
        ("asleep: 2", "got asleep: 0"),
        ("delivers: false", "got delivers: true"),
        ("failed: [a, b]", "got a–b awake"),
        ("path: [a, b, d]", "got path: a → b → d and a → c → d"),
    ],
)
def test_a_missed_expectation_gives_expected_and_got(play, expect, told):
    ended = play(f"at: 0.5, expect: {{{expect}}}, within: 1s")
    assert ended.status == 1
    assert "at 0.5 s, within 1 s: expected" in (text := " ".join(ended.out.split())) and told in text


@pytest.mark.parametrize(("within", "status"), [("50ms", 1), ("4s", 0)])
def test_an_expectation_waits_as_long_as_it_says_even_past_the_last_matrix(play, within, status):
    both = "at: 0, expect: {path: [[a, b, d], [a, c, d]]}"
    assert play(both, "at: 1, mute: [a, b]", f"at: 1, expect: {{path: [a, c, d]}}, within: {within}").status == status


@pytest.mark.parametrize(
    ("expect", "told"),
    [("", "expect"), ("aslep: 1", "asleep"), ("awake: [a, d]", "link"), ("path: [a, z]", "'z'"), ("asleep: -1", "-1")],
)
def test_an_expectation_that_cannot_be_judged_is_bad_input(play, expect, told):
    ended = play(f"at: 1, expect: {{{expect}}}")
    assert ended.status == 2 and told in ended.err


def test_the_warm_up_is_left_out_of_the_figures(cli, triangle):
    words = "run", triangle, "--sim", "--scheme", "speed", "--traffic", "gravity:0.1", "--step", "6", "--json"
    cold, warm = cli(*words).json["summary"], cli(*words, "--warm-up", "4s").json["summary"]
    assert cold["energy_saving"] < 0.3 and cold["sleeps"] == 1
    assert (warm["energy_saving"], warm["sleeps"], warm["route_changes"]) == (pytest.approx(1 / 3), 0, 0)
    assert cli(*words, "--warm-up", "6").status == 2


def test_a_sweep_plots_against_what_was_swept_with_intervals(cli, triangle):
    grid = "schemes: [speed]\nparameters: {max_utilization: [0.01, 0.9]}\ntraffic: gravity:0.2\nseeds: 0:3\nstep: 4"
    Path("grid.yaml").write_text(f"networks: [{triangle.name}]\n{grid}")
    assert cli("sweep", "grid.yaml", "--workers", "1", "--warm-up", "1", "--out", "out").status == 0
    cells, means = (
        list(csv.DictReader(Path("out", name).read_text().splitlines())) for name in ("sweep.csv", "means.csv")
    )
    savings = [float(cell["energy_saving"]) for cell in cells if cell["set.max_utilization"] == "0.9"]
    assert [mean["set.max_utilization"] for mean in means] == ["0.01", "0.9"] and stdev(savings) > 0
    assert float(means[1]["energy_saving"]) == pytest.approx(fmean(savings))
    assert float(means[1]["energy_saving_ci95"]) == pytest.approx(4.30265 * stdev(savings) / 3**0.5, rel=1e-5)
    assert {read_result(cell).warm_up for cell in Path("out/cells").iterdir()} == {1}
    page = Path("out/report.html").read_text()
    assert "against max_utilization" in page and means[1]["energy_saving_ci95"][:8] in page


@pytest.mark.parametrize(("room", "kept"), [(100_000, {"result.json", "routers.zip"}), (3_000, set())])
def test_a_disk_without_room_leaves_no_cut_off_file(tmp_path, triangle, room, kept):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [sys.executable, "-B", "-m", "lab.cli", "run", triangle, "--sim", "--step", "2", "--traffic", "none"]
    ended = subprocess.run([*command, "--out", tmp_path / "out"], preexec_fn=limit, capture_output=True, text=True)
    assert ended.returncode != 0 and "File too large" in ended.stderr and "Traceback" not in ended.stderr
    assert {file.name for file in (tmp_path / "out").iterdir()} == {".routerlab", "logs", *kept}
    assert all(log.read_bytes()[-1:] in (b"", b"\n") for log in (tmp_path / "out" / "logs").iterdir())
