"""The manual's links, file names and diagrams, against the tree and the code."""

import re
import tomllib
from pathlib import Path

import pytest

from lab import Lab
from lab.advice.advise import advise
from lab.advice.inputs import Asked, read_question
from lab.experiment.options import Options
from routerd.protocol.neighbor import Neighbor, State
from routerd.sleep.link import LinkEnd, LinkState
from tests.routerd.networks import network

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"
    named = re.findall(r"`((?:routerd|lab|tests|scripts)/[\w/.-]+)`", prose(page))
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_diagram_of_the_layers_is_what_the_import_checker_enforces():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    page = (DOCS / "architecture.md").read_text()
    for contract in (each for each in contracts if each["type"] == "layers"):
        layers = contract["layers"][: contract["layers"].index("model")]
        assert " --> ".join([*layers, f"{contract['containers'][0]}.model"]).replace("|", "&") in page


@pytest.mark.parametrize(
    ("page", "machine", "states"), [("architecture.md", LinkEnd, LinkState), ("daemon/protocol.md", Neighbor, State)]
)
async def test_a_state_diagram_has_the_transitions_that_routers_make(monkeypatch, page, machine, states):
    diagram = (DOCS / page).read_text().partition("stateDiagram-v2")[2].partition("```")[0]
    drawn, made, enter = set(re.findall(r"(\w+) --> (\w+)", diagram)), set(), machine._enter

    def record(self, state, *arguments, **options):
        if state is not self.state:
            made.add((self.state.value, state.value))
        enter(self, state, *arguments, **options)

    monkeypatch.setattr(machine, "_enter", record)
    async with Lab(network("a-b b-c a-c:3"), scheme="guarded", sim=True) as lab:
        await lab.offer("gravity:0.1")
        await lab.until(lambda: lab.asleep)
        await lab.cut("a", "b")
        await lab.until(lambda: lab.delivers and not lab.asleep)
        await lab.restore("a", "b")
        await lab.until(lambda: lab.asleep)
        await lab.cut("a", "c")
        await lab.offer("gravity:0.9")
        await lab.wait(10)
    assert made <= drawn
    assert {state for pair in drawn for state in pair} == {new for _, new in made} == set(states)


async def test_the_manuals_planner_serves_both_the_routers_and_advice(tmp_path):
    section = (DOCS / "writing-schemes.md").read_text().partition("## A scheme that gives advice")[2]
    scheme = tmp_path / "tree.py"
    scheme.write_text(section.partition("```python")[2].partition("```")[0])
    advice, _ = advise(read_question(Options("abilene", str(scheme), traffic="gravity:0.1"), Asked()))
    assert len(advice.fixed_plan) == len(advice.links) - len(advice.network.routers) + 1
    async with Lab(network("a-b b-c a-c"), scheme=str(scheme), sim=True) as lab:
        await lab.until(lambda: len(lab.asleep) == 1)
