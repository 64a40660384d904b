"""The dashboard in a browser, used as a person would: by its labels."""

from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By

from .process import wait_until

READ_TABLE = """
    const frame = [...document.querySelectorAll('.scrolling')]
        .find(one => one.getAttribute('aria-label') === arguments[0]);
    return frame ? [...frame.querySelectorAll('tr')]
        .map(row => [...row.cells].map(cell => cell.textContent.trim())) : [[]];"""

HOLD_CALLS = """
    const [part, plain] = [arguments[0], window.fetch];
    window.held = [];
    window.release = () => { window.fetch = plain; window.held.forEach(go => go()); };
    window.fetch = async (target, options) => {
        const reply = await plain(target, options);
        if (target.includes(part)) await new Promise(go => window.held.push(go));
        return reply;
    };"""

IS_IN_VIEW = """
    const { top, bottom, left, right } = arguments[0].getBoundingClientRect();
    return top >= 0 && left >= 0 && bottom <= innerHeight && right <= innerWidth && bottom > top"""


class Browser:
    """`within` is the XPath of the part of the page that has the control."""

    def __init__(self, driver, downloads=None):
        self.driver = driver
        self.downloads = downloads
        self.run = driver.execute_script
        self.url = None

    def sign_in(self, url, token):
        self.url = url
        self.driver.get(f"{url}/#/?token={token}")
        self.see("Overview")

    def open(self, address):
        self.driver.get(f"{self.url}/#/{address}")

    def text(self):
        return " ".join(self.run("return document.body.innerText").split())

    def wait(self, condition, what):
        try:
            return wait_until(condition, what)
        except AssertionError as failure:
            raise AssertionError(f"{failure} in:\n{self.text()}") from None

    def see(self, words):
        self.wait(lambda: words in self.text(), repr(words))

    def lose_sight_of(self, words):
        self.wait(lambda: words not in self.text(), f"the end of {words!r}")

    def find(self, xpath):
        shown = f"({xpath})[not(ancestor-or-self::*[@hidden])]"
        return self.wait(lambda: self.driver.find_elements(By.XPATH, shown), xpath)[0]

    def click(self, xpath):
        """As a person would, it scrolls clear of the bars, and looks again after a redraw."""
        def clicked():
            try:
                element = self.find(xpath)
                self.run("arguments[0].scrollIntoView({block: 'center'})", element)
                element.click()
                return True
            except StaleElementReferenceException:
                return False

        self.wait(clicked, xpath)

    def go(self, page):
        self.click(f'//nav[@id="pages"]/a[.="{page}"]')
        wait_until(lambda: self.driver.title.startswith(page), page)

    def follow(self, link):
        self.click(f'//main//a[.="{link}"]')

    def press(self, label, within=""):
        self.click(f'{within}//button[@aria-label="{label}" or not(@aria-label) and .="{label}"]')

    def buttons(self):
        return self.run("return [...document.querySelectorAll('main :is(button, .button)')]"
                        ".filter(one => one.checkVisibility()).map(one => one.textContent)")

    def dialog(self):
        return " ".join(self.run("return arguments[0].innerText", self.find("//dialog")).split())

    def confirm(self, verb):
        button = self.find(f'//dialog/div/button[.="{verb}"]')
        self.run("window.answered = arguments[0].closest('dialog')", button)
        button.click()
        self.wait(lambda: not self.run("return window.answered.isConnected"), "the dialog's end")

    def control(self, label, within=""):
        return self.find(f'{within}//label[span="{label}"]/*[2]')

    def type(self, label, text, within=""):
        control = self.control(label, within)
        self.run("arguments[0].focus(); arguments[0].select()", control)
        control.send_keys(text or "\ue003")

    def choose(self, label, text, within=""):
        self.click(f'{within}//label[span="{label}"]//option[.="{text}"]')

    def tick(self, label, within=""):
        self.click(f'{within}//label[span="{label}"]/input')

    def message_at(self, label, within=""):
        message = self.find(f'{within}//label[span="{label}"]/../p[@class="field-error"]')
        assert self.is_in_view(message)
        return self.run("return arguments[0].textContent", message)

    def is_in_view(self, element):
        return self.run(IS_IN_VIEW, element)

    def keys(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def focused(self):
        return self.driver.switch_to.active_element.accessible_name

    def table(self, label):
        """{first cell: {column: cell}}"""
        return {next(iter(row.values())): row for row in self.rows(label)}

    def rows(self, label):
        titles, *rows = self.run(READ_TABLE, label)
        return [dict(zip(titles, row)) for row in rows]

    def await_cell(self, label, row, column, text):
        self.wait(lambda: self.table(label).get(row, {}).get(column) == text,
                  f"{text} under {column} for {row}")

    def await_rows(self, label, names):
        self.wait(lambda: list(self.table(label)) == list(names), f"the rows {names}")

    def hold(self, part):
        """Keeps back the replies to the calls whose URL has `part`, until release()."""
        self.run(HOLD_CALLS, part)

    def await_held(self):
        self.wait(lambda: self.run("return window.held.length"), "a call that is held")

    def release(self):
        self.run("window.release()")

    def emulate(self, width, scheme="light"):
        """Chromium only, like faults()."""
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def faults(self):
        """Exceptions and breaches of the policy, but not the API's refusals."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE" and "/api/v1/" not in entry["message"].split()[0]]
