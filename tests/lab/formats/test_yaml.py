from typing import Annotated, Any, Literal

import pytest
from msgspec import Meta, Struct

from lab.formats.text.yaml import load_yaml
from routerd.config.units import Seconds


class Step(Struct):
    at: Seconds
    names: str | list[str] = ""
    mode: Literal["fast", "slow"] = "fast"
    count: Annotated[int, Meta(ge=1)] = 1

    def __post_init__(self):
        if self.mode == "slow" and self.count > 1:
            raise ValueError("slow steps come singly")


def read(path):
    return load_yaml(path).read(list[Step])


def test_the_type_decides_what_is_text(write):
    content = "- {at: 500ms, names: [007, NO, 1e4, null, 1.10], count: '3'}\n- {at: 2, names: 0x10}"
    assert read(write(content)) == [Step(0.5, ["007", "NO", "1e4", "null", "1.10"], count=3), Step(2, "0x10")]


def test_untyped_values_follow_yaml_1_2(write):
    values = load_yaml(write('[NO, 1e4, 010, true, ~, "7", 1:30, "\\ud83d\\ude00"]')).read(Any)
    assert values == ["NO", 10000.0, 10, True, None, "7", "1:30", "😀"]


def test_modest_aliases_and_merges_work(write):
    assert read(write("- &a {at: 1, count: 2}\n- *a\n- {<<: *a, at: 3}")) == [Step(at, count=2) for at in (1, 1, 3)]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{at: 1, cuont: 2}", "unknown key 'cuont'; did you mean 'count'?"),
        ("{count: 2}", "the key 'at' is missing"),
        ("{at: 1, at: 2}", "'at' is already on line 2"),
        ("{at: -1}", "at '-1' is negative"),
        ("{at: 1, count: 0}", "count '0': expected an integer >= 1"),
        ("{at: 1, count: .nan}", "count '.nan' is not a number"),
        ("{at: 1, mode: quick}", "mode must be one of fast, slow"),
        ("{at: 1, names: {a: b}}", "names must be a single value or a list, not a mapping"),
        ("{at: 1, mode: slow, count: 2}", "slow steps come singly"),
        ("{at: 1", "not valid YAML"),
        ("!!python/object:os.system {}", "the tag"),
        ("&loop [*loop]", "the alias '*loop'"),
        ("[" * 5000, "nested deeper"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_the_line(refusal, entry, cause):
    assert refusal(read, f"- {{at: 0}}\n- {entry}\n").startswith(f"2: {cause}")


def test_alias_expansion_is_refused(refusal):
    levels = [f"- &a{level + 1} [{', '.join([f'*a{level}'] * 10)}]" for level in range(12)]
    assert "aliases expand" in refusal(read, "\n".join(["- &a0 x", *levels]))


def test_aliases_cannot_nest_past_the_limit(refusal):
    levels = [f"- &a{level + 1} [*a{level}]" for level in range(100)]
    assert "nested deeper" in refusal(read, "\n".join(["- &a0 x", *levels]))
