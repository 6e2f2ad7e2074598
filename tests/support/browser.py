"""Headless Chromium, driven by the chromedriver on PATH. Nothing is downloaded."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1360,1000",
]


class Browser:
    def __init__(self):
        programs = filter(None, map(shutil.which, ("chromium", "chromium-browser")))
        binary, driver = next(programs, None), shutil.which("chromedriver")
        if not (binary and driver):
            give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            give_up("no browser: put chromium and chromedriver on PATH")
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in FLAGS + ["--no-sandbox"] * as_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))

    def open(self, page):
        self.requests()  # drops those of the page before
        self.driver.get(page.as_uri())
        self.wait(lambda: not self.all("[aria-busy]"))

    def wait(self, condition):
        return WebDriverWait(self.driver, 60, 0.02).until(lambda _: condition())

    def one(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector, attribute=None):
        script = """const [selector, name] = arguments;
            return JSON.stringify([...document.querySelectorAll(selector)].map(
                (each) => name ? each.getAttribute(name) : each.textContent))"""
        return json.loads(self.driver.execute_script(script, selector, attribute))

    def search(self, query):
        """Paste the query, as the driver cannot type every character. Return the ids found."""
        script = """document.querySelector("#found").textContent = "";
            const box = document.querySelector("#query");
            box.value = arguments[0];
            box.dispatchEvent(new Event("input"))"""
        self.driver.execute_script(script, query)
        self.wait(lambda: self.texts("#found")[0])
        return self.texts("#matches .node", "title")

    def console(self):
        return self.driver.get_log("browser")

    def requests(self):
        log = [
            json.loads(each["message"])["message"] for each in self.driver.get_log("performance")
        ]
        sent = [each["params"] for each in log if each["method"] == "Network.requestWillBeSent"]
        return [each["request"]["url"] for each in sent]
