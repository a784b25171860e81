import pytest

from lab.errors import BadInput
from routerd.config.units import parse_duration, parse_rate


@pytest.mark.parametrize(
    "text",
    ["10G", "10g", "10 Gbps", "10Gb/s", "10 Gbit/s", "10GE", "10GbE", "1e4", "10000", "1e7 kbps", "1.25 Gbyte/s"],
)
def test_spellings_of_ten_gigabits(text):
    assert parse_rate(text) == 10_000


def test_conversions_are_exact():
    assert [parse_rate(text) for text in ("2.48G", "OC-48", "STM-1", "64k")] == [2480, 2488.32, 155.52, 0.064]
    assert [parse_duration(text) for text in ("2", "0.3ms", "70 µs", "5min")] == [2, 0.0003, 0.00007, 300]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1", "negative"),
        ("NaN", "not a number"),
        ("inf", "not a finite number"),
        ("1e999", "too large"),
        ("10 GB/s", "bits or bytes"),
        ("2,5G", "has a comma"),
        ("10 ms", "unknown unit"),
        ("10 Gbytes", "unknown unit"),
        ("1e", "unknown unit"),
        ("", "missing"),
    ],
)
def test_bad_rates(text, cause):
    with pytest.raises(BadInput, match=cause):
        parse_rate(text)
