"""A headless Chromium, and a hand that works the page of `bgsep draw` in it."""

import os
import shutil
import time

import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By


def start_browser():
    """Both programs are named, so Selenium downloads neither."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        if os.environ.get("BGSEP_REQUIRE_BROWSER", "0") != "0":
            pytest.fail("BGSEP_REQUIRE_BROWSER is set, but chromium or chromedriver is missing")
        pytest.skip("needs chromium and chromedriver; on Debian: apt install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Chromium's sandbox does not start under root, as in a container.
    flags = ["--no-sandbox"] if getattr(os, "geteuid", lambda: 1)() == 0 else []
    flags += [
        "--headless",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    for flag in flags:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    """Points are in pixels of the picture. They are found on the screen from where the picture is shown."""

    def __init__(self, browser, path, window=(1300, 800), pixel_ratio=1):
        self.browser, self._downloads = browser, path.absolute().parent / "downloads"
        self._downloads.mkdir(exist_ok=True)
        allowed = {"behavior": "allow", "downloadPath": str(self._downloads)}
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", allowed)
        self.resize(window, pixel_ratio)
        browser.get(path.absolute().as_uri())

    def resize(self, window, pixel_ratio=1):
        screen = {"width": window[0], "height": window[1], "deviceScaleFactor": pixel_ratio, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return self.find(selector).get_property("textContent")

    def type(self, *keys):
        self.browser.switch_to.active_element.send_keys(*keys)

    def on_screen(self, point):
        script = """const picture = document.getElementById("picture");
            const {x, y} = new DOMPoint(...arguments[0]).matrixTransform(picture.getScreenCTM());
            return [Math.round(x), Math.round(y)];"""
        return self.browser.execute_script(script, point)

    def click(self, *points, button=0):
        actions = ActionBuilder(self.browser, duration=0)
        for point in points:
            actions.pointer_action.move_to_location(*self.on_screen(point)).click(button=button)
        actions.perform()

    def drag(self, start, end):
        actions = ActionBuilder(self.browser, duration=0)
        actions.pointer_action.move_to_location(*self.on_screen(start)).pointer_down()
        actions.pointer_action.move_to_location(*self.on_screen(end)).pointer_up()
        actions.perform()

    def choose(self, tool):
        self.find(f"[data-tool={tool}]").click()

    def open(self, path):
        """Returns what the page says of the file."""
        self.find("#chooser").send_keys(str(path.absolute()))
        return _when(lambda: path.name in (said := self.text("#opened")) and said)

    def save(self):
        """Returns the file that the browser wrote."""
        before = set(self._downloads.glob("*.toml"))
        self.find("#save").click()
        return _when(lambda: {f for f in self._downloads.glob("*.toml") if f.stat().st_size} - before).pop()

    def errors(self):
        """They include whatever the page's own policy has blocked, such as a use of the network."""
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]


def _when(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline, "the page did not answer"
        time.sleep(0.02)
    return result
