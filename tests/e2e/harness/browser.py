"""The dashboard in headless Chromium, used as a person would: by its labels."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from .process import free_port, wait_until

PAGES = "Overview", "Surrogates", "Sites", "Content", "Placements", "Purges", "Accounts"

# Chromium prepares these parts of its own window at each start, which nearly doubles the cost.
UNUSED_FEATURES = ("InitialWebUI", "PreloadTopChromeWebUI", "SpareRendererForSitePerProcess",
                   "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup", "WebUIOmniboxPopup",
                   "WebUIReloadButton")

READ_TABLE = """
    const frame = [...document.querySelectorAll('.scrolling')]
        .find(one => one.getAttribute('aria-label') === arguments[0]);
    return frame ? [...frame.querySelectorAll('tr')]
        .map(row => [...row.cells].map(cell => cell.textContent)) : [[]];"""


class Browser:
    def __init__(self, folder):
        self.downloads = folder / "downloads"
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # It does not start as root without.
        for flag in ("--headless=new", "--disable-dev-shm-usage", "--disable-gpu",
                     "--no-proxy-server", "--disable-background-networking", "--disable-quic",
                     "--no-first-run", "--disable-component-update", "--disable-sync",
                     "--disable-extensions", "--disable-component-extensions-with-background-pages",
                     f"--disable-features={','.join(UNUSED_FEATURES)}",
                     "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                     "--window-size=1280,900", f"--user-data-dir={folder / 'profile'}"):
            options.add_argument(flag)
        options.add_experimental_option("prefs",
                                        {"download.default_directory": str(self.downloads)})
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        options.ignore_local_proxy_environment_variables()
        self.driver = webdriver.Chrome(
            options=options, service=Service(shutil.which("chromedriver"), port=free_port()))
        self.run = self.driver.execute_script

    def sign_in(self, url, token):
        self.driver.get(f"{url}/#/?token={token}")
        self.see("Overview")

    def text(self):
        return self.run("return document.body.innerText")

    def see(self, words):
        try:
            wait_until(lambda: words in self.text(), repr(words))
        except AssertionError as failure:
            raise AssertionError(f"{failure} in:\n{self.text()}\n{self.faults()}") from None

    def find(self, xpath):
        return wait_until(lambda: self.driver.find_elements(By.XPATH, xpath), xpath)[0]

    def go(self, page):
        self.find(f'//nav/a[.="{page}"]').click()
        wait_until(lambda: self.driver.title.startswith(page), page)

    def press(self, label):
        self.find(f'//button[@aria-label="{label}" or .="{label}"]').click()

    def confirm(self, verb):
        self.find(f'//dialog/div/button[.="{verb}"]').click()

    def control(self, label):
        return self.find(f'//label[span="{label}"]/*[2]')

    def type(self, label, text):
        self.control(label).clear()
        self.control(label).send_keys(text)

    def choose(self, label, text):
        self.find(f'//label[span="{label}"]//option[.="{text}"]')
        Select(self.control(label)).select_by_visible_text(text)

    def keys(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def focused(self):
        return self.driver.switch_to.active_element.accessible_name

    def table(self, label):
        """{first cell: {column: cell}}"""
        titles, *rows = self.run(READ_TABLE, label)
        return {row[0]: dict(zip(titles, row)) for row in rows}

    def await_cell(self, label, row, column, text):
        wait_until(lambda: self.table(label).get(row, {}).get(column) == text,
                   f"{text} under {column} for {row}")

    def emulate(self, width, scheme):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def faults(self):
        """Exceptions and breaches of the policy, but not the API's refusals."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE" and "/api/v1/" not in entry["message"].split()[0]]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            faults = self.faults()
            assert not faults, faults
        finally:
            self.driver.quit()
