"""changes.txt. tests/integration/test_advice.py types it into real routers."""

import json
import re
from pathlib import Path

import pytest

SETS_A_COST = {
    "FRR, OSPF": r"interface (\S+)\n ip ospf cost (\d+)\nend",
    "FRR, IS-IS": r"interface (\S+)\n isis metric (\d+)\nend",
    "Cisco IOS-XR, OSPF": r"router ospf core\n area 0.0.0.7\n  interface (\S+)\n   cost (\d+)\ncommit",
    "Cisco IOS-XR, IS-IS": r"router isis core\n interface (\S+)\n  address-family .*\n   metric (\d+)\ncommit",
    "Junos, OSPF": r"set protocols ospf area 0.0.0.7 interface (\S+)\.0 metric (\d+)\ncommit",
    "Junos, IS-IS": r"set protocols isis interface (\S+)\.0 level 2 metric (\d+)\ncommit",
}


@pytest.fixture
def changes(run):
    """For the first link of a ring of seven: the steps, and each section of the file by its title."""

    def advise(*options, first="a", interfaces=("et-0/0/1", "Hu0/0/0/2"), cost=10):
        names = [first, *"bcdefg"]
        links = [{"ends": [names[index - 1], name], "weight": cost} for index, name in enumerate(names)]
        links[1] |= {"interfaces": interfaces, "weight": [cost, 2 * cost]}
        Path("ring.yaml").write_text(json.dumps({"links": links}))
        Path("plan.csv").write_text(f'source,target\n"{first}",b\n')
        asked = ["--traffic", "gravity:0.1", "--scheme", "guarded", "--plan", "plan.csv", "--out", "out"]
        status, out, err = run("ring.yaml", *asked, "--json", *options)
        assert status == 0, out + err
        parts = re.split(r"[!#] ======== (.*) ========", Path("out/changes.txt").read_text())
        return json.loads(out)["steps"], {"": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}

    return advise


def test_each_system_takes_the_steps_and_takes_them_back(changes):
    steps, sections = changes("--process", "core", "--area", "0.0.0.7")
    costs = [step["cost"] for step in steps[:-1]]
    assert len(costs) > 1 and steps[-1] == {"action": "shut", "link": 1}

    def typed(costs):
        return [(name, str(cost)) for pair in costs for name, cost in zip(("et-0/0/1", "Hu0/0/0/2"), pair, strict=True)]

    for system, pattern in SETS_A_COST.items():
        forth, back = sections[f"{system}: fixed plan"], sections[f"{system}: fixed plan, the way back"]
        assert re.findall(pattern, forth) == typed(costs)
        assert re.findall(pattern, back) == typed([*costs[-2::-1], (10, 20)])
        assert len(re.findall(r"\n shutdown|set interfaces \S+ disable", forth.rpartition("65535")[2])) == 2
        assert len(re.findall(r" no shutdown|delete interfaces \S+ disable", back.partition("lower the")[0])) == 2
        assert forth.count("Wait") == len(steps)


@pytest.mark.parametrize(("protocol", "highest"), [("ospf", 65_535), ("isis", 16_777_214), ("isis-narrow", 63)])
def test_the_protocol_chooses_the_sections_and_the_highest_cost(changes, protocol, highest):
    steps, sections = changes("--protocol", protocol, cost=2)
    assert steps[-2]["cost"] == [highest, highest]
    assert {"OSPF" in title for title in sections if title} == {protocol == "ospf"}


@pytest.mark.parametrize("interface", ["eth0; reload", "all", "$(id)", "eth0 | save x", "e?"])
def test_a_name_that_is_not_one_plain_word_reaches_no_command(changes, interface):
    _, sections = changes(first="a;reload?", interfaces=(interface, "eth1"))
    lines = "".join(sections.values()).splitlines()
    commands = [line for line in lines if line and line[0] not in "!#"]
    assert " shutdown" in commands and not any(interface in line or "reload" in line for line in commands)
    assert not any(mark in line for line in lines[10:] for mark in ("a;", "0;", "$", "?", "| save"))


def test_weights_that_are_no_costs_give_no_commands(changes):
    _, sections = changes(cost=2.5)
    assert list(sections) == [""] and "not whole numbers" in sections[""]
