import csv
import json

import pytest

from lab.campaigns.scoreboard import write_csv
from lab.cli.main import main

QUICK = ["abilene", "--sim", "--traffic", "gravity:0.1", "--step", "6"]


def test_schemes_meet_the_same_input_and_get_the_parameters_that_they_have(tmp_path, capsys):
    schemes = "spf,speed,speed:variant=speed-c"
    assert main(["compare", *QUICK, "--schemes", schemes, "--set", "alpha=4", "--out", str(tmp_path)]) == 0
    assert "Most that can sleep" in (printed := capsys.readouterr().out)
    rows = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))
    assert [(row["scheme"], float(row["links_asleep"]), row["sleep_bound"]) for row in rows] == [
        ("spf", 0, "4"),
        ("speed", 2, "4"),
        ("speed:variant=speed-c", 4, "4"),
    ]
    page = (tmp_path / "report.html").read_bytes()
    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").read_bytes() == page
    spf, speed = (json.loads((tmp_path / name / "result.json").read_text()) for name in ("spf", "speed"))
    assert float(rows[1]["energy_saving"]) == speed["summary"]["energy_saving"] < float(rows[1]["saving"])
    assert f"{speed['summary']['energy_saving']:.1%}" in printed
    assert [row["cuts_needing_wake"] for row in rows] == ["0", "2", "10"]
    assert speed["parameters"]["alpha"] == 4
    assert speed["intervals"][0]["offered"] == pytest.approx(spf["intervals"][0]["offered"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--schemes", "spf,sped"], "did you mean 'speed'"),
        (["--schemes", "spf,spf"], "twice"),
        (["--schemes", ","], "one or more schemes"),
        (["--schemes", "speed:fast"], "KEY=VALUE"),
        (["--schemes", "spf,speed", "--set", "alfa=1"], "did you mean 'alpha'"),
    ],
)
def test_bad_input_is_refused_before_any_run(words, message, tmp_path, capsys):
    assert main(["compare", *QUICK, *words, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_text_cannot_become_a_formula(tmp_path):
    write_csv(tmp_path / "table.csv", [{"name": "=1+1", "saving": -0.5}])
    assert (tmp_path / "table.csv").read_text().splitlines()[1] == "'=1+1,-0.5"
