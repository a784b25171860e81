"""The report, in a real browser."""

import csv
import json

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait

from lab.cli.main import main
from lab.model.result import LinkRecord, NetworkRecord
from lab.report.layout import HEIGHT, WIDTH, positions
from tests.browser import HOSTILE, assert_unharmed, chromium, find, texts


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A triangle whose long side sleeps, until a cut wakes it."""
    folder, (a, b, c) = tmp_path_factory.mktemp("inputs"), HOSTILE
    links = [{"ends": ends, "weight": weight} for ends, weight in (([a, b], 2), ([b, c], 2), ([a, c], 3))]
    (folder / "net.json").write_text(json.dumps({"name": HOSTILE[0], "links": links}))
    (folder / "cut.json").write_text(json.dumps({"events": [{"at": 8, "cut": [a, b]}]}))
    return [
        str(folder / "net.json"),
        "--sim",
        "--matrices",
        "0:4",
        "--step",
        "4",
        "--scenario",
        str(folder / "cut.json"),
    ]


@pytest.fixture(scope="module")
def run(inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert main(["run", *inputs, "--scheme", "speed", "--out", str(folder)]) == 0
    return folder


def load(browser, path):
    browser.get(path.as_uri())
    WebDriverWait(browser, 30).until(lambda _: find(browser, ".js-plotly-plot .main-svg"))
    assert_unharmed(browser)


def test_names_stay_text_and_every_part_is_drawn(browser, run):
    load(browser, run / "report.html")
    assert browser.title == f"speed on {HOSTILE[0]}"
    assert texts(browser, "#map circle title") == HOSTILE
    assert len(find(browser, ".js-plotly-plot")) == 9
    assert HOSTILE[1] in texts(browser, "#faults td")[1]


def test_the_slider_shows_each_interval(browser, run):
    load(browser, run / "report.html")
    assert (len(find(browser, "#map .asleep")), len(find(browser, "#map .failed"))) == (0, 1)
    find(browser, "#time")[0].send_keys(Keys.HOME)
    assert (len(find(browser, "#map .asleep")), len(find(browser, "#map .failed"))) == (1, 0)
    assert "0.0–4.0 s" in texts(browser, "#moment")[0]
    assert [halo.is_displayed() for halo in find(browser, "#map .halo")] == [True, True, False]


def test_the_charts_follow_the_series_and_mark_the_faults(browser, run):
    load(browser, run / "report.html")
    power = "document.querySelector('.js-plotly-plot')"
    series = json.loads((run / "result.json").read_text())["series"]
    assert browser.execute_script(f"return {power}.data[0].x") == [sample["time"] for sample in series]
    assert browser.execute_script(f"return {power}.layout.shapes[0].x0") == 8
    ActionChains(browser).move_to_element(find(browser, ".annotation-text")[0]).perform()
    WebDriverWait(browser, 30).until(lambda _: HOSTILE[1] in "".join(texts(browser, ".hovertext")))
    assert browser.execute_script("return window.owned") is None


def test_the_log_can_be_searched(browser, run):
    load(browser, run / "report.html")
    find(browser, "#search")[0].send_keys("LINK.waking zürich")
    rows = texts(browser, "#log tr")
    assert len(rows) == 2
    assert all("link.waking" in row for row in rows)


def test_a_comparison_links_to_each_run(browser, inputs, tmp_path):
    assert main(["compare", *inputs, "--schemes", "spf,speed", "--out", str(tmp_path)]) == 0
    load(browser, tmp_path / "report.html")
    assert texts(browser, "#runs a") == ["spf", "speed"]
    assert {"Saving against exposure", "Saving against stretch"} < set(texts(browser, "#charts h2"))
    find(browser, "#runs a")[1].click()
    WebDriverWait(browser, 30).until(lambda _: browser.title.startswith("speed on"))


def test_a_report_is_written_anew_from_the_least_that_a_result_holds(browser, tmp_path):
    result = {
        "format": 1,
        "backend": "mininet",
        "scheme": "speed",
        "network": {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], "capacity": 10000, "weight": [10, 10]}]},
        "intervals": [{"asleep": [], "load": [[12.5, 8]], "max_utilization": 0.00125, "undelivered": 0, "watts": 348}],
        "packets": {"sent": 5000, "received": 5000},
        "violations": [],
    }
    (tmp_path / "result.json").write_text(json.dumps(result))
    assert main(["report", str(tmp_path)]) == 0
    load(browser, tmp_path / "report.html")
    assert "a → b: 12.5 Mbit/s" in texts(browser, "#map g title")[0]


def test_a_folder_without_results_is_bad_input(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "there is no result.json" in capsys.readouterr().err


@pytest.mark.parametrize("coordinates", [[], [(50, 4), (50, 4), (52, 9), None, None], [(1, 1)] * 5])
def test_routers_are_placed_apart_and_on_the_map(coordinates):
    links = [LinkRecord(tuple(ends), 1, (1, 1)) for ends in ("ab", "bc", "cd")]
    points = positions(NetworkRecord(routers=list("abcde"), links=links, coordinates=coordinates))
    assert all(0 < x < WIDTH and 0 < y < HEIGHT for x, y in points)
    assert all(abs(complex(*p) - complex(*q)) > 20 for at, p in enumerate(points) for q in points[:at])


def test_the_page_of_advice(browser, inputs, tmp_path):
    """The long side can sleep at night only."""
    a, b, c = HOSTILE
    rows = [
        [time, *ends, mbps, mbps]
        for time, mbps in (("03:00", 10), ("15:00", 4000))
        for ends in ([a, b], [b, c], [a, c])
    ]
    with (tmp_path / "loads").open("w") as file:
        csv.writer(file).writerows([["time", "source", "target", "in", "out"], *rows])
    options = ["--loads", str(tmp_path / "loads"), "--scheme", "guarded", "--out", str(tmp_path)]
    assert main(["advise", inputs[0], *options, "--stamps", "start"]) == 0
    load(browser, tmp_path / "report.html")
    assert (len(find(browser, ".js-plotly-plot")), len(find(browser, "#map g.asleep"))) == (6, 0)
    find(browser, "#time")[0].send_keys(Keys.HOME)
    assert len(find(browser, "#map g.asleep")) == 1
    assert find(browser, "#moment")[0].text.startswith("03:00 · 1 asleep")
    first_row = [cell.text for cell in find(browser, "#links tr:nth-child(2) td")]
    assert first_row[3:5] == ["50.0%", "03:00–15:00"] and "would be at 80.0%" in first_row[-1]
    assert all(name in find(browser, "#links")[0].text for name in HOSTILE)
    assert "night 03:00 to 15:00" in find(browser, "#plans")[0].text
    assert "None was named" in find(browser, "#exits")[0].text


def test_a_ring_of_more_routers_than_pivots_is_drawn_untangled():
    names = [f"r{number}" for number in range(300)]
    links = [LinkRecord(ends, 1, (1, 1)) for ends in zip(names, [*names[1:], names[0]], strict=True)]
    places = [complex(x - WIDTH / 2, y - HEIGHT / 2) for x, y in positions(NetworkRecord(routers=names, links=links))]
    turns = {(after / before).imag > 0 for before, after in zip(places[::5], places[5::5], strict=False)}
    assert len(turns) == 1
