"""Adding, editing, trying, rolling back and deleting sites."""

import pytest
from selenium.webdriver.common.keys import Keys

from harness.certificates import make_certificate
from harness.dashboard import call_module, site

TTL = "TTL, if the origin gives none"


def part(name):
    return f'//fieldset[@name="{name}"]'


def add_key(page, label, within='//section[h2="Site"]/fieldset', noun="setting"):
    menu = f'{within}/div/div[@class="adder"]'
    page.choose(f"Another {noun}", label, menu)
    page.press(f"Add the {noun}", menu)


def edit(page, name="shop"):
    page.open(f"sites?name={name}&tab=settings")
    page.see("Review and save")


def save(page):
    page.press("Review and save")
    page.confirm("Save")
    page.see("Saved ")


def test_ordinary_input_is_taken_and_a_message_stands_at_its_field(page, controller):
    page.go("Sites")
    page.follow("Add a site")
    page.type("Name", "my books")
    page.type("Hosts", "my books.test")
    page.type("Origins", "nowhere")
    assert page.run("return document.querySelectorAll('[placeholder]').length") == 0
    for label, words, mended in [("Name", "letters", "shop"),
                                 ("Hosts", "has a space", "shop.test"),
                                 ("Name", "There is a site named shop", "books"),
                                 ("Origins", "http://", "http://127.0.0.1:9"),
                                 ("Hosts", "shop", " https://Bücher.test/, www.books.test. ")]:
        page.press("Add the site")
        assert words in page.message_at(label)
        page.type(label, mended)
    page.choose("Preset", "wordpress")
    page.type(TTL, "soon" + Keys.ENTER)
    assert "is not a time" in page.message_at(TTL)
    page.type(TTL, "5 minutes" + Keys.ENTER)
    page.see("Added books")
    page.await_cell("Rules", "wordpress:rest (preset)", "What it does", "bypasses the cache")
    assert controller.get("/sites/books").items() >= {
        "hosts": ["xn--bcher-kva.test", "www.books.test"], "default_ttl": "5m"}.items()

    page.go("Sites")
    page.type("Search sites", "Bücher")
    page.await_rows("Sites", ["books"])


def test_another_preset_brings_its_own_defaults(page, controller):
    controller.put("/sites/shop", site("shop", preset="wordpress"))
    edit(page)
    page.choose("Preset", "static")
    save(page)
    assert controller.get("/sites/shop").items() >= {
        "preserve_host": False, "default_ttl": "1m"}.items()


def test_pools_and_rules_are_built_ordered_and_tried_before_they_are_saved(page, controller):
    controller.patch("/sites/shop", {"rules": [{"name": "closed", "deny": 403}]})
    edit(page)
    page.type("Name of another pool", "assets" + Keys.ENTER)
    page.type("Origins", "http://127.0.0.1:10", part("pools.assets"))
    page.press("Add a rule")
    rule = part("rules[1]")
    page.type("Rule name", "moved", rule)
    page.type("Path", "old/*", rule)
    add_key(page, "Request header", part("rules[1].if"), "condition")
    page.type("Header", "X-Beta", rule)
    page.type("Values", '""', rule)
    add_key(page, "Redirect to", rule)
    page.type("Redirect to", "https://shop.test/new{path}", rule)
    page.type("URL", "shop.test/old/a" + Keys.ENTER)
    assert "must start with /" in page.message_at("Path", rule)
    page.type("Path", "/old/*, /older/*", rule)
    page.press("Try it")
    page.await_rows("Rules that matched", ["closed"])

    page.press("Move moved up")
    page.see("The site has changed. Try it again.")
    page.press("Try it")
    page.await_rows("Rules that matched", ["moved"])
    page.see("https://shop.test/new/old/a")
    page.see("As saved now:")
    assert len(controller.get("/sites/shop/versions")["versions"]) == 2

    page.go("Overview")
    page.driver.refresh()
    edit(page)
    page.see("Not saved yet")
    page.press("Remove the rule closed")
    page.press("Review and save")
    assert "Warning" in page.dialog()
    page.confirm("Save")
    page.see("Version 3")
    stored = controller.get("/sites/shop")
    assert stored["pools"] == {"assets": {"origins": ["http://127.0.0.1:10"]}}
    assert stored["rules"] == [{"name": "moved", "redirect": "https://shop.test/new{path}",
                                "if": {"path": ["/old/*", "/older/*"],
                                       "header": {"X-Beta": [""]}}}]


def test_a_refusal_unfolds_the_rule_that_it_is_about(page, controller):
    controller.patch("/sites/shop", {"pools": {"assets": {"origins": ["http://127.0.0.1:10"]}},
                                     "rules": [{"name": "files", "pool": "assets"}]})
    edit(page)
    page.press("Remove the pool assets")
    page.press("Review and save")
    assert 'no pool "assets"' in page.message_at("Pool", part("rules[0]"))
    page.press("Discard the changes")
    page.confirm("Discard")
    page.press("Review and save")
    page.see("Nothing differs")


def test_typing_in_every_field_changes_nothing_else_and_keeps_the_secrets(page, fakes, controller):
    rich = site("shop", signing_keys=["k" * 20], status_ttl={"404": "10s"}, compress=False, pools={
        "files": {"origins": ["http://127.0.0.1:10"], "balance": "hash",
                  "s3": {"region": "eu", "access_key": "a", "secret_key": "s3cret"}}}, rules=[
        {"name": "one", "if": {"path": ["/a b,c"], "cookie": {"id": ["", "x y"]}}, "deny": False,
         "cors": False, "bypass_cookies": [], "index": "", "add_headers": ["Vary: A, B"]},
        {"respond": {"status": 503, "body": " two\nlines "}, "error_pages": {"5xx": "<b>\n"},
         "rate_limit": {"rate": "5/1m", "burst": 2}}], paths=[{"prefix": "/x/", "bypass": True}])
    controller.put("/sites/shop", rich)
    [before] = fakes.surrogates[0].state()["sites"]
    edit(page)
    page.run("document.querySelectorAll('.fold details').forEach(one => { one.open = true; })")
    page.control("Prefix")
    page.run("document.querySelectorAll('.editor :is(input, textarea)').forEach("
             "one => one.dispatchEvent(new Event('input')))")
    page.type(TTL, "90")
    save(page)
    assert fakes.surrogates[0].state()["sites"] == [{**before, "default_ttl": "90s"}]


def test_the_editor_has_a_field_for_every_key_of_the_api(page, controller):
    def names(schema):
        schema = schema.get("items", schema.get("oneOf", [schema])[0])
        return {name: names(inner) for name, inner in schema.get("properties", {}).items()}

    put = controller.get("/openapi.json")["paths"]["/api/v1/sites/{name}"]["put"]
    schema = put["requestBody"]["content"]["application/json"]["schema"]
    wanted = names(schema)
    offered = call_module(page, "site/keys.js", """
        const names = keys => Object.fromEntries(Object.entries(keys).map(
            ([name, key]) => [name, name === 'rate_limit' ? {} : names(key.members || {})]));
        return [module.SITE, module.RULE, module.PATH_RULE, module.POOL].map(names)""")
    apart = {name: wanted.pop(name)
             for name in ("name", "preset", "origin_networks", "pools", "rules", "paths")}
    assert offered == [wanted, apart["rules"], apart["paths"],
                       names(schema["properties"]["pools"]["additionalProperties"])]


def test_two_people_who_edit_at_once_lose_nothing(page, controller):
    edit(page)
    page.type("Hosts", "shop.test mine.test")
    page.type(TTL, "1m")
    controller.patch("/sites/shop", {"hosts": ["shop.test", "theirs.test"], "default_ttl": "2m",
                                     "rules": [{"name": "theirs", "bypass": True}]})
    page.see("admin.token has saved version 2 meanwhile")
    page.press("Review and save")
    assert "Mine: 1m Theirs: 2m" in page.dialog()
    page.choose("default_ttl", "Keep theirs")
    page.confirm("Continue")
    assert "gains mine.test" in page.dialog()

    controller.patch("/sites/shop", {"compress": False})
    page.confirm("Save")
    assert "Somebody else saved version 3" in page.dialog()
    page.confirm("Save")
    page.see("Saved shop")
    assert controller.get("/sites/shop").items() >= {
        "hosts": ["shop.test", "theirs.test", "mine.test"], "default_ttl": "2m", "compress": False,
        "rules": [{"name": "theirs", "bypass": True}]}.items()


def test_a_secret_goes_neither_to_another_rule_nor_over_a_colleagues(page, controller):
    def rule(name, key):
        return {"name": name, "request_headers": [f"X-Api-Key: {key}"]}

    controller.patch("/sites/shop", {"rules": [rule("old", 1), rule("new", 2)]})
    edit(page)
    page.press("Remove the rule old")
    page.click('//summary[b="new"]')
    page.type("Rule name", "old" + Keys.ENTER)
    assert "type the secret again" in page.message_at("Rule name")

    page.type("Rule name", "new")
    page.type("Headers for the origin", "X-Api-Key: mine")
    controller.patch("/sites/shop", {"rules": [rule("new", "theirs")]})
    page.press("Review and save")
    assert "rules[new].request_headers" in page.dialog()


def test_nothing_is_typed_during_a_save_and_no_dialog_follows_to_another_page(page, controller):
    edit(page)
    page.type(TTL, "1m" + Keys.ENTER)
    page.dialog()
    page.hold("/sites/shop")
    page.confirm("Save")
    page.await_held()
    assert page.run("return arguments[0].closest('[inert]') !== null", page.control(TTL))
    page.release()
    page.see("Saved shop")

    page.follow("Summary")
    page.see("Pools and rules")
    page.hold("implied")
    page.press("Delete shop")
    page.press("Delete shop")
    page.await_held()
    page.go("Tokens")
    assert page.run("return window.held.length") == 1
    page.release()
    page.type("Search tokens", "none")
    page.see("Nothing has")
    assert not page.run("return document.querySelector('dialog')")

    edit(page)
    controller.delete("/sites/shop")
    page.see("There is no site named shop")


def test_one_rule_is_found_among_many(page, controller):
    controller.patch("/sites/shop", {"rules": [
        {"name": f"r{number}", "if": {"path": [f"/p{number}/*"]}, "deny": 403}
        for number in range(30)]})
    edit(page)
    page.type("Search rules", "/p17/")
    assert "r17" in page.text() and "r18" not in page.text()


def test_versions_are_compared_and_bring_back_a_changed_or_deleted_site(page, controller):
    controller.patch("/sites/shop", {"default_ttl": "1m"})
    controller.patch("/sites/shop", {"default_ttl": "2m"})
    page.open("sites?name=shop&tab=versions")
    page.await_cell("Changes", "default_ttl", "Before", "1m")
    page.press("Compare version 1")
    page.await_cell("Changes", "default_ttl", "Before", "0s")

    page.press("Roll back to version 2")
    assert "default_ttl changed 2m 1m" in page.dialog()
    controller.patch("/sites/shop", {"default_ttl": "3m"})
    page.confirm("Roll back")
    page.see("Somebody has changed the site meanwhile")
    assert page.is_in_view(page.find('//div[@id="notice"]/p'))
    page.press("Roll back to version 2")
    page.confirm("Roll back")
    page.await_cell("Versions", "5", "Actions", "In use")
    assert controller.get("/sites/shop")["default_ttl"] == "1m"

    page.follow("Summary")
    page.press("Delete shop")
    page.confirm("Delete")
    page.see("There is none yet")
    page.open("sites?name=shop")
    page.follow("versions")
    page.press("Roll back to version 3")
    page.confirm("Roll back")
    page.await_cell("Versions", "6", "Actions", "In use")
    assert controller.get("/sites/shop")["default_ttl"] == "2m"


def test_certificates_are_uploaded_deleted_and_asked_for(page, controller, tmp_path):
    made, other = make_certificate(tmp_path / "shop"), make_certificate(tmp_path / "other")
    page.open("sites?name=shop&tab=certificates")
    page.find('//input[@aria-label="Certificate from a file"]').send_keys(str(made.path))
    page.wait(lambda: page.control("Certificate").get_property("value"), "the file's text")
    page.type("Private key", other.key.read_text())
    page.press("Upload")
    assert page.message_at("Private key")
    page.type("Private key", made.key.read_text())
    page.press("Upload")
    page.see("Names shop.test Issuer CN=shop")
    page.press("Delete the certificate")
    page.confirm("Delete")
    page.see("None has been uploaded")

    page.press("Turn on automatic certificates")
    page.await_rows("Hosts", ["shop.test"])
    assert controller.get("/sites/shop")["acme"]


@pytest.mark.slow
def test_many_sites_are_paged_searched_and_picked(page, controller):
    names = [f"s{number:03}" for number in range(120)]
    controller.post("/apply", {"sites": [site(name) for name in names]})
    page.go("Sites")
    page.await_rows("Sites", names[:50])
    page.press("Next page of sites")
    page.await_rows("Sites", names[50:100])
    page.press("Next page of sites")
    page.await_rows("Sites", [*names[100:], "shop"])
    page.press("Previous page of sites")
    page.follow("s050")
    page.see("Pools and rules")
    page.driver.back()
    page.await_rows("Sites", names[50:100])
    page.type("Search sites", "s00")
    page.await_rows("Sites", names[:10])

    page.go("Purges")
    for name in "s119", "s118":
        page.type("Find a site", name)
        page.wait(lambda: page.control("Site").get_property("value") == name, "the only match")
