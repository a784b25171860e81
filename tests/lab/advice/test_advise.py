"""`routerlab advise`, as it is typed."""

import csv
import json
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "advice"
CASES = Path(__file__).parent / "cases"
SUBSET = [CASES / "subset.csv", "--loads", CASES / "subset-loads.csv"]
BUNDLES = """
links:
  - {ends: [a, b], capacity: 400G, members: 4}
  - {ends: [b, c], capacity: 400G, members: 4}
  - {ends: [c, d], capacity: 400G}
  - {ends: [d, a], capacity: 400G}
  - {ends: [a, c], capacity: 400G}
"""


def written(name, text):
    Path(name).write_bytes(text.encode())
    return name


@pytest.mark.parametrize(
    "scheme", [["guarded"], ["hypnos"], ["speed"], ["greente"], ["rod", "--set", "sparse=true"]], ids=lambda x: x[0]
)
def test_other_schemes_give_advice(advised, scheme):
    advice = advised("abilene", "--traffic", "gravity:0.05", "--exits", "NYCMng,LOSAng", "--scheme", *scheme)
    assert (advice["format"], bool(advice["always_asleep"])) == (1, True)
    assert all(link["reason"] for index, link in enumerate(advice["links"]) if index not in advice["always_asleep"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--traffic", "gravity", "--scheme", "eate"], "eate cannot give advice: its routers"),
        (["--traffic", "gravity", "--scheme", "gallager"], "it puts no link to sleep"),
        (["--traffic", "gravity", "--set", "after_failur=1"], "did you mean 'after_failure'"),
        (["--traffic", "gravity", "--loads", "x"], "not both"),
        (["--traffic", "gravity", "--stamps", "middle"], "--stamps takes start or end"),
        (["--traffic", "gravity", "--exits", "Paris"], "--exits: "),
        (["--traffic", "gravity", "--process", "1; reload"], "--process takes one word"),
        (["--traffic", "gravity", "--scale", "1e6"], "likely in another unit"),
        (["--traffic", "gravity", "--plan", "x"], "no such file"),
        (["--loads", "x"], "no such file"),
        ([], "--loads"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, arguments, cause):
    status, _, err = run("abilene", *arguments)
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, []), err


def test_one_absurd_matrix_is_named(run):
    rows = "".join(f"0{hour}:00,a,b,{1e9 if hour == 2 else 10}\n" for hour in range(4))
    status, _, err = run(written("n.yaml", BUNDLES), "--traffic", written("t.csv", "time,source,target,mbps\n" + rows))
    assert status == 2 and "at 02:00 puts a–b at 250,000%" in err and "glitch" in err


@pytest.mark.parametrize(("routers", "cause"), [(1001, "at most 1,000 routers"), (600, "too large for advice")])
def test_a_network_past_the_limits_is_refused_before_its_loads_are_read(run, routers, cause):
    ring = "source,target\n" + "".join(f"r{index},r{(index + 1) % routers}\n" for index in range(routers))
    status, _, err = run(written("ring.csv", ring), "--loads", "missing.csv")
    assert status == 2 and cause in err


def test_the_example_and_its_schedule(run, tmp_path):
    files = [EXAMPLE / "regional.csv", "--loads", EXAMPLE / "loads.csv"]
    status, out, _ = run(*files, "--matrices", "::8", "--exits", "none", "--out", "advice")
    assert status == 0 and out.startswith("Fixed plan") and "Night plan" in out
    assert "kWh with modern ports" in out and "with idle modules off" in out and "papers" not in out
    periods = json.loads((tmp_path / "advice" / "advice.json").read_text())["periods"]
    labels, asleep = [period["label"] for period in periods], [[] for _ in periods]
    for row in csv.DictReader((tmp_path / "advice" / "schedule.csv").read_text().splitlines()):
        for index in range(labels.index(row["first_period"]), labels.index(row["last_period"]) + 1):
            asleep[index] += [int(row["link"])] * (row["state"] == "asleep")
    assert asleep == [period["asleep"] for period in periods]
    assert len(asleep[0]) > len(asleep[2]) > 0


def test_members_come_first_and_the_summary_says_what_was_assumed(run):
    _, out, _ = run(written("net.yaml", BUNDLES), "--traffic", "gravity:0.1", "--power", "linecard", "--out", "advice")
    assert out.startswith("Fixed plan        4 members of 2 bundles") and "kWh with the papers' line cards" in out
    assert "None was named" in out and "--exits A,B" in out
    advice = json.loads(Path("advice/advice.json").read_text())
    assert [link["members_asleep"] for link in advice["links"]] == [2, 2, 0, 0, 0]
    assert advice["steps"] == [
        {"action": "members", "link": 0, "awake": 2},
        {"action": "members", "link": 1, "awake": 2},
        {"action": "cost", "link": 4, "cost": [65535, 65535]},
        {"action": "shut", "link": 4},
    ]


@pytest.mark.parametrize(
    ("options", "night"),
    [
        (["--stamps", "start"], [("00:00", "08:00")]),
        (["--stamps", "end"], [("22:00", "06:00")]),
        ([], [("00:00", "06:00")]),
        (["--set", "sleeps_per_day=0"], []),
    ],
)
def test_the_night_follows_the_stamps(advised, options, night):
    rows = "".join(f"{hour:02}:00,a,c,{1000 if hour < 8 else 50_000}\n" for hour in range(0, 24, 2))
    network = written("net.csv", "source,target,capacity,cost\na,b,10G,1\nb,c,10G,1\nc,d,10G,1\nd,a,10G,1\na,c,100G,1")
    advice = advised(network, "--traffic", written("traffic.csv", "time,source,target,mbps\n" + rows), *options)
    assert advice["links"][4]["daily"] == list(map(list, night))


def test_a_part_of_a_safe_plan_is_refused_with_the_failure_that_breaks_it(run, tmp_path):
    status, out, _ = run(*SUBSET, "--plan", written("plan.csv", "source,target\nr0,r4\nr5,r1\n"))
    assert status == 1 and "cannot safely sleep" in out and "after the loss of r1–r2" in out
    assert not (tmp_path / "runs").exists()


def test_the_fixed_plan_passes_as_ones_own_in_any_order_as_a_spreadsheet_saves_it(advised):
    advice = advised(*SUBSET)
    rows = [";".join(advice["network"]["links"][link]["ends"]) for link in advice["fixed_plan"]]
    assert len(rows) > 1
    for order in (rows, rows[::-1]):
        own = advised(*SUBSET, "--plan", written("plan.csv", "\r\n".join(["\ufeffSource;Target", *order, ""])))
        assert (own["fixed_plan"], own["timed_plans"]) == (advice["fixed_plan"], [])


@pytest.mark.parametrize(
    ("plan", "status", "said"),
    [
        ("source,target,members_asleep\na,b,2.0\n", 0, "2 members of 1 bundle"),
        ("source,target\na,b\n", 1, "took all 4 members of a–b to sleep"),
        ("source,target,members_asleep\na,b,3\n", 1, "no member to spare"),
        ("source,target\nc,d\n", 1, "would be a single point of failure"),
        ("source,target\nc,d\nd,a\n", 1, "no other awake path"),
        ("source,target\nb,d\n", 2, "no link between"),
        ("source,target,members_asleep\na,b,5\n", 2, "up to the link's 4"),
    ],
)
def test_plans_of_ones_own(run, plan, status, said):
    ended, out, err = run(written("net.yaml", BUNDLES), "--traffic", "gravity:0.01", "--plan", written("p.csv", plan))
    assert (ended, said in out + err) == (status, True), out + err
