import json

import pytest

from lab.errors import BadInput
from lab.logs.files import LogReader, log_names, read_logs


def line(time, router, event="x"):
    return json.dumps({"time": time, "router": router, "level": "info", "event": event}) + "\n"


def test_an_ordinary_name_is_kept():
    names = ["NO", "007", "Zürich", "San Jose, CA", "$(x)", "ATLA-M5"]
    assert log_names(names) == [f"{name}.jsonl" for name in names]


def test_any_names_get_distinct_files_inside_the_folder(tmp_path):
    names = ["a/b", "a_b", "a\\b", "..", "../x", ".", "-rf", "nul", "x" * 300, "x" * 301, "東" * 200, "Rome", "ROME"]
    names += ["é", "e\u0301", log_names(["a/b"])[0].removesuffix(".jsonl")]
    files = log_names(names)
    for file in files:
        (tmp_path / file).touch(exist_ok=False)
    assert sorted(path.name for path in tmp_path.glob("*.jsonl")) == sorted(files)
    assert len({file.casefold() for file in files}) == len(names)
    assert not any(file.startswith((".", "-")) for file in files)


def test_logs_merge_by_time_and_each_keeps_its_order_in_a_tie(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "a.jsonl").write_text(line(2, "a", "z") + line(2, "a", "y") + line(10, "a", "last"))
    (tmp_path / "logs" / "b.jsonl").write_text(line(1, "b", "first") + line(3, "b", "x").strip())
    assert [record["event"] for record in read_logs(tmp_path)] == ["first", "z", "y", "x", "last"]


def test_a_reader_waits_for_half_a_line_and_passes_over_damage(tmp_path):
    file, reader = tmp_path / "a.jsonl", LogReader(tmp_path)
    text = (
        line(1, "a") + '{"time": 1.5, "rou\n[]\n{"time": NaN, "router": "", "level": "", "event": ""}\n' + line(2, "a")
    )
    file.write_text(text[:-9])
    assert [record["time"] for record in reader.read()] == [1]
    file.write_text(text)
    assert [record["time"] for record in reader.read()] == [2]
    assert (reader.read(), reader.damaged) == ([], 3)


def test_a_folder_without_logs(tmp_path):
    with pytest.raises(BadInput, match="there are no logs in"):
        read_logs(tmp_path)
