"""What the release wrote, or read, opens whole."""

import csv
import json
import shlex
from collections import defaultdict
from pathlib import Path

import pytest

from lab.model.result import read_result
from tests.release import surface

pytestmark = pytest.mark.usefixtures("stored")
STORED = Path(__file__).with_name("stored")


def load(path):
    return json.loads(Path(path).read_bytes())


def lines(*paths):
    return [json.loads(line) for path in paths for line in Path(path).read_bytes().splitlines()]


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def trimmed(new, old):
    """`new` without the fields that have been added since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: trimmed(new[key], old[key]) for key in old if key in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(trimmed, new, old))
    return new


def fields_by_event(folder):
    fields = defaultdict(set)
    for record in lines(*Path(folder, "logs").iterdir()):
        fields[record["event"]] |= record.keys()
    return fields


@pytest.mark.parametrize("path", sorted(STORED.rglob("result.json")), ids=lambda path: path.parent.name)
def test_a_result_loses_nothing(path):
    assert trimmed(json.loads(read_result(path.parent).to_json()), load(path)) == load(path)


@pytest.mark.parametrize(
    ("folder", "shown"),
    [("run", "link.asleep"), ("compare", "speed-c"), ("sweep", "guarded"), ("chaos/failures/seed-0", "S1")],
)
def test_a_folder_gets_a_report(cli, folder, shown):
    assert cli("report", folder).status == 0
    assert shown in Path(folder, "report.html").read_text()


def test_logs_read_as_they_did(cli):
    assert cli("logs", "run").out == Path("run/logs.txt").read_text()


def test_the_same_inputs_mean_the_same_and_log_the_same_events(cli):
    options = "--traffic gravity:0.1 --scheme guarded --scenario inputs/scenario.yaml --power inputs/power.yaml"
    ended = cli("run", "inputs/network.yaml", *options.split(), "--sim", "--out", "run", "--json")
    assert ended.status == 0, ended.err
    old = load("run/earlier/result.json")
    new = trimmed(ended.json, old)
    for key in ("format", "network", "parameters", "power", "timers"):
        assert new[key] == old[key]
    assert new.keys() == old.keys() and new["summary"].keys() == old["summary"].keys()
    assert new["summary"]["spf_watts"] == old["summary"]["spf_watts"]
    assert [fault["description"] for fault in new["faults"]] == [fault["description"] for fault in old["faults"]]
    logged = fields_by_event("run")
    assert not {event: lost for event, had in fields_by_event("run/earlier").items() if (lost := had - logged[event])}


def test_a_sweep_resumes_with_nothing_left_to_run(cli, monkeypatch):
    monkeypatch.setattr("lab.campaigns.cluster.connect", lambda *_: pytest.fail("a cell's digest has changed"))
    old = rows("sweep/sweep.csv")
    ended = cli("sweep", "inputs/grid.yaml", "--out", "sweep")
    assert ended.status == 0 and "2 of 2 cells are done" in ended.err, ended.err
    assert trimmed(rows("sweep/sweep.csv"), old) == old


def test_a_comparison_keeps_its_columns_and_the_earlier_runs(cli):
    options = "--traffic gravity:0.1 --sim --schemes spf,speed:variant=speed-c --step 4 --out compare"
    assert cli("compare", "inputs/network.yaml", *options.split()).status == 0
    for new, old in zip(rows("compare/compare.csv"), rows("compare/earlier/compare.csv"), strict=True):
        assert new.keys() >= old.keys()
        assert (new["scheme"], new["links_asleep"], new["watts"]) == (old["scheme"], old["links_asleep"], old["watts"])


def test_a_chaos_case_replays(cli):
    """It failed on a router that was broken on purpose, so here it passes."""
    command = shlex.split(Path("chaos/failures/seed-0/replay.sh").read_text().splitlines()[1])
    ended = cli(*command[2:-1], "--json")
    assert ended.status == 0, ended.err
    faults = [(fault["time"], fault["description"]) for fault in load("chaos/failures/seed-0/result.json")["faults"]]
    assert faults and [(fault["time"], fault["description"]) for fault in ended.json["faults"]] == faults


def test_chaos_keeps_the_fields_of_its_record(cli):
    ended = cli("chaos", "inputs/network.yaml", "--sim", "--seeds", "0:1", "--out", "chaos", "--json")
    old = load("chaos/earlier/chaos.json")
    assert ended.json.keys() >= old.keys() and ended.json["runs"][0].keys() >= old["runs"][0].keys()


def test_a_capture_decodes_as_it_did(cli):
    old = lines("link.jsonl")
    assert trimmed(cli("decode", "link.pcap", "--json").json_lines, old) == old
    text = cli("decode", "link.pcap", "--network", "inputs/network.yaml").out
    after_the_time = [line[12:] for line in Path("link.txt").read_text().splitlines()]  # which is local
    assert [line[12:] for line in text.splitlines()] == after_the_time


def test_a_daemons_configuration_means_the_same():
    old = load("surface.json")["daemon"]
    assert trimmed(surface.daemon_config("inputs/routerd.yaml"), old) == old
