"""The dashboard, in a real browser."""

import csv
import re

import pytest
from selenium.webdriver.common.keys import Keys

from harness.browser import PAGES, Browser
from harness.controller import Controller
from harness.fake_fleet import ALGORITHMS, FakeFleet
from harness.origin import content
from harness.process import ROOT, wait_until

MARKUP = "/<img/src=x/onerror=document.title='broken'>&amp;\"'" + "x" * 300
TRAFFIC = {"requests": 100, "static_hits": 50, "dynamic_hits": 25, "peer_misses": 15,
           "origin_misses": 10, "client_bytes": 4 << 20, "hit_bytes": 2 << 20,
           "origin_bytes": 1 << 20, "uploaded_bytes": 4 << 20, "downloaded_bytes": 4 << 20,
           "responses": 100, "response_microseconds": 1_250_000}


@pytest.fixture
def browser(processes, tmp_path):
    """It closes before the daemons stop, or a late request for the icon would count as a fault."""
    with Browser(tmp_path) as opened:
        yield opened


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        fleet.start()
        paris, _ = fleet.join_measured("paris", "london", static_bytes=1536)
        paris.account(**TRAFFIC)
        paris.observe({"/a": 70, "/b": 20, MARKUP: 10})
        yield fleet


@pytest.fixture
def page(browser, fakes):
    browser.sign_in(fakes.controller.url, fakes.controller.admin_token)
    browser.see("All is well")
    return browser


def test_every_file_is_served_whole_under_a_strict_policy(processes):
    controller = Controller(processes)
    files = [path for path in (ROOT / "controller/dashboard").iterdir()
             if path.suffix in (".js", ".css", ".svg", ".html")]
    assert len(files) > 3
    for path in files:
        reply = controller.request("GET", f"/dashboard/{path.name}")
        assert reply.body == path.read_bytes()
        rules = dict(rule.strip().split(" ", 1)
                     for rule in reply.headers["Content-Security-Policy"].split(";"))
        assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
        assert set(rules.values()) == {"'none'", "'self'", "'script'"}
    for name in "tsconfig.json", "..%2fapi%2froutes.c", "%ff":
        assert controller.request("GET", f"/dashboard/{name}").status == 404


def test_signing_in_takes_a_token_that_may_read_and_ends_with_it(browser, fakes):
    controller = fakes.controller
    browser.driver.get(controller.url)
    for wrong in "wrong ✓", controller.join_token, controller.make_token("p", "purge", site="shop"):
        browser.driver.refresh()
        browser.type("Token", wrong + Keys.ENTER)
        browser.see("not an admin or a read token")
    browser.type("Token", controller.make_token("viewer", "read") + Keys.ENTER)
    browser.see("All is well")
    browser.go("Surrogates")
    browser.press("Drain paris")
    browser.confirm("Drain")
    browser.see("has the role read")
    controller.delete("/tokens/viewer")
    browser.see("That token is not valid")
    assert "paris" not in browser.text()

    browser.sign_in(controller.url, controller.admin_token)
    assert "token" not in browser.driver.current_url
    browser.press("Sign out")
    browser.driver.refresh()
    browser.control("Token")


@pytest.mark.slow
def test_an_empty_fleet_is_led_step_by_step_to_its_first_purge(browser, fleet, origin):
    controller = fleet.controller
    controller.delete("/sites/shop")
    browser.sign_in(controller.url, controller.admin_token)
    browser.see(f"surrogated --name edge1 --controller {controller.url}")
    paris = fleet.add("paris")
    browser.find('//a[.="Add a site"]').click()
    browser.type("Name", "shop")
    browser.type("Hosts", "shop.test, www.shop.test")
    browser.type("Origins", "nowhere" + Keys.ENTER)
    browser.see("origins:")
    browser.type("Origins", origin.url + Keys.ENTER)
    browser.await_cell("Sites", "shop", "Hosts", "shop.test, www.shop.test")
    for label in "Name", "Hosts", "Origins":
        browser.type(label, "shop")
    browser.press("Add the site")
    browser.see("There is a site named shop")
    browser.go("Overview")
    browser.see("curl -I -H 'Host: shop.test'")

    origin.serve("/a", content(2048))
    origin.serve("/mine", b"", {"Cache-Control": "private"})
    wait_until(lambda: paris.get("/a").status == 200)
    browser.see("All is well")
    browser.go("Content")
    browser.type("URL", "shop.test/mine" + Keys.ENTER)
    browser.see("it is marked private")
    controller.put("/sites/shop", {**controller.get("/sites/shop"), "rules": [
        {"name": "office", "if": {"client": ["192.0.2.7"], "path": ["/mine"]}, "deny": 403}]})
    wait_until(lambda: controller.get("/explain?url=shop.test/mine&client=192.0.2.7")["rules"])
    browser.type("Client address", "192.0.2.7" + Keys.ENTER)
    browser.await_cell("Rules that matched", "office", "What it did", "denies with 403")
    browser.press("Look up /a")
    browser.await_cell("Holders", "paris", "From", "dynamic")
    browser.find('//a[.="Purge it"]').click()
    browser.choose("Site", "shop")
    browser.press("Purge")
    browser.driver.back()
    wait_until(lambda: not browser.run("return document.querySelector('dialog')"))
    browser.driver.forward()
    browser.choose("Site", "shop")
    browser.press("Purge")
    browser.confirm("Cancel")
    assert len(controller.get("/purges")["purges"]) == 1
    browser.press("Purge")
    browser.confirm("Purge")
    browser.await_cell("Recent purges", "2", "State", "complete")
    assert not paris.holds("/a")


def test_the_overview_follows_the_fleet(page, fakes):
    text = " ".join(page.text().split())
    for words in ("2 of 2 surrogates up", "Hit ratio 75.0% 50.0% of the bytes",
                  "Origin offload 75.0% 3.0 MiB saved", "Response time 12.5 ms", "Utility 0.500",
                  "Static 50.0% Dynamic 25.0% Peer 15.0% Origin 10.0% Error 0.0%"):
        assert words in text
    heights = page.run(
        "return [...document.querySelectorAll('.area')].map(a => a.getBBox().height)")
    assert heights == pytest.approx([50, 25, 15, 10, 0])
    fakes.controller.put("/sites/blog", {"hosts": ["blog.test"], "origins": ["http://127.0.0.1:9"]})
    page.choose("Site", "blog")
    page.see("0 B served")
    page.choose("Site", "All sites")
    page.choose("Time", "Last 30 days")
    page.see("4.0 MiB served")

    fakes.surrogates[1].shut_down()
    page.see("Surrogate london is down")
    fakes.controller.daemon.stop()
    page.see("The controller does not answer. What you see is from")
    fakes.controller.daemon.start()
    wait_until(lambda: "does not answer" not in page.text())


def test_the_keyboard_alone_reads_a_chart_and_drains_a_surrogate(page, fakes):
    def tab_to(name):
        for _ in range(30):
            page.keys(Keys.TAB)
            if page.focused() == name:
                return
        pytest.fail(f"the keyboard does not reach {name}")

    tab_to("Utility, by time")
    page.keys(Keys.HOME)
    assert re.match(r" – at ", page.driver.switch_to.active_element.get_attribute("aria-valuetext"))
    page.driver.refresh()
    tab_to("Surrogates")
    page.keys(Keys.ENTER)
    page.await_cell("Surrogates", "paris", "Static", "1.5 KiB")
    assert page.table("Round-trip times")["paris"] == {
        "From": "paris", "london": "10", "paris": "–", "origin:shop": "100"}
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
    page.keys(Keys.SPACE)
    page.await_cell("Surrogates", "paris", "State", "up")


def test_a_placement_is_previewed_applied_and_followed(page, fakes):
    page.go("Placements")
    page.press("Compare the algorithms")
    wait_until(lambda: page.table("Preview").keys() == set(ALGORITHMS))
    preview = fakes.controller.get("/placements/1")
    assert re.search(r"Lower bound ([\d.]+) ms", page.text())[1] == format(
        preview["bound_ms"], ".2f" if 0 < preview["bound_ms"] < 1 else ".1f")
    assert preview["dry_run"]
    page.press("Apply popularity")
    page.confirm("Apply")
    page.await_cell("Push", "paris", "Push", "waiting")
    assert fakes.controller.get("/placements/current")["algorithm"] == "popularity"
    paris, london = fakes.surrogates
    paris.acknowledge(pending=2)
    page.await_cell("Push", "paris", "Pending", "2")
    paris.acknowledge(failures=[MARKUP])
    london.acknowledge()
    page.await_cell("History", "2", "State", "active")
    page.see(f"Failed on paris: shop {MARKUP}")


def test_the_month_is_shown_and_its_statements_are_downloaded(page, fakes):
    fakes.controller.put("/pricing", {"currency": "<b>€", "outsourcing_cost": 1234.5})
    page.go("Accounts")
    page.await_cell("By site", "shop", "Utility", "0.500")
    assert page.table("Statements")["shop"].items() >= {
        "= Result": "-1,234.50", "Currency": "<b>€"}.items()
    page.press("Download as CSV")
    [path] = wait_until(lambda: list(page.downloads.glob("statements-*.csv")), "the download")
    [row] = wait_until(lambda: list(csv.DictReader(path.read_text().splitlines())))
    assert (row["site"], row["result"]) == ("shop", "-1234.5")


@pytest.mark.parametrize("scheme, is_dark", [("light", False), ("dark", True)])
def test_every_page_fits_a_phone_and_shows_text_as_text(page, fakes, scheme, is_dark):
    def looks_dark():
        colour = page.run("return getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour))) < 60

    fakes.join("n" * 63)
    fakes.controller.post("/purges", {"site": "shop", "prefix": MARKUP})
    page.emulate(360, scheme)
    proofs = "Utility", "n" * 63, "shop.test", MARKUP, "There has been none", MARKUP, "no prices"
    for title, proof in zip(PAGES, proofs):
        page.go(title)
        page.see(proof)
        assert page.run("return document.documentElement.scrollWidth") <= 360, title
        assert page.run("return document.querySelectorAll('main img').length") == 0
        assert looks_dark() == is_dark
    loaded = page.run("return performance.getEntriesByType('resource').map(one => one.name)")
    assert loaded and [url for url in loaded if not url.startswith(fakes.controller.url)] == []
    page.press("Theme: system")
    assert not looks_dark()
    page.press("Theme: light")
    page.driver.refresh()
    assert looks_dark()


def test_a_sites_pools_and_rules_are_shown_as_text(page, fakes):
    fakes.controller.put("/sites/blog", {
        "hosts": ["blog.test"], "origins": ["http://127.0.0.1:9"],
        "pools": {"assets": {"origins": ["http://127.0.0.1:10"], "balance": "hash"}},
        "rules": [{"name": "markup", "if": {"path": [MARKUP[:50]]}, "pool": "assets"}]})
    page.go("Sites")
    page.press("Show the rules of blog")
    page.await_cell("Pools", "assets", "Origins", "http://127.0.0.1:10; balance hash")
    page.await_cell("Rules", "markup", "When", f"if path is {MARKUP[:50]}")
    page.await_cell("Rules", "markup", "What it does", "fetches from the pool assets")
