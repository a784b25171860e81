from importlib import import_module

import pytest

from lab.errors import BadInput
from scripts.figures import Report
from scripts.papers._data import case, require

FIRST_FILES = {
    "speed": "abilene/topo-2003-04-10.txt",
    "gallager": "abilene/topo-2003-04-10.txt",
    "eate": "rocketfuel/pop/6461/edges.wt",
    "greente": "abilene/topo-2003-04-10.txt",
    "rod": "abilene/topo-2003-04-10.txt",
    "guarded": "abilene/topo-2003-04-10.txt",
    "resilient": "rocketfuel/routers/1239/weights.intra",
    "slow_ports": "abilene/topo-2003-04-10.txt",
    "hypnos": "abilene/topo-2003-04-10.txt",
    "choosing": "abilene/topo-2003-04-10.txt",
}


def run(module, out, folder):
    import_module(f"scripts.papers.{module}").run(Report(out, folder, quick=True))


def copy_without(data, folder, missing):
    for file in data.rglob("*"):
        if file.is_file() and (name := file.relative_to(data)).as_posix() != missing:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(file)
    return folder


@pytest.mark.parametrize(("module", "file"), FIRST_FILES.items())
def test_without_data_the_error_names_a_file(module, file, tmp_path):
    with pytest.raises(BadInput, match=f"give --data or set ROUTERLAB_DATA to the folder with {file}"):
        run(module, tmp_path / "out", None)
    with pytest.raises(BadInput, match=f"lacks {file}"):
        run(module, tmp_path / "out", tmp_path)


@pytest.mark.parametrize(
    ("module", "file"),
    [
        ("speed", "rocketfuel/routers/1239/weights.intra"),
        ("gallager", "rocketfuel/routers/3967/weights.intra"),
        ("eate", "rocketfuel/pop/6461/edges.lat"),
        ("greente", "rocketfuel/pop/1239/edges.lat"),
        ("rod", "geant/2005-01-02/IntraTM-2005-01-02-23-45.xml"),
        ("guarded", "switch/topology.csv"),
    ],
)
def test_one_missing_file_is_named_before_any_work(module, file, data, tmp_path):
    with pytest.raises(BadInput, match=f"lacks {file};"):
        run(module, tmp_path / "out", copy_without(data, tmp_path / "data", file))
    assert not (tmp_path / "out").exists()


def test_less_than_a_day_is_refused(data, tmp_path):
    copy_without(data, tmp_path, "abilene/AbileneTM")
    lines = (data / "abilene/AbileneTM").read_text().splitlines(keepends=True)
    (tmp_path / "abilene/AbileneTM").write_text("".join(lines[:10]))
    with pytest.raises(BadInput, match="AbileneTM: a day has 288 matrices, and this holds only 10"):
        require(Report(tmp_path / "out", tmp_path, quick=True), "Abilene")


def test_a_measured_day_without_capacities_gets_a_notice(data, tmp_path, capsys):
    copy_without(data, tmp_path, "geant/topology.xml")
    lines = (data / "geant/topology.xml").read_text().splitlines(keepends=True)
    (tmp_path / "geant/topology.xml").write_text("".join(line for line in lines if "<capacity" not in line))
    assert {link.capacity for link in case(tmp_path, "GEANT").network.links} == {10_000}
    assert "topology.xml has no capacities" in capsys.readouterr().err
