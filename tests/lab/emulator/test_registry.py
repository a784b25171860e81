import pytest

from lab.emulator import LabInfo, check_name, find_lab, labs
from lab.emulator.client.console import node_names
from lab.emulator.registry import claim, fresh_name, runtime_folder
from lab.errors import BadInput, LabFailure


@pytest.fixture(autouse=True)
def runtime(tmp_path, monkeypatch):
    monkeypatch.setenv("ROUTERLAB_RUNTIME", str(tmp_path / "run"))
    return tmp_path / "run"


def publish(name):
    folder, lock = claim(name)
    info = LabInfo(name, "Zürich", "spf", 2, 1, 1234, 5.0, None, folder.path / "logs")
    folder.publish(info)
    return info, lock


@pytest.mark.parametrize("name", ["", "..", "a/b", "-f", "a b", "$(x)", "a\n", "é", "x" * 65])
def test_a_name_that_is_not_a_plain_word_is_refused(name):
    with pytest.raises(BadInput, match="cannot name a lab"):
        claim(name)


@pytest.mark.parametrize("network", ["", "../..", "San Jose, CA", "x" * 500, "東京"])
def test_any_network_gets_a_good_name_of_its_own(network):
    check_name(fresh_name(network))
    assert fresh_name(network) != fresh_name(network)


def test_a_lab_is_listed_and_its_name_taken_only_while_its_lock_is_held(runtime):
    info, lock = publish("one")
    with lock:
        assert labs() == [info]
        with pytest.raises(BadInput, match="already up"):
            claim("one")
    assert labs() == []
    assert list(runtime.iterdir()) == []


def test_clearing_stale_labs_leaves_other_files_alone(runtime):
    (runtime_folder() / "notes").mkdir()
    assert labs() == []
    assert (runtime / "notes").is_dir()


def test_a_mistyped_lab_gets_a_suggestion():
    with publish("abilene")[1], pytest.raises(BadInput, match="did you mean 'abilene'"):
        find_lab("abiline")


def test_a_runtime_folder_that_others_can_write_to_is_refused(runtime):
    runtime_folder().chmod(0o777)
    with pytest.raises(LabFailure, match="only you can write to"):
        labs()


def test_mininet_gets_only_names_that_are_one_word_and_no_command():
    routers = ["ATLAng", "San Jose, CA", "$(x)", "r0", "exit", "007"]
    assert node_names(routers, ["exit"]) == ["ATLAng", "r1", "r2", "r3", "r4", "r5"]


@pytest.mark.parametrize("deleted", ["lock", "lab.json", "output", "socket"])
def test_a_folder_is_not_whole_without_any_file_by_which_commands_reach_its_lab(deleted):
    folder, lock = claim("lab")
    with lock:
        for name in ("lab.json", "output", "socket"):
            (folder.path / name).touch()
        assert folder.is_whole(lock.fileno())
        (folder.path / deleted).unlink()
        assert not folder.is_whole(lock.fileno())
