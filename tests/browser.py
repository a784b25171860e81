"""A real browser, for the report and for `routerlab view`."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

from selenium import webdriver
from selenium.common import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

HOSTILE = ["</script><script>window.owned=1</script>", "<img src=x onerror=window.owned=1>", 'Zürich & "co"']
_FLAGS = ("headless", "disable-gpu", "disable-background-networking", "disable-component-update", "no-first-run")


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser")
    for flag in (*_FLAGS, "window-size=1400,1100"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def find(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def until(browser, condition):
    return WebDriverWait(browser, 30, 0.05, [StaleElementReferenceException]).until(lambda _: condition())


def until_it_says(browser, selector, words):
    until(browser, lambda: words in "\n".join(texts(browser, selector)))


def assert_unharmed(browser):
    """The pages' security policy makes any request for the outside an error here."""
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return window.owned") is None


@contextmanager
def viewing(where):
    """The command's process, and the address that it has printed."""
    command = [sys.executable, "-m", "lab.cli", "view", str(where), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()
