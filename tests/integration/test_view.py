"""`routerlab view` on a real lab, in a real browser; and the judge of that lab."""

import json
import shlex

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

from lab.model.result_reader import read_result
from tests.browser import HOSTILE, assert_unharmed, chromium, find, texts, until, until_it_says, viewing
from tests.integration.machine import routerlab, status_of

pytestmark = [pytest.mark.usefixtures("runtime"), pytest.mark.alone]

A, B, C = "-a", *HOSTILE[1:]
NOTE_THE_WAKING = """
const link = document.querySelector("[data-link='2']");
new MutationObserver(() => { if (!link.classList.contains("asleep")) window.wokeAt ??= Date.now() / 1000; })
  .observe(link, { attributes: true });
"""


def click(browser, selector, shift=False):
    chain = ActionChains(browser).move_to_element(find(browser, selector)[0])
    (chain.key_down(Keys.SHIFT).click().key_up(Keys.SHIFT) if shift else chain.click()).perform()


def test_a_lab_is_watched_cut_changed_judged_and_replayed(tmp_path):
    net, out = tmp_path / "net.json", tmp_path / "out"
    links = [{"ends": [A, B], "weight": 2}, {"ends": [B, C], "weight": 2}, {"ends": [A, C], "weight": 3}]
    net.write_text(json.dumps({"links": links}))
    routerlab(
        "up", net, "--name", "lab", "--scheme", "speed", "--traffic", "gravity:0.1", "--lifetime", 200, "--out", out
    )
    with chromium() as browser:
        with viewing("lab") as (server, address):
            browser.get(address)
            until(browser, lambda: find(browser, "#map .asleep[data-link='2']"))
            until_it_says(browser, "#saved b", "348 W")
            cut_and_see_another_wake(browser)
            scale_and_trace(browser)
            net.write_text(json.dumps({"links": [*links, {"ends": [C, "d"]}]}))
            routerlab("apply", "lab")
            until_it_says(browser, "#about", "4 routers · 4 links")
            break_a_rule(browser)
            routerlab("down", "lab")
            until_it_says(browser, "#connection", "The lab has ended")
            assert server.wait(30) == 0
            assert_unharmed(browser)
        with viewing(out) as (_, address):
            browser.get(address)
            replay(browser, read_result(out))


def cut_and_see_another_wake(browser):
    browser.execute_script(NOTE_THE_WAKING)
    click(browser, "[data-link='0'] .reach")
    until(browser, lambda: texts(browser, "#actions button") == ["Cut", "Mute", "Restore"])
    assert shlex.split(texts(browser, "#actions code")[0]) == ["routerlab", "link", "--", "lab", A, B, "cut"]
    find(browser, "#actions button")[0].click()
    woke_at = until(browser, lambda: browser.execute_script("return window.wokeAt"))
    lines = routerlab("logs", "lab", "--event", "link.waking", "--json").stdout.splitlines()
    waking = json.loads(lines[0])
    assert 0 < woke_at - waking["time"] < 1
    until_it_says(browser, "#log tr", waking["reason"])
    assert find(browser, "#map .failed[data-link='0']")
    click(browser, "[data-link='2'] .reach")
    until_it_says(browser, "#details dd", "awake: it is")
    assert "spanning tree" in texts(browser, "#details dl")[0]


def scale_and_trace(browser):
    find(browser, "#scale")[0].send_keys(Keys.HOME)
    until_it_says(browser, "#outcome", "Done: routerlab traffic lab --scale 0")
    until(browser, lambda: texts(browser, "#peak b") == ["0.0%"])
    click(browser, "[data-router='0']")
    until_it_says(browser, "#tables", "Routes and backups")
    click(browser, "[data-router='1']", shift=True)
    until_it_says(browser, "#tables td", f"{A} → {C} → {B}")
    assert len(find(browser, "#map .on-path")) == 2


def break_a_rule(browser):
    """A fault made by hand breaks none. A route that leads nowhere does, once the fault's recovery window is over."""
    assert status_of("lab")["violations"] == []
    routerlab("exec", "lab", "d", "--", "ip", "route", "add", "blackhole", "10.0.0.0/24", "metric", "1")
    until_it_says(browser, "#verdict li", f"traffic for {A} is lost at d")
    assert f"traffic for {A} is lost at d" in routerlab("status", "lab").stdout


def replay(browser, result):
    until_it_says(browser, "#connection", "Finished run")
    until_it_says(browser, "#verdict li", "is lost at d")
    assert [fault.kind for fault in result.faults] == ["cut"]
    assert len(find(browser, "#map .failed")) == 1
    Select(find(browser, "#pick-link")[0]).select_by_value("2")
    slider = find(browser, "#time")[0]
    slider.send_keys(Keys.HOME)
    assert (len(find(browser, "#map .failed")), len(find(browser, "#map g.absent"))) == (0, 1)
    until(browser, lambda: slider.send_keys(Keys.RIGHT) or find(browser, "#map .asleep"))
    assert 0 < float(slider.get_attribute("value")) < result.faults[0].time
    until_it_says(browser, "#details dd", "asleep")
    assert not find(browser, "#actions button")
    assert_unharmed(browser)
