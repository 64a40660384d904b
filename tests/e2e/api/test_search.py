"""Searching and paging the lists, in the API and in surrogatectl."""

import json
from urllib.parse import quote

import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.process import Processes

SITES = {
    "blog": {"hosts": ["www.Diary.test"], "origins": ["http://127.0.0.1:9/press"]},
    "my_app": {**SITE, "hosts": ["app.test"], "preset": "spa", "default_ttl": "5m"},
    "myxapp": {**SITE, "hosts": ["shop.app.test"]},
}
PATHS = ["/50%25.png", "/500.png", "/Logo.png"]


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("search")) as processes, FakeFleet(processes) as fakes:
        controller = fakes.start()
        for name, site in SITES.items():
            controller.put(f"/sites/{name}", site)
        names = ["eu-london", "eu-paris", "tokyo"]
        for surrogate in [fakes.join(name) for name in names]:
            surrogate.update(rtt_ms={**dict.fromkeys(names, 10),
                                     **{f"origin:{site}": 90 for site in ["shop", *SITES]}})
            for site in ["shop", *SITES]:
                surrogate.account(site, requests=1)
        surrogate.observe(dict.fromkeys(PATHS, 3))
        controller.post("/sites/shop/pins", {"objects": [{"path": path, "size": 1}
                                                         for path in PATHS]})
        controller.make_token("deploy", "purge", site="blog")
        controller.make_token("viewer", "read", sites=["myxapp", "shop"])
        controller.post("/purges", {"site": "blog", "paths": ["/a", '/say"hi"']})
        controller.post("/purges", {"site": "shop", "prefix": "/blog/"})
        controller.post("/purges", {"site": "shop", "tags": ["Product-7"]})
        for site in ("blog", "shop"):
            controller.post("/prefetches", {"site": site, "paths": ["/a"]})
        yield controller


# The list, its verb, its field, the key of its items, and what each search finds.
LISTS = [
    ("/sites?", "sites", "sites", "name",
     {"SHOP": ["myxapp", "shop"], "diary": ["blog"], "/press": ["blog"], "y_a": ["my_app"],
      "%": [], "5m": [], '"': [], "' OR '1'='1": []}),
    ("/surrogates?", "surrogates", "surrogates", "name", {"EU-": ["eu-london", "eu-paris"]}),
    ("/tokens?", "tokens", "tokens", "name",
     {".TOKEN": ["admin.token", "join.token"], "purge": ["deploy"], "xapp": ["viewer"],
      "blog": ["deploy"]}),
    ("/audit?", "audit", "records", "action",
     {"createtoken": ["createToken"] * 2, "/pins": ["addPins"], "deploy": ["createToken"],
      "%": []}),
    ("/purges?", "purges", "purges", "id",
     {"blog": [2, 1], "product-": [3], '"hi"': [1], "paths": [], '","': []}),
    ("/prefetches?", "prefetches", "prefetches", "site", {"BL": ["blog"], "o": ["shop", "blog"]}),
    ("/sites/shop/pins?", "pins shop", "pins", "path", {"50%": PATHS[:1], ".PNG": PATHS}),
    ("/sites/shop/objects?", "objects shop", "objects", "path",
     {"logo": PATHS[2:], "/5": PATHS[:2]}),
    ("/accounts?by=site&", "accounts --by site", "rows", "name", {"APP": ["my_app", "myxapp"]}),
    ("/accounts?", "accounts", "rows", "name", {"eu": ["eu-london", "eu-paris"], "_": []}),
    ("/statements?", "statements", "statements", "site", {"o": ["blog", "shop"]}),
]


@pytest.mark.parametrize("target, verb, field, key, searches", LISTS, ids=[row[1] for row in LISTS])
def test_a_search_finds_plain_text_page_by_page(controller, target, verb, field, key, searches):
    for text, expected in searches.items():
        found, after = [], ""
        while after is not None:
            page = controller.get(f"{target}search={quote(text)}&limit=1&after={quote(after)}")
            assert len(page[field]) == min(len(expected), 1)
            found += [item[key] for item in page[field]]
            after = page["next"]
        assert found == expected, text
    done = controller.ctl(*verb.split(), "--search", text, "--json")
    assert [item[key] for item in json.loads(done.stdout)[field]] == expected


def test_top_objects_are_searched_before_they_are_cut(controller):
    assert [row["path"] for row in controller.get("/top?search=logo&limit=1")["objects"]] == [
        "/Logo.png"]
    assert controller.ctl("top", "--search", "nothing").stdout == "Nothing matches the search.\n"


def test_brief_sites_have_only_what_a_list_shows(controller):
    assert controller.get("/sites?brief=true&search=my")["sites"] == [
        {"name": "my_app", "hosts": ["app.test"], "origins": SITE["origins"], "preset": "spa"},
        {"name": "myxapp", "hosts": ["shop.app.test"], "origins": SITE["origins"]}]


def test_accounts_give_the_named_rows_and_the_total_of_all(controller):
    whole = controller.get("/accounts?by=site&period=this-month")
    assert "next" not in whole and "next" not in controller.get("/statements")
    named = controller.get("/accounts?by=site&period=this-month&name=shop&name=gone&name=blog")
    assert named == {**whole, "rows": [whole["rows"][0], whole["rows"][3]]}
    assert controller.get("/accounts?by=site&limit=1&search=my")["total"] == whole["total"]
    assert controller.refusal(400, "GET", "/accounts?by=time&limit=5").startswith("limit: ")
    table = controller.ctl("statements", "--csv", "--search", "blog").stdout
    assert [line.split(",")[0] for line in table.splitlines()] == ["site", '"blog"']


def test_a_part_of_the_rtt_matrix_can_be_asked_for(controller):
    assert controller.get("/rtt?from=PARIS&to=tok") == {"rtt_ms": {"eu-paris": {"tokyo": 10}}}
    assert controller.get("/rtt?from=tokyo&to=origin:my&origins=1") == {
        "rtt_ms": {"tokyo": {"origin:my_app": 90}}, "origins": 2}
    assert controller.get("/rtt?from=tokyo&origins=0") == {
        "rtt_ms": {"tokyo": {"eu-london": 10, "eu-paris": 10}}, "origins": 4}
    shown = controller.ctl("rtt", "--from", "tokyo", "--to", "origin:", "--origins", "1").stdout
    assert shown.split() == ["FROM", "origin:blog", "tokyo", "90.0", "ms"]
