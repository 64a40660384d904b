"""Tokens, the audit log, and what a reader or a customer is shown."""

import pytest
from selenium.webdriver.common.keys import Keys

from harness.dashboard import TRAFFIC, site

PAGES_OF_A_TENANT = ["Overview", "Sites", "Requests", "Content", "Purges", "Prefetches", "Accounts"]


def pages(browser):
    return browser.run("return [...document.querySelectorAll('#pages a')].map(a => a.text)")


def test_a_token_is_made_shown_once_revoked_and_audited(page, controller):
    page.go("Tokens")
    page.type("Name", "ann")
    page.choose("Role", "Edit: runs some sites")
    page.type("Sites", "nowhere" + Keys.ENTER)
    assert "nowhere" in page.message_at("Sites")
    page.type("Sites", "shop")
    page.type("Hosts that it may add", "*.ann.test")
    page.type("Origins that it may add", "192.0.2.0/24" + Keys.ENTER)
    page.await_cell("Tokens", "ann", "May add", "*.ann.test, 192.0.2.0/24")
    token = page.find("//pre").text
    assert controller.request("GET", "/api/v1/whoami", token=token).json["sites"] == ["shop"]
    page.press("Revoke ann")
    page.confirm("Revoke")
    page.await_rows("Tokens", ["admin.token", "join.token"])

    page.go("Audit")
    page.type("Search records", "ann")
    page.wait(lambda: [row["Action"] for row in page.rows("Records")] == [
        "revokeToken", "createToken"], "the records")


def test_a_read_token_is_offered_nothing_that_it_cannot_do(browser, fakes, controller):
    controller.patch("/sites/shop", {"rules": [{"name": "one", "bypass": True}]})
    controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 10}]})
    fakes.compute(compare=True)
    browser.sign_in(controller.url, controller.make_token("viewer", "read"))
    assert not {"Tokens", "Audit"} & set(pages(browser))
    for address, proof, buttons in [
            ("sites", "shop.test", []), ("sites?name=shop", "Pools and rules", []),
            ("sites?name=shop&tab=settings", "Bypass the cache", []),
            ("sites?name=shop&tab=certificates", "None has been", []),
            ("sites?name=shop&tab=pins", "Held by", []),
            ("sites?name=shop&tab=versions", "In use", ["Compare"]),
            ("purges", "There has been none", []), ("prefetches", "There has been none", []),
            ("surrogates?tab=add", "paris", []), ("placements", "was best", []),
            ("tokens", "Your token cannot see this page", [])]:
        browser.open(address)
        browser.see(proof)
        assert browser.buttons() == buttons, address


@pytest.mark.slow
def test_a_customer_sees_and_changes_their_own_site_alone(browser, fakes, controller):
    controller.put("/sites/blog", site("blog"))
    fakes.surrogates[1].account("blog", **{**TRAFFIC, "requests": 7})
    fakes.surrogates[1].observe({"/post": 7}, site="blog")
    controller.post("/purges", {"site": "shop", "prefix": "/"})
    browser.sign_in(controller.url, controller.make_token("ann", "edit", sites=["blog"]))
    assert pages(browser) == PAGES_OF_A_TENANT
    for title, proof in zip(PAGES_OF_A_TENANT, [
            "Requests 7", "blog.test", "No recent request", "/post", "There has been none",
            "There has been none", "no prices"]):
        browser.go(title)
        browser.see(proof)
        assert "shop" not in browser.text().replace("shop.example", ""), title
        assert "Add a site" not in browser.buttons()
        assert browser.run("return document.getElementById('trouble').textContent") == ""

    browser.open("sites?name=blog&tab=settings")
    browser.type("Hosts", "blog.test, bank.test")
    browser.press("Review and save")
    assert "bank.test" in browser.message_at("Hosts")
    browser.type("Hosts", "blog.test")
    browser.type("Origins", "http://127.0.0.1:10")
    browser.press("Review and save")
    assert "127.0.0.1" in browser.message_at("Origins")
    browser.type("Origins", "http://127.0.0.1:9")
    browser.type("TTL, if the origin gives none", "1h" + Keys.ENTER)
    browser.confirm("Save")
    browser.see("Saved blog")
    assert controller.get("/sites/blog")["default_ttl"] == "1h"
    assert [record for record in controller.get("/audit")["records"]
            if record["outcome"] == 403 and record["action"] != "previewSite"] == []
