import pytest

from lab.errors import BadInput
from lab.model.result_reader import read_result

SMALLEST = """{"format": 1, "backend": "mininet", "scheme": "speed",
 "network": {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], "capacity": 10000, "weight": [10, 10]}]},
 "intervals": [{"asleep": [], "load": [[12.5, 8.0]], "max_utilization": 0.00125, "undelivered": 0.0, "watts": 348}],
 "packets": {"sent": 5000, "received": 4990},
 "violations": []}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_only_the_first_fields_of_the_format_are_needed_and_later_ones_are_ignored(tmp_path, encoding):
    (tmp_path / "result.json").write_text(SMALLEST.replace('"scheme"', '"new": 1, "scheme"'), encoding=encoding)
    result = read_result(tmp_path)
    assert (result.intervals[0].load, result.packets.lost, result.network.link_name(0)) == ([(12.5, 8)], 10, "a–b")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALLEST[:200], "not the result of a run"),
        (SMALLEST.replace('"format": 1', '"format": 2'), "format 1, not 2"),
        (SMALLEST.replace('"asleep": []', '"asleep": [1]'), "interval 0 does not match"),
        (SMALLEST.replace('"routers": ["a", "b"]', '"routers": ["a"]'), "unknown router"),
        (None, "No such file"),
    ],
)
def test_a_bad_file(tmp_path, text, words):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(BadInput, match=words):
        read_result(tmp_path)
