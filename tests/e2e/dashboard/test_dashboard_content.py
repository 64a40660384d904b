"""Purges, look-ups, pins, prefetches and requests."""

import pytest
from selenium.webdriver.common.keys import Keys

from harness.dashboard import site
from harness.origin import content
from harness.process import wait_until


def purges_of(controller):
    return [purge for purge in controller.get("/purges")["purges"] if purge["cause"] == "request"]


@pytest.mark.slow
def test_an_empty_fleet_is_led_step_by_step_to_its_first_purge(browser, fleet, origin):
    controller = fleet.controller
    controller.delete("/sites/shop")
    browser.sign_in(controller.url, controller.admin_token)
    browser.see(f"surrogated --name edge1 --controller {controller.url}")
    paris = fleet.add("paris")
    browser.follow("Add a site")
    browser.type("Name", "shop")
    browser.type("Hosts", "shop.test, www.shop.test")
    browser.type("Origins", origin.url)
    browser.press("Add the site")
    browser.see("Hosts shop.test, www.shop.test")
    browser.go("Overview")
    browser.see("curl -I -H 'Host: shop.test'")

    origin.serve("/a", content(2048))
    origin.serve("/mine", b"", {"Cache-Control": "private"})
    wait_until(lambda: paris.get("/a").status == 200)
    browser.see("All is well")
    browser.go("Content")
    browser.type("URL", "shop.test/mine" + Keys.ENTER)
    browser.see("it is marked private")
    controller.patch("/sites/shop", {"redirect_https": True, "rules": [
        {"name": "office", "if": {"client": ["192.0.2.7"], "path": ["/mine"]}, "deny": 403}]})
    wait_until(lambda: paris.get("/a").status == 301)
    browser.type("URL", "https://shop.test/mine")
    browser.click('//summary[.="Method, client and headers"]')
    browser.type("Client address", "192.0.2.7" + Keys.ENTER)
    browser.await_cell("Rules that matched", "office", "What it did", "denies with 403")
    browser.press("Look up /a of shop")
    browser.await_cell("Holders", "paris", "From", "dynamic")
    assert browser.control("URL").get_property("value") == "https://shop.test/a"
    assert fleet.holders("/a") == {"paris": "dynamic"}
    browser.follow("Purge it")
    browser.press("Purge")
    browser.confirm("Cancel")
    assert purges_of(controller) == []
    browser.press("Purge")
    browser.confirm("Purge")
    browser.await_cell("Purges", "2", "State", "complete")
    assert fleet.holders("/a") == {}


def test_lists_are_split_and_what_cannot_match_is_refused_or_warned_of(live, fleet, origin):
    def purge(by, what):
        live.choose("By", by)
        live.type("What", what)
        live.press("Purge")

    [paris] = fleet.surrogates
    paths = ["/a.html", "/b.html", "/blog/1", "/assets/x.js", "/kept"]
    for path in paths:
        origin.serve(path, b"old")
        wait_until(lambda: paris.get(path).status == 200 and paris.holds(path))
    live.go("Purges")
    live.choose("Site", "shop")
    purge("Paths or URLs", "/assets/*.js")
    assert "Purge the prefix /assets/ instead" in live.message_at("What")
    purge("Paths or URLs", "https://other.test/a.html")
    assert "other.test" in live.message_at("What")
    purge("Prefixes", "*")
    assert "The prefix / is the whole site" in live.message_at("What")
    for doubtful in ("Tags", "/a.html"), ("Paths or URLs", "/a.html;/b.html"):
        purge(*doubtful)
        assert "Warning" in live.dialog() and "Purge anyway" in live.dialog()
        live.confirm("Cancel")
    assert purges_of(fleet.controller) == []

    purge("Paths or URLs", "/a.html, /b.html")
    live.confirm("Purge")
    live.see("Purge 1 of shop has begun")
    purge("Prefixes", "/blog/ /assets/*")
    assert "all under /blog/; all under /assets/." in live.dialog()
    live.confirm("Purge")
    live.await_cell("Purges", "3", "State", "complete")
    assert [path for path in paths if paris.holds(path)] == ["/kept"]


def test_a_purge_never_falls_on_another_site_than_the_chosen_one(page, controller):
    for name in "blog", "news":
        controller.put(f"/sites/{name}", site(name))
    page.go("Purges")
    page.choose("Site", "blog")
    page.type("What", "/a")
    page.press("Purge")
    assert "Purge from blog?" in page.dialog()
    controller.delete("/sites/blog")
    page.await_cell("Purges", "1", "Site", "blog")
    page.confirm("Purge")
    page.wait(lambda: page.run("return document.querySelector('.field-error, .failed')"), "a no")
    assert purges_of(controller) == []
    assert page.control("Site").get_property("value") == "blog"


def test_a_slow_look_up_never_answers_a_later_one(live, origin):
    live.go("Content")
    live.hold("slow")
    live.type("URL", "shop.test/slow" + Keys.ENTER)
    live.await_held()
    live.type("URL", "shop.test/quick" + Keys.ENTER)
    live.see("http://shop.test/quick:")
    live.release()
    live.choose("Site", "shop")
    live.type("Path contains", "none")
    live.see("No path has “none”")
    assert "/slow" not in live.text()


def test_top_objects_are_those_of_the_chosen_site(page, fakes):
    fakes.controller.put("/sites/blog", site("blog"))
    fakes.surrogates[0].observe({"/post": 1}, site="blog")
    page.go("Content")
    page.await_cell("Top objects", "/a", "Site", "shop")
    page.choose("Site", "blog")
    page.await_rows("Top objects", ["/post"])


def test_objects_are_pinned_and_prefetched(live, fleet, origin):
    [paris] = fleet.surrogates
    for path in "/a", "/b", "/c":
        origin.serve(path, content(100))
    live.open("sites?name=shop&tab=pins")
    live.type("Paths", "/a /nope /b")
    live.press("Pin")
    assert live.message_at("Paths").startswith("/nope: ")
    live.type("Paths", "/a, /b")
    live.press("Pin")
    live.await_cell("Pins", "/b", "State", "done")
    live.press("Unpin /a")
    live.confirm("Unpin")
    live.await_rows("Pins", ["/b"])

    live.go("Prefetches")
    live.choose("Site", "shop")
    live.type("Paths or URLs", "/c\n/gone")
    live.press("Prefetch")
    live.await_cell("Prefetches", "1", "State", "partly failed")
    assert paris.holds("/b") and paris.holds("/c")
    live.press("Show prefetch 1")
    assert "/gone all" in live.dialog()


def test_a_request_is_found_by_its_id_its_status_and_its_client(live, fleet, origin):
    [paris] = fleet.surrogates
    origin.serve("/a", b"a")
    origin.serve("/broken", b"", {}, 503)
    wait_until(lambda: paris.get("/a").status == 200)
    request_id = paris.get("/broken", {"User-Agent": "<b>probe"}).headers["X-Request-Id"]
    live.go("Requests")
    live.choose("Site", "shop")
    live.follow("Top clients")
    live.see("Errors")
    assert live.control("Site").get_property("value") == "shop"
    live.follow("127.0.0.1")
    live.type("Status", "5")
    assert live.message_at("Status")
    live.type("Status", "2xx")
    live.wait(lambda: [row["Request"] for row in live.rows("Requests")] == ["GET shop.test/a"],
              "the one request")
    live.type("Client", "192.0.2.0/24")
    live.see("No recent request matches")
    live.type("Surrogate", "par")
    assert "par" in live.message_at("Surrogate")

    live.open(f"requests?request_id={request_id}")
    live.press(f"Show request {request_id}")
    for words in "User agent <b>probe", "Site shop Surrogate paris", "Origin’s status 503":
        assert words in live.dialog()
