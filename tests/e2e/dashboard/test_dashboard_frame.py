"""What holds on every page: signing in, old data, the keyboard, phones, and both browsers."""

import re
import subprocess

import pytest
from selenium.webdriver.common.keys import Keys

from harness.chromium import chromium
from harness.client import Client
from harness.controller import Controller
from harness.dashboard import MARKUP, site
from harness.firefox import firefox
from harness.nginx import nginx
from harness.process import ROOT, wait_until

# Each page's address, and words that show that it has loaded.
PAGES = {
    "": "Utility", "sites": "shop.test", "sites?add=true": "Path rules",
    "sites?name=blog": "fetches from the pool", "sites?name=blog&tab=settings": "markup",
    "sites?name=blog&tab=certificates": "None has been uploaded",
    "sites?name=blog&tab=pins": MARKUP, "sites?name=blog&tab=versions": "rules[markup]",
    "requests": "Missing", "requests?tab=clients": "paris (an older release)",
    "content": MARKUP, "purges": MARKUP, "prefetches": "Show",
    "surrogates": "n" * 63, "surrogates?tab=rtt": "origin:shop",
    "surrogates?tab=add": "Create its join token", "placements": "was best",
    "accounts": "no prices", "tokens": "join.token", "audit": "createPurge",
}

# Whatever sticks out of the window, but for the heat map, which scrolls in its frame.
FIND_CUT_OFF = """
    return [...document.querySelectorAll('button, a, input, select, textarea, .rows :is(td, th)')]
        .filter(one => one.checkVisibility() && one.getBoundingClientRect().right > innerWidth)
        .map(one => one.textContent)"""


@pytest.fixture
def furnished(fakes, controller):
    """Something to show on every page."""
    fakes.compute(compare=True)
    fakes.join("n" * 63)
    controller.put("/sites/blog", site("blog"))
    controller.patch("/sites/blog", {
        "pools": {"assets": {"origins": ["http://127.0.0.1:10"]}},
        "rules": [{"name": "markup", "if": {"path": [MARKUP[:50]]}, "pool": "assets"}]})
    controller.post("/sites/blog/pins", {"objects": [{"path": MARKUP, "size": 10}]})
    controller.post("/purges", {"site": "shop", "prefix": MARKUP})
    controller.post("/prefetches", {"site": "shop", "paths": ["/a"]})


def visit_every_page(browser):
    for address, proof in PAGES.items():
        browser.open(address)
        browser.see(proof)
        assert browser.run("return document.querySelectorAll('main img').length") == 0
        assert browser.run("return document.getElementById('trouble').textContent") == ""
        yield address


def trust(database, certificate):
    database.mkdir(parents=True)
    for arguments in ["-N", "--empty-password"], ["-A", "-n", "ca", "-t", "C,,", "-i", certificate]:
        subprocess.run(["certutil", "-d", f"sql:{database}", *arguments], check=True)


def sign_in_over_https(browser, controller):
    browser.url = f"https://127.0.0.1:{controller.port}"
    browser.open("")
    browser.type("Token", controller.admin_token + Keys.ENTER)
    browser.see("surrogates up")


def test_every_file_is_served_whole_under_a_strict_policy(processes):
    controller = Controller(processes)
    folder = ROOT / "controller/dashboard"
    files = [path for path in folder.rglob("*") if path.suffix in (".js", ".css", ".svg", ".html")]
    assert len(files) > 3
    for path in files:
        reply = controller.request("GET", f"/dashboard/{path.relative_to(folder)}")
        assert reply.body == path.read_bytes()
        rules = dict(rule.strip().split(" ", 1)
                     for rule in reply.headers["Content-Security-Policy"].split(";"))
        assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
        assert set(rules.values()) == {"'none'", "'self'", "'script'"}
    for name in "tsconfig.json", "..%2fapi%2froutes.c", "core/../app.js", "core/", "%ff":
        assert controller.request("GET", f"/dashboard/{name}").status == 404


def test_signing_in_takes_a_token_that_may_read_and_ends_with_it(browser, controller):
    browser.driver.get(controller.url)
    for wrong in "wrong ✓", controller.join_token, controller.make_token("p", "purge", site="shop"):
        browser.driver.refresh()
        browser.type("Token", wrong + Keys.ENTER)
        assert "not an admin, edit or read token" in browser.message_at("Token")
    browser.type("Token", controller.make_token("viewer", "read") + Keys.ENTER)
    browser.see("All is well")
    browser.go("Surrogates")
    browser.see("paris")
    controller.delete("/tokens/viewer")
    browser.see("That token is not valid")
    assert "paris" not in browser.text()

    browser.sign_in(controller.url, controller.admin_token)
    assert "token" not in browser.driver.current_url
    browser.press("Sign out")
    browser.driver.refresh()
    browser.control("Token")


def test_chromium_signs_in_over_https_once_it_trusts_the_fleets_ca(browser, controller, tmp_path):
    browser.driver.get(f"https://127.0.0.1:{controller.port}")
    browser.see("ERR_CERT_AUTHORITY_INVALID")
    trust(tmp_path / "home/.pki/nssdb", controller.ca_file)
    with chromium(tmp_path / "home") as trusting:
        sign_in_over_https(trusting, controller)
        assert trusting.faults() == []


def test_the_guides_proxy_serves_it_below_a_path(browser, controller, tmp_path):
    guide = (ROOT / "docs/guides/dashboard.md").read_text()
    server = guide.split("```nginx")[1].split("```")[0].replace("7480", str(controller.port))
    with nginx(tmp_path, server) as port, Client(port) as client:
        assert client.request("/cdn/metrics").status == 401
        assert client.request("/cdn/fleet/v1/manifest").status == 404
        browser.sign_in(f"http://127.0.0.1:{port}/cdn", controller.admin_token)
        browser.open("sites?name=shop&tab=settings")
        browser.type("Hosts", "new.test")
        browser.press("Review and save")
        browser.confirm("Save")
        browser.see("Saved shop")
        browser.driver.get("about:blank")
    assert controller.get("/sites/shop")["hosts"] == ["new.test"]


@pytest.mark.slow
def test_firefox_signs_in_over_https_shows_every_page_and_edits(controller, furnished, tmp_path):
    trust(tmp_path / "firefox", controller.ca_file)
    with firefox(tmp_path / "firefox") as browser:
        sign_in_over_https(browser, controller)
        assert list(visit_every_page(browser)) == list(PAGES)
        browser.open("sites?name=shop&tab=settings")
        browser.type("Origins", "nowhere")
        browser.press("Review and save")
        assert "http://" in browser.message_at("Origins")
        browser.type("Origins", "http://127.0.0.1:11")
        browser.choose("Preset", "spa")
        browser.press("Review and save")
        browser.confirm("Save")
        browser.see("Saved shop")
    assert controller.get("/sites/shop").items() >= {
        "origins": ["http://127.0.0.1:11"], "preset": "spa"}.items()


@pytest.mark.slow
def test_every_page_fits_a_phone_and_shows_text_as_text(page, controller, furnished):
    page.emulate(360)
    for address in visit_every_page(page):
        page.run("document.querySelectorAll('details').forEach(one => { one.open = true; })")
        assert page.run("return document.documentElement.scrollWidth") <= 360, address
        assert page.run(FIND_CUT_OFF) == [], address
    loaded = page.run("return performance.getEntriesByType('resource').map(one => one.name)")
    assert loaded and [url for url in loaded if not url.startswith(controller.url)] == []


def test_the_theme_follows_the_system_unless_one_is_chosen(page):
    def looks_dark():
        colour = page.run("return getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour))) < 60

    assert not looks_dark()
    page.emulate(1280, "dark")
    assert looks_dark()
    page.press("Theme: system")
    assert not looks_dark()
    page.emulate(1280, "light")
    page.press("Theme: light")
    page.driver.refresh()
    assert looks_dark()


@pytest.mark.slow
def test_a_slow_reply_marks_the_page_as_old_and_slows_no_later_refresh(page, fakes):
    page.hold("/status")
    page.see("The controller is slow to answer. What you see is from")
    assert "All is well" not in page.text()
    assert "The present state is unknown" in page.text()
    fakes.surrogates[1].shut_down()
    page.release()
    page.see("Surrogate london is down since")
    page.lose_sight_of("slow to answer")
    assert not re.search(r"\dT\d\d:", page.text())


def test_a_filter_that_changes_while_the_controller_is_away_does_not_relabel_old_data(page, fakes):
    fakes.controller.daemon.stop()
    page.see("The controller does not answer. What you see is from")
    page.choose("Time", "Last day")
    page.see("and not for your latest choice")
    assert page.run("return document.querySelector('main.old') !== null")
    fakes.controller.daemon.start()
    page.lose_sight_of("does not answer")
    assert page.run("return document.querySelector('main.old') === null")


def test_a_dialog_ends_when_its_page_is_left(page, controller):
    page.go("Surrogates")
    page.press("Drain paris")
    page.dialog()
    page.driver.back()
    wait_until(lambda: not page.run("return document.querySelector('dialog')"))
    assert not controller.get("/surrogates/paris")["drained"]


def test_the_keyboard_alone_reads_a_chart_and_drains_a_surrogate(page, fakes):
    def tab_to(name):
        for _ in range(40):
            page.keys(Keys.TAB)
            if page.focused() == name:
                return
        pytest.fail(f"the keyboard does not reach {name}")

    tab_to("Utility, by time")
    page.keys(Keys.HOME)
    assert page.driver.switch_to.active_element.get_attribute("aria-valuetext")[:8] == " – from "
    page.driver.refresh()
    page.see("All is well")
    tab_to("Surrogates")
    page.keys(Keys.ENTER)
    page.await_cell("Surrogates", "paris", "Static", "1.5 KiB")
    assert page.table("Traffic")["paris"]["Hits"] == "75.0%"
    tab_to("Drain paris")
    fakes.surrogates[0].update(static_bytes=3072)
    page.await_cell("Surrogates", "paris", "Static", "3.0 KiB")
    assert page.focused() == "Drain paris"
    page.keys(Keys.ENTER)
    tab_to("Drain")
    page.keys(Keys.ENTER)
    page.await_cell("Surrogates", "paris", "State", "draining")
    assert page.focused() == "Undrain paris"

    fakes.join("amsterdam")
    fakes.controller.post("/surrogates/amsterdam/drain")
    page.await_cell("Surrogates", "amsterdam", "State", "draining")
    assert page.focused() == "Undrain paris"
    page.keys(Keys.SPACE)
    page.await_cell("Surrogates", "paris", "State", "up")
    assert fakes.controller.get("/surrogates/amsterdam")["drained"]
