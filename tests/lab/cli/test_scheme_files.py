"""`--scheme ./mine.py`, in every place that takes a scheme."""

import pickle
import random
import shutil
from pathlib import Path

import msgspec
import pytest

from lab import Lab
from lab.campaigns import sweep
from lab.campaigns.cluster import Parcel
from lab.campaigns.grid import read_grid
from routerd.daemon.config import load_config
from routerd.runtime.registry import fingerprint, parse_parameters, resolve_scheme

MINE = """\
from __future__ import annotations
from routerd.schemes import Coordinated, Decision, Parameters, Scheme

class Settings(Parameters, frozen=True):
    spare: int = 1

class Mine(Scheme):
    parameter_type = Settings

    def on_sample(self):
        links = self.host.plan.topology.links
        dearest = sorted(range(len(links)), key=lambda link: -links[link][0].weight)
        self.host.allow_sleep(dearest[: self.parameters.spare], lambda link: "it is dear")
"""
OTHER = "class Other(Scheme): pass\n"
SHORT = ("--sim", "--traffic", "none", "--step", "5")


@pytest.fixture
def run(cli, triangle):
    def run(source, *options, scheme="./mine.py"):
        Path(scheme.partition(":")[0]).write_text(source)
        return cli("run", triangle, "--scheme", scheme, *SHORT, "--json", *options)

    return run


def test_a_file_is_a_scheme_with_parameters_and_help(run, cli):
    result = run(MINE).json
    assert (result["scheme"], result["intervals"][-1]["asleep"]) == ("./mine.py", [2])
    assert run(MINE, "--set", "spare=0").json["intervals"][-1]["asleep"] == []
    assert "did you mean 'spare'" in run(MINE, "--set", "spar=0").err
    assert "spare=N" in cli("run", "--help", "--scheme", "./mine.py").out


def test_a_file_may_have_a_librarys_name_and_import_its_neighbors(run):
    Path("spare_count.py").write_text("COUNT = 0")
    source = MINE.replace("class Settings", "from spare_count import COUNT\nclass Settings").replace("= 1", "= COUNT")
    assert run(source, scheme="random.py").json["parameters"] == {"spare": 0}
    assert __import__("random") is random


@pytest.mark.parametrize(
    ("source", "choice", "status", "message"),
    [
        (MINE + "def broken(:\n", "", 2, "mine.py:14: SyntaxError"),
        (MINE + "import no_such_module\n", "", 2, "mine.py:14: ModuleNotFoundError"),
        (MINE + "import json\njson.loads('{')\n", "", 2, "mine.py:15: JSONDecodeError"),
        (MINE + "raise SystemExit(3)\n", "", 2, "mine.py:14: SystemExit"),
        (MINE.replace("= Settings", "= dict"), "", 2, "mine.py:8: parameter_type must be"),
        (MINE.replace("= 1\n", "= 1\n    def __post_init__(self): oops\n"), "", 2, "mine.py:6: NameError"),
        ("", "", 2, "mine.py: it defines no subclass of Scheme"),
        (MINE + OTHER, "", 2, "it defines Mine, Other; name one, as in mine.py:Other"),
        (MINE, ":Mien", 2, "it has no 'Mien'; it defines Settings, Mine"),
        (MINE, ":Settings", 2, "is not a subclass of routerd.schemes.Scheme"),
        (MINE.replace("self.host.plan", "self.plan"), "", 1, "mine.py:11: AttributeError"),
        (MINE + "    def forwarding(self, *_): pass\n", "", 1, "mine.py:14: the forwarding is a NoneType"),
        (MINE + "class Own(Coordinated):\n    def solve(*_): 1 / 0\n", ":Own", 1, "mine.py:15: ZeroDivisionError"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else None,
)
def test_a_mistake_is_reported_with_its_file_and_line(run, source, choice, status, message):
    ended = run(source, scheme=f"./mine.py{choice}")
    assert ended.status == status
    assert message in ended.err


def test_a_missing_file(cli):
    ended = cli("run", "abilene", "--scheme", "./mine.py", "--sim")
    assert (ended.status, ended.err) == (2, f"error: {Path('mine.py').absolute()}: No such file or directory\n")


def test_compare_tells_a_class_from_a_setting(cli, triangle):
    Path("mine.py").write_text(MINE + OTHER)
    schemes = "./mine.py:Mine,./mine.py:Mine:spare=0,./mine.py:Other"
    runs = cli("compare", triangle, "--schemes", schemes, *SHORT, "--json").json["runs"]
    assert [row["links_asleep"] for row in runs] == [1, 0, 0]


def test_a_failed_chaos_seed_replays_from_any_folder(cli, triangle):
    Path("mine.py").write_text(MINE.replace("self.host.plan", "self.plan"))
    assert cli("chaos", triangle, "--scheme", "mine.py", "--sim", "--seeds", "0", "--step", "1").status == 1
    assert f"--scheme {Path('mine.py').absolute()} " in next(Path().rglob("replay.sh")).read_text()


async def test_a_lab_keeps_the_code_that_it_began_with_and_the_next_has_the_edit(tmp_path, triangle):
    (mine := tmp_path / "mine.py").write_text(MINE)
    async with Lab(triangle, scheme=mine, sim=True) as lab:
        mine.write_text(MINE.replace("= 1", "= 0"))
        await lab.kill("a")
        await lab.start("a")
        await lab.until(lambda: lab.asleep)
    async with Lab(triangle, scheme=mine, sim=True) as lab:
        await lab.wait(5)
        assert lab.asleep == []


def test_routers_agree_on_copies_of_a_file_and_not_on_different_code(tmp_path):
    def of(name, source):
        (tmp_path / name).write_text(source)
        scheme = resolve_scheme(str(tmp_path / name))
        return fingerprint(scheme, parse_parameters(scheme, {}))

    assert of("here.py", MINE) == of("there.py", MINE) != of("other.py", MINE.replace("-links", "links"))


def test_a_sweep_finds_the_file_beside_its_own_sends_it_along_and_notices_an_edit(tmp_path, triangle):
    (folder := tmp_path / "study").mkdir()
    (folder / "grid.yaml").write_text(f"networks: [{triangle}]\nschemes: ['./mine.py:Mine']\ntraffic: none\nstep: 5")
    names = set()
    for source in (MINE + OTHER, MINE, MINE):
        (folder / "mine.py").write_text(source)
        (cell,), _ = read_grid(folder / "grid.yaml")
        names.add(cell.name)
    assert len(names) == 2
    task = pickle.dumps(Parcel(cell.options, cell.options.scheme))
    shutil.rmtree(folder)
    result = msgspec.json.decode(sweep._run_cell(pickle.loads(task)))
    assert (result["scheme"], result["summary"]["links_asleep"]) == (f"{folder}/mine.py:Mine", 1)


def test_a_daemon_finds_the_file_beside_its_configuration(tmp_path):
    (tmp_path / "mine.py").write_text(MINE + OTHER)
    (tmp_path / "r.yaml").write_text("address: 192.0.2.1\nkey: secret\nscheme: ./mine.py:Mine\nparameters: {spare: 2}")
    assert load_config(tmp_path / "r.yaml").scheme == f"{tmp_path}/mine.py:Mine"
