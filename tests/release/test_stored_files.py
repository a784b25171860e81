"""What each release wrote, or read, opens whole."""

import csv
import json
import shlex
from collections import defaultdict
from pathlib import Path

import msgspec
import pytest

from lab.model.advice import Advice
from lab.model.result_reader import read_result
from routerd.daemon.config import load_config

pytestmark = pytest.mark.usefixtures("stored")
since_69d8c0f = pytest.mark.parametrize("stored", ["69d8c0f"], indirect=True)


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


def test_no_result_loses_anything():
    paths = list(Path().rglob("result.json"))
    assert len(paths) == 6
    for path in paths:
        assert trimmed(json.loads(read_result(path.parent).to_json()), load(path)) == load(path)


@pytest.mark.parametrize(
    ("folder", "shown"),
    [("run", "link.asleep"), ("compare", "speed-c"), ("chaos/failures/seed-0", "S1")],
)
def test_a_folder_gets_a_report(cli, folder, shown):
    assert cli("report", folder).status == 0
    assert shown in Path(folder, "report.html").read_text()


def test_logs_read_as_they_did(cli):
    assert cli("logs", "run").out == Path("run/logs.txt").read_text()


def test_the_same_inputs_mean_the_same_and_log_the_same_events(cli):
    old = load("run/result.json")
    options = "--traffic gravity:0.1 --scenario inputs/scenario.yaml --power inputs/power.yaml --sim --out run --json"
    ended = cli("run", "inputs/network.yaml", "--scheme", old["scheme"], *options.split())
    assert ended.status == 0, ended.err
    new = trimmed(ended.json, old)
    if old["scheme"] == "resilient":  # the one default that has changed, as the changelog says
        old["parameters"]["survive"] = "router"
    for key in ("format", "network", "parameters", "power", "timers"):
        assert new[key] == old[key]
    assert new.keys() == old.keys() and new["summary"].keys() == old["summary"].keys()
    assert new["summary"]["spf_watts"] == old["summary"]["spf_watts"]
    assert [fault["description"] for fault in new["faults"]] == [fault["description"] for fault in old["faults"]]
    logged = fields_by_event("run")
    assert not {event: lost for event, had in fields_by_event("run/earlier").items() if (lost := had - logged[event])}


def test_a_sweep_resumes_and_runs_only_what_was_left(cli):
    old = rows("sweep/sweep.csv")
    ended = cli("sweep", "inputs/grid.yaml", "--workers", "1", "--out", "sweep")
    assert ended.status == 0 and "resuming: 2 of " in ended.err, ended.err
    new = rows("sweep/sweep.csv")
    assert trimmed(new[:2], old) == old
    assert "guarded" in Path("sweep/report.html").read_text()
    assert len(new) == len(list(Path("sweep/cells").iterdir()))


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

    def scripted(result):
        """A lost adjacency is no part of the case: it depends on whether the scheme had the link awake."""
        return [(fault["time"], fault["description"]) for fault in result["faults"] if fault["kind"] != "adjacency"]

    faults = scripted(load("chaos/failures/seed-0/result.json"))
    assert faults and scripted(ended.json) == faults


def test_chaos_keeps_the_fields_of_its_record(cli):
    ended = cli("chaos", "inputs/network.yaml", "--sim", "--seeds", "0:1", "--out", "chaos", "--json")
    old = load("chaos/earlier/chaos.json")
    assert ended.json.keys() >= old.keys() and ended.json["runs"][0].keys() >= old["runs"][0].keys()


def test_a_capture_decodes_as_it_did(cli):
    old = lines("link.jsonl")
    assert trimmed(cli("decode", "link.pcap", "--json").json_lines, old) == old
    text = cli("decode", "link.pcap", "--network", "inputs/network.yaml").out
    after_the_time = [line[12:] for line in Path("link.txt").read_text().splitlines()]  # which is local
    for new, line in zip(text.splitlines(), after_the_time, strict=True):
        assert new[12:].startswith(line.rstrip("}"))  # it may end in fields that were added since


def test_a_daemons_configuration_means_the_same():
    old = load("daemon.json")
    new = json.loads(msgspec.json.encode(load_config("inputs/routerd.yaml"), enc_hook=str))
    assert trimmed(new, old) == old


@since_69d8c0f
def test_the_routers_last_state_reads_as_it_did(cli):
    assert cli("show", "run", "a", "routes", "--json").json == load("run/routes.json")


@since_69d8c0f
def test_advice_loses_nothing_and_its_folder_takes_new_advice(cli):
    old = load("advice/advice.json")
    assert trimmed(json.loads(msgspec.json.encode(msgspec.convert(old, Advice))), old) == old
    ended = cli("advise", "inputs/network.yaml", "--loads", "inputs/loads.csv", "--out", "advice", "--json")
    assert ended.status == 0, ended.err
    assert ended.json.keys() >= old.keys() and load("advice/earlier/advice.json") == old
