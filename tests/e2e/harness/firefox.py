"""Headless Firefox, which reaches nothing but loopback.

Debian has no geckodriver. Its job is only to pass WebDriver's commands on to Marionette, Firefox's
own port for them, which this does for the commands that the tests use.
"""

import contextlib
import json
import os
import socket
import subprocess

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException, WebDriverException
from selenium.webdriver.remote.file_detector import UselessFileDetector

from .browser import Browser
from .process import PATIENCE, free_port, wait_until

COMMANDS = {
    "newSession": "NewSession", "get": "Navigate", "refresh": "Refresh", "getTitle": "GetTitle",
    "getCurrentUrl": "GetCurrentURL", "findElements": "FindElements",
    "findChildElements": "FindElements", "clickElement": "ElementClick",
    "clearElement": "ElementClear", "sendKeysToElement": "ElementSendKeys",
    "w3cExecuteScript": "ExecuteScript", "screenshot": "TakeScreenshot",
}

PREFERENCES = {
    "network.dns.disabled": True, "network.proxy.type": 0, "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False, "network.connectivity-service.enabled": False,
    "fission.autostart": False, "dom.ipc.processPrelaunch.enabled": False,
    "dom.ipc.processCount": 1, "browser.startup.page": 0, "browser.newtabpage.enabled": False,
}


class Marionette:
    """Takes the place of Selenium's connection to a driver."""

    def __init__(self, folder):
        port = free_port()
        (folder / "user.js").write_text("".join(
            f"user_pref({json.dumps(name)}, {json.dumps(value)});\n"
            for name, value in {**PREFERENCES, "marionette.port": port}.items()))
        with open(folder / "firefox.log", "wb") as log:
            self.process = subprocess.Popen(
                ["firefox-esr", "--headless", "--marionette", "--no-remote", "--profile", folder,
                 "--window-size", "1280,900"],
                env={**os.environ, "HOME": str(folder)}, stdout=log, stderr=log)
        try:
            self.stream = wait_until(lambda: self.connect(port), "Firefox")
            self.receive()
        except BaseException:
            self.close()
            raise

    @staticmethod
    def connect(port):
        try:
            with socket.create_connection(("127.0.0.1", port), 3 * PATIENCE) as connection:
                return connection.makefile("rwb")
        except ConnectionRefusedError:
            return None

    def receive(self):
        length = b"".join(iter(lambda: self.stream.read(1) or b":", b":"))
        return json.loads(self.stream.read(int(length)))

    def execute(self, command, parameters):
        if command == "newSession":
            parameters = {"acceptInsecureCerts": False}
        elif command == "findChildElements":
            parameters = {**parameters, "element": parameters["id"]}
        message = json.dumps([0, 1, f"WebDriver:{COMMANDS[command]}", parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        _, _, error, result = self.receive()
        if error:
            is_stale = error["error"] == "stale element reference"
            raise (StaleElementReferenceException if is_stale else WebDriverException)(
                f"{error['error']}: {error['message']}")
        return result if isinstance(result, dict) and "value" in result else {"value": result}

    def close(self):
        self.process.terminate()
        self.process.wait()


@contextlib.contextmanager
def firefox(folder):
    """It trusts the authorities of the NSS database in `folder`."""
    with contextlib.closing(Marionette(folder)) as marionette, marionette.stream:
        yield Browser(webdriver.Remote(marionette, options=webdriver.FirefoxOptions(),
                                       file_detector=UselessFileDetector()))
