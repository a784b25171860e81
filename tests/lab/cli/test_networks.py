from pathlib import Path
from xml.etree import ElementTree

import pytest

from lab.formats import read_network


def drawn(text, group):
    return ElementTree.fromstring(text).find(f"{{*}}g[@id='{group}']")


@pytest.mark.parametrize("pattern", ["ABILENE", "gabriel:25/?", "caida:*/1103", "*:africa"])
def test_a_listed_network_opens_and_has_the_listed_size(cli, pattern):
    listed = cli("networks", pattern, "--json").json
    assert listed
    for row in listed:
        network = read_network(row["name"]).network
        assert (row["routers"], row["links"]) == (len(network.routers), len(network.links))


def test_the_list_as_a_table(cli):
    rows = [line.split() for line in cli("networks", "abilene").out.splitlines()]
    assert rows[:2] == [["network", "routers", "links"], ["abilene", "12", "15"]]
    assert [row[0] for row in rows[2:]] == ["sndlib:abilene", "zoo:Abilene"]
    ended = cli("networks", "atlantis", "--json")
    assert (ended.status, ended.json) == (0, [])
    assert "no network's name matches 'atlantis'" in ended.err


def test_a_picture_has_every_router_and_link_and_west_is_left(cli):
    assert cli("draw", "abilene").status == 0
    picture = Path("abilene.svg").read_text()
    east = {circle[0].text: float(circle.get("cx")) for circle in drawn(picture, "routers")}
    assert list(east) == [label.text for label in drawn(picture, "names")]
    assert (len(east), len(drawn(picture, "links"))) == (12, 15)
    assert east["SNVAng"] < east["KSCYng"] < east["NYCMng"]


def test_names_stay_text_and_parallel_links_stay_apart(cli):
    Path("odd.yaml").write_text("links: [{ends: ['<script>&', é]}, {ends: [é, '<script>&']}]", encoding="utf-8")
    picture = cli("draw", "odd.yaml", "--out", "-").out
    assert [label.text for label in drawn(picture, "names")] == ["<script>&", "é"]
    assert len({path.get("d") for path in drawn(picture, "links")}) == 2


def test_a_lone_router_can_be_drawn(cli):
    Path("one.yaml").write_text("routers: [a]\nlinks: []")
    assert len(drawn(cli("draw", "one.yaml", "--out", "-").out, "routers")) == 1


def test_no_file_is_replaced_unasked_or_given_the_wrong_ending(cli):
    Path("mine.svg").write_text("mine")
    assert "--force" in cli("draw", "abilene", "--out", "mine.svg").err
    assert Path("mine.svg").read_text() == "mine"
    assert cli("draw", "abilene", "--out", "mine.svg", "--force").status == 0
    assert Path("mine.svg").read_text().startswith("<svg")
    assert cli("draw", "abilene", "--out", "mine.png").status == 2
