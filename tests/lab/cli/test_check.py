import json
from pathlib import Path

import pytest

from lab.cli.main import main
from lab.formats import read_network

LINKS = "source,target,capacity\n[bold]a,007,2.5G\n007,$(x),\n"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text(LINKS)
    (tmp_path / "traffic.csv").write_text("time,source,target,mbps\n0,007,$(x),5\n1,007,$(x),250\n")
    return lambda *arguments: (main(["check", *arguments]), *capsys.readouterr())


def test_json_alone_is_on_standard_output(check):
    status, out, err = check("links.csv", "--traffic", "traffic.csv", "--json")
    summary = json.loads(out)
    assert (status, summary["matrices"], summary["total_mbps"]) == (0, 2, [5, 250])
    assert summary["network"]["routers"] == ["[bold]a", "007", "$(x)"]
    assert summary["network"]["links"][0].items() >= {"capacity": 2500, "weight": [40, 40]}.items()
    assert "without a weight" in err
    assert "[bold]a–007" in err


def test_the_description(check):
    status, out, _ = check("links.csv", "--traffic", "traffic.csv", "--scale", "2", "--matrices", "1:")
    assert status == 0
    for fact in ("links (CSV)", "1 × 2500, 1 × 10000 Mbit/s", "1 matrix", "500 Mbit/s", "5.0% utilization", "628 W"):
        assert fact in out


def test_writing_replaces_nothing_unless_forced(check, tmp_path):
    status, _, err = check("abilene", "--write", "links.csv")
    assert (status, "--force" in err, (tmp_path / "links.csv").read_text()) == (2, True, LINKS)
    assert check("abilene", "--write", "links.csv", "--force")[0] == 0
    assert read_network("links.csv").network == read_network("abilene").network
    assert check("abilene", "--write", "-")[1] == (tmp_path / "links.csv").read_text()


def test_its_json_is_a_network_again(check, tmp_path):
    (tmp_path / "saved.json").write_text(check("abilene", "--json")[1])
    assert read_network("saved.json").network == read_network("abilene").network


def test_bad_input_is_one_line_and_status_2(check):
    status, out, err = check("abilene", "--traffic", "traffic.csv", "--json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "traffic.csv:2: unknown router '007'" in err


@pytest.mark.parametrize("command", [["check"], ["run", "--sim", "--step", "0.1"]])
def test_units_for_files_that_name_none(cli, tmp_path, command):
    (tmp_path / "links").write_text("source,target,capacity,delay\na,b,1e10,400\n")
    (tmp_path / "traffic").write_text("source,target,demand\na,b,20\n")
    units = ["--capacity-unit", "bit/s", "--delay-unit", "us", "--rate-unit", "Gbit/s"]
    ended = cli(*command, "links", "--traffic", "traffic", "--json", *units)
    assert ended.json["network"]["links"][0].items() >= {"capacity": 10_000, "delay": 0.0004}.items()
    assert "a link is offered 200%; --scale 0.15 " in ended.err


def test_a_network_that_its_own_demands_overload(cli):
    sample = Path(__file__).parents[1] / "formats" / "samples" / "sndlib-overload.txt"
    assert "a link is offered 10,000%; --scale 0.003 " in cli("check", sample).err
    assert "overloads" not in cli("check", sample, "--scale", "0.003").err
