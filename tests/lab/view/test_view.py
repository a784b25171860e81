"""`routerlab view` on a finished run: whom its server answers, and the page in a real browser."""

import json
import socket
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from lab.cli.main import main
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.view.replay import FinishedRun
from lab.view.server import serving
from tests.browser import HOSTILE, assert_unharmed, chromium, find, texts, until, until_it_says, viewing

pytestmark = pytest.mark.xdist_group("view")

STORED = Path(__file__).parents[2] / "release" / "stored"
A, B, C = HOSTILE
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A triangle whose long side sleeps, until a cut at 8 s wakes it."""
    folder = tmp_path_factory.mktemp("run")
    links = [{"ends": ends, "weight": weight} for ends, weight in (([A, B], 2), ([B, C], 2), ([A, C], 3))]
    (folder / "net.json").write_text(json.dumps({"name": A, "links": links}))
    (folder / "cut.json").write_text(json.dumps({"events": [{"at": 8, "cut": [A, B]}]}))
    options = ["--sim", "--scheme", "speed", "--traffic", "gravity:0.1", "--scenario", folder / "cut.json"]
    assert main(list(map(str, ["run", folder / "net.json", *options, "--out", folder / "out"]))) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def served(run):
    with viewing(run) as (process, address):
        yield process, address


def ask(address, path, method="GET", body=None, **headers):
    place = urlsplit(address)
    connection = HTTPConnection(place.hostname, place.port)
    connection.request(method, path.replace("TOKEN", place.query), body, headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


@pytest.mark.parametrize("path", ["/", "/news", "/link/0", "/router/0", "/path/0/1", "/act"])
def test_strangers_are_refused(served, path):
    _, address = served
    method, port = "POST" if path == "/act" else "GET", urlsplit(address).port
    headers = UPGRADE if path == "/news" else {}
    assert ask(address, f"{path}?TOKEN", method)[0] != 403
    for query in ("", "?token=", "?token=wrong", "?TOKENx", "?token=%C3%BC", "?ticket="):
        assert ask(address, path + query, method, **headers)[0] == 403
    for host in (
        "example.org",
        f"example.org:{port}",
        f"127.0.0.1.example.org:{port}",
        f"localhost:{port}.example.org",
    ):
        assert ask(address, f"{path}?TOKEN", method, Host=host, **headers)[0] == 403
    for origin in ("http://example.org", "null", f"http://127.0.0.1:{port + 1}", f"https://127.0.0.1:{port}"):
        assert ask(address, f"{path}?TOKEN", method, Origin=origin, **headers)[0] == 403


def test_it_listens_on_loopback_alone(served):
    process, address = served
    sockets = [line.split() for line in Path(f"/proc/{process.pid}/net/tcp").read_text().splitlines()[1:]]
    listening = [local for _, local, _, state, *_ in sockets if state == "0A"]
    port = f":{urlsplit(address).port:04X}"
    assert [local for local in listening if local.endswith(port)] == [f"0100007F{port}"]
    assert ask(address, "/?TOKEN", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/link/3?TOKEN", None, 400, "no link 3"),
        ("/path/0/7?TOKEN", None, 400, "no router 7"),
        ("/router/0?TOKEN&at=nan", None, 400, "not a time"),
        ("/view.js?TOKEN", None, 404, ""),
        ("/act?TOKEN", '{"kind": "exec", "command": "true"}', 400, "not an action"),
        ("/act?TOKEN", '{"kind": "link", "link": 0, "action": "cut"}', 400, "a finished run cannot be changed"),
        ("/act?TOKEN", " " * 2000, 413, ""),
    ],
)
def test_a_bad_request_is_told_why(served, path, body, status, words):
    answer = ask(served[1], path, "POST" if body else "GET", body)
    assert answer[0] == status and words in answer[1]


async def test_the_address_for_a_browsers_command_line_works_once(run):
    async with serving(FinishedRun(run), 0) as addresses, aiohttp.ClientSession() as session:
        assert str((await session.get(addresses.once)).url) == addresses.page
        assert (await session.get(addresses.once)).status == 403


def test_bad_input(run, tmp_path, capsys):
    assert main(["view", str(tmp_path), "--no-browser"]) == 2
    assert "result.json" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["view", str(run), "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "name another with --port" in capsys.readouterr().err


@pytest.mark.parametrize("release", ["cb658b9", "69d8c0f"])
async def test_a_released_run_plays(release):
    async with serving(FinishedRun(STORED / release / "run"), 0) as addresses, aiohttp.ClientSession() as session:
        for path in ("link/0", "router/0", "path/0/1"):
            response = await session.get(addresses.page.replace("?", f"{path}?at=5&"))
            assert (await response.json())["title"]


async def test_exits_and_bundles_are_shown_and_time_may_go_either_way(tmp_path):
    links = "[{ends: [a, b], members: 2}, {ends: [b, c]}, {ends: [c, d]}]"
    (tmp_path / "net.yaml").write_text(f"{{exits: [a, d], links: {links}}}")
    (tmp_path / "down.yaml").write_text("events: [{at: 2, exit_down: a}, {at: 4, exit_up: a}]")
    options = Options(tmp_path / "net.yaml", traffic="gravity:0.1", scenario=tmp_path / "down.yaml", sim=True, step=6)
    await runner.run(prepare(options), tmp_path)
    async with serving(FinishedRun(tmp_path), 0) as addresses, aiohttp.ClientSession() as session:

        async def told(path, time):
            return await (await session.get(addresses.page.replace("?", f"{path}?at={time}&"))).json()

        for time, uplink, way in [(5, "up", "b → a"), (3, "down", "b → c → d"), (1, "up", "b → a")] * 2:
            assert ["Exit", f"its uplink is {uplink}"] in (await told("router/0", time))["facts"]
            assert {row[1] for row in (await told("path/1/-1", time))["tables"][0]["rows"]} == {way}
        member = await told("link/1", 1)
        assert member["title"] == "a–b (member 2)"
        assert ["Bundle", "2 of its 2 members are awake"] in member["facts"]


def test_the_page_works_by_keyboard_keeps_names_as_text_and_says_when_the_server_has_gone(served):
    process, address = served
    with chromium() as browser:
        browser.get(address)
        until(browser, lambda: find(browser, "#map .failed"))
        assert (texts(browser, "h1"), texts(browser, "#map circle title")) == ([A], HOSTILE)
        assert texts(browser, "#map .failed .sign") == ["×"]

        find(browser, "#pick-link")[0].send_keys(Keys.DOWN)
        until_it_says(browser, "#details h2", "–")
        Select(find(browser, "#pick-link")[0]).select_by_value("2")
        until_it_says(browser, "#details dd", "spanning tree")
        slider = find(browser, "#time")[0]
        slider.send_keys(Keys.HOME, Keys.RIGHT)
        until(browser, lambda: texts(browser, "#details dd")[0].startswith("asleep"))
        assert texts(browser, "#trends b")[::2] == ["348 W", "2"]
        assert "link.waking" not in texts(browser, "#log")[0]

        slider.send_keys(Keys.HOME)
        Select(find(browser, "#pick-router")[0]).select_by_value("0")
        until_it_says(browser, "#tables", "Routes and backups")
        Select(find(browser, "#pick-target")[0]).select_by_value("2")
        until(browser, lambda: find(browser, "#map .on-path"))
        assert texts(browser, "#tables td") == ["100%", f"{A} → {C}", f"{A}–{C}", f"{A} → {B} → {C}"]
        assert len(find(browser, "#map .on-backup")) == 2

        slider.send_keys(Keys.END)
        Select(find(browser, "#source")[0]).select_by_value(C)
        find(browser, "#search")[0].send_keys("link.waking")
        assert len(find(browser, "#log tr")) == 1

        light = find(browser, "body")[0].value_of_css_property("background-color")
        dark = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", dark)
        assert find(browser, "body")[0].value_of_css_property("background-color") != light
        assert_unharmed(browser)
        process.terminate()
        until_it_says(browser, "#connection", "The connection is lost")
