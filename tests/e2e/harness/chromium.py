"""Headless Chromium, which reaches nothing but loopback."""

import contextlib
import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from .browser import Browser
from .process import free_port

# Chromium prepares these parts of its own window at each start, which nearly doubles the cost.
UNUSED_FEATURES = ("InitialWebUI", "PreloadTopChromeWebUI", "SpareRendererForSitePerProcess",
                   "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup", "WebUIOmniboxPopup",
                   "WebUIReloadButton")


@contextlib.contextmanager
def chromium(folder, *flags):
    """It trusts the authorities of the NSS database in `folder`/.pki/nssdb."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # It does not start as root without.
    for flag in ("--headless=new", "--disable-dev-shm-usage", "--disable-gpu",
                 "--no-proxy-server", "--disable-background-networking",
                 *([] if "--enable-quic" in flags else ["--disable-quic"]),
                 "--no-first-run", "--disable-component-update", "--disable-sync",
                 "--disable-extensions", "--disable-component-extensions-with-background-pages",
                 f"--disable-features={','.join(UNUSED_FEATURES)}",
                 "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 "--window-size=1280,900", f"--user-data-dir={folder / 'profile'}", *flags):
        options.add_argument(flag)
    options.add_experimental_option(
        "prefs", {"download.default_directory": str(folder / "downloads")})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.ignore_local_proxy_environment_variables()
    service = Service(shutil.which("chromedriver"), port=free_port(),
                      env={**os.environ, "HOME": str(folder)})
    with webdriver.Chrome(options=options, service=service) as driver:
        yield Browser(driver, folder / "downloads")
