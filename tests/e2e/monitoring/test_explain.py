"""What `explain` says is what then happens, and asking changes nothing."""

import json
from concurrent.futures import ThreadPoolExecutor, wait
from urllib.parse import urlencode

import pytest

from harness.fake_fleet import FakeFleet
from harness.fleet import seed
from harness.origin import FRESH, Origin, content
from harness.process import free_port, wait_until


def explain(fleet, url, *headers, **options):
    query = urlencode({"url": url, "header": headers, **options}, doseq=True)
    return fleet.controller.get(f"/explain?{query}")


def ways(explanation):
    return {row["name"]: (row["outcome"], row["source"], *filter(None, [row.get("peer")]))
            for row in explanation["surrogates"]}


def test_it_follows_an_object_from_the_origin_to_the_static_partition(fleet, origin):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.settle()
    origin.serve("/a", content(1000), {**FRESH, "Age": "600"})
    assert "trial" not in explain(fleet, "shop.test/a", probe="false")
    before = explain(fleet, "http://SHOP.test:80/a#top")
    assert ways(before) == {"london": ("miss", "origin"), "paris": ("miss", "origin")}
    assert 2900 < before["trial"]["fresh_seconds"] <= 3000 and "can be stored" in before["summary"]
    assert origin.count("/a") == 1
    assert [london.metric(name) for name in ("requests_total", "dynamic_objects")] == [0, 0]

    seed(london, paris, "/a")
    london.daemon.restart()
    wait_until(lambda: ways(explain(fleet, "shop.test/a", probe="false")) == {
        "london": ("hit", "dynamic"), "paris": ("miss", "peer", "london")})
    held = explain(fleet, "shop.test/a")
    assert held["summary"] == "It is cached on 1 of 2 surrogates." and origin.count("/a") == 2
    assert held["surrogates"][0]["copy"]["age_seconds"] >= 600
    assert paris.get("/a").cache_status.endswith('"peer:london"')
    fleet.list_objects({"/a": 1})
    fleet.place()
    assert set(ways(explain(fleet, "shop.test/a")).values()) == {("hit", "static")}
    paris.daemon.stop()
    assert explain(fleet, "shop.test/a")["unanswered"] == ["paris"]


def test_it_names_why_a_reply_is_not_stored_and_what_to_do(fleet, origin):
    paris = fleet.add("paris", "--capacity", "1M")
    fleet.settle()
    for number, (headers, body, reason, advice) in enumerate([
        ({**FRESH, "Set-Cookie": "id=secret"}, b"", "it sets a cookie", "--set-cookie strip"),
        ({"Cache-Control": "no-store, x=\xe9"}, b"", "it is marked no-store", "max-age"),
        ({"Cache-Control": "private"}, b"", "it is marked private", "public"),
        ({}, b"", "neither fresh nor has a validator", "default_ttl"),
        (FRESH, content(2 << 20), "cache", "--capacity"),
    ]):
        origin.serve(f"/{number}", body, headers)
        told = explain(fleet, f"shop.test/{number}")
        assert reason in told["summary"] and advice in told["advice"]
        assert "secret" not in json.dumps(told)
        assert "stored" not in paris.get(f"/{number}").cache_status
        assert reason in explain(fleet, f"shop.test/{number}")["surrogates"][0]["reason"]
    origin.serve("/0", b"now for all")
    assert "stored" in paris.get("/0").cache_status
    fleet.purge_all_through(paths=["/0"])
    assert "purged" in explain(fleet, "shop.test/0")["surrogates"][0]["reason"]

    origin.serve("/a", b"a")
    assert "credentials" in explain(fleet, "shop.test/a", "Authorization: Basic eA==")["summary"]
    assert "the request" in explain(fleet, "shop.test/a", "Cache-Control: no-store")["summary"]
    assert "Check the URL" in explain(fleet, "shop.test/mistyped")["advice"]
    fleet.configure(store_on_miss=False)
    assert "Pin it" in explain(fleet, "shop.test/a")["advice"]
    fleet.configure(origins=[f"http://127.0.0.1:{free_port()}"])
    told = explain(fleet, "shop.test/a")
    assert "no valid reply" in told["summary"] and "origins" in told["advice"]


def test_it_tells_stale_copies_and_variants_apart(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/varied", b"", {**FRESH, "Vary": "Accept-Language"})
    origin.serve("/checked", b"", {"Cache-Control": "no-cache", "ETag": '"1"'})
    origin.serve("/lenient", b"", {"Cache-Control": "max-age=0, stale-while-revalidate=999"})
    for path in "/varied", "/checked", "/lenient":
        paris.get(path, {"Accept-Language": "fr"})
    french = "Accept-Language: fr"
    for path, headers, outcome, words in [
        ("/varied", [french], "hit", "fresh"), ("/varied", [], "miss", "other variants"),
        ("/varied", [french, "Cache-Control: no-cache"], "revalidate", "Cache-Control"),
        ("/checked", [], "revalidate", "stale"), ("/lenient", [], "stale", "revalidated"),
        ("/none", ["Cache-Control: only-if-cached"], "refused", "504"),
        ("/none", ["(bad): 1"], "refused", "400"),
    ]:
        [row] = explain(fleet, f"shop.test{path}", *headers)["surrogates"]
        assert row["outcome"] == outcome and words in row["reason"], path
    assert "this one in accept-language." in explain(fleet, "shop.test/varied")["summary"]
    assert "stale at once" in explain(fleet, "shop.test/checked")["summary"]
    assert paris.metric("dynamic_objects") == 3
    origin.serve("/packed", b"x", {**FRESH, "Vary": "Accept-Encoding", "Content-Encoding": "gzip"})
    paris.get("/packed", {"Accept-Encoding": "gzip"})
    assert "in accept-encoding." in explain(fleet, "shop.test/packed")["summary"]


def test_a_probe_that_times_out_sends_no_client_to_the_next_origin(fleet, origin, gate):
    paris = fleet.add("paris")
    fleet.settle()
    origin.script("/hung")(lambda request: gate.wait())
    origin.serve("/a", b"first")
    with Origin() as backup:
        fleet.configure(origins=[origin.url, backup.url], origin_timeout="1s")
        assert explain(fleet, "shop.test/hung")["trial"]["status"] == 404
        assert (paris.get("/a").body, paris.metric("origin_failures_total")) == (b"first", 0)


def test_it_applies_the_sites_rules_and_then_leaves_the_origin_alone(fleet, origin):
    fleet.add("paris")
    fleet.settle()
    fleet.controller.put("/sites/shop", {
        **fleet.site, "query_exclude": ["utm_*"], "bypass_cookies": ["session"],
        "routing_host": "go.test", "paths": [
            {"prefix": "/admin/", "bypass": True}, {"prefix": "/safe/", "redirect_https": True},
            {"prefix": "/paid/", "signing_keys": ["k" * 32]}]})
    wait_until(lambda: "rule" in explain(fleet, "shop.test/admin/", probe="false"))
    for url, headers, words in [
        ("shop.test/admin/x", [], "says bypass"), ("shop.test/x", ["Cookie: session=1"], "cookies"),
        ("shop.test/safe/x", [], "301"), ("shop.test/paid/x", [], "403"), ("other.test", [], "421"),
    ]:
        assert words in explain(fleet, url, *headers)["summary"]
    assert [seen.path for seen in origin.seen if seen.method == "GET"] == []
    told = explain(fleet, "https://shop.test/safe/ü x?a=1&utm_source=b")
    assert (told["site"], told["rule"], told["key"]) == ("shop", "/safe/", "/safe/%C3%BC%20x?a=1")
    assert explain(fleet, "go.test/x")["site"] == "shop"


def test_it_names_the_rules_and_what_the_origin_is_asked(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    secrets = ["sesame-first-01234", "$2y$05$" + "h" * 53, "origin-secret"]
    site = {**fleet.site, "pools": {"api": {"origins": [origin.url + "/base"]}}}
    fleet.controller.put("/sites/shop", {**site, "rules": [
        {"name": "short", "force_ttl": "1m", "query_exclude": ["utm_*"]},
        {"name": "v1", "if": {"path_regex": "^/v1/(.*)"}, "rewrite": "/api/{1}", "pool": "api",
         "force_ttl": "1h", "request_headers": [f"X-Key: {secrets[2]}"],
         "cache_key": {"cookies": ["lang"]}},
        {"name": "paid", "if": {"path": ["/paid/*"]}, "signing_keys": secrets[:1],
         "basic_auth": [f"ann:{secrets[1]}"]},
        {"name": "office", "if": {"path": ["/admin/*"]}, "unless": {"client": ["192.0.2.0/24"]},
         "deny": 403},
        {"name": "old", "if": {"path": ["/old"]}, "redirect": "https://{host}/new"},
        {"name": "frozen", "if": {"method": ["PUT"]}, "respond": {"status": 503}}]})
    wait_until(lambda: explain(fleet, "shop.test/", probe="false").get("rules"))

    origin.serve("/base/api/a", b"a")
    told = explain(fleet, "shop.test/v1/a?x=1&utm_id=2", probe="false")
    assert told["rules"] == [
        {"name": "short", "did": ["forces a TTL of 1m (overridden by rule v1)",
                                  "leaves out of the cache key the parameters utm_*"]},
        {"name": "v1", "did": ["forces a TTL of 1h", "keeps copies apart by cookies lang",
                               "fetches from the pool api", "rewrites the path to /api/{1}",
                               "sends the origin X-Key"]}]
    assert (told["pool"], told["origin_target"]) == ("api", "/base/api/a?x=1")
    assert told["variant"] == (
        "the pool api, the rewrite, the origin's request header X-Key, the cookie lang")
    paris.get("/v1/a?x=1&utm_id=2")
    assert origin.count(told["origin_target"]) == 1

    for url, options, outcome, status, last in [
        ("/admin/", {}, "refused", 403, "office"),
        ("/admin/", {"client": "198.51.100.1"}, "refused", 403, "office"),
        ("/admin/", {"client": "::ffff:192.0.2.7"}, "miss", None, "short"),
        ("/paid/a", {}, "refused", 403, "paid"), ("/old", {}, "redirect", 301, "old"),
        ("/a", {"method": "PUT"}, "response", 503, "frozen"),
        ("/a", {"method": "DELETE"}, "bypass", None, "short"),
    ]:
        told = explain(fleet, "shop.test" + url, **options)
        [row] = told["surrogates"]
        assert (row["outcome"], row.get("status"), told["rules"][-1]["name"]) == (
            outcome, status, last)
        assert ("no client was given" in str(told["notes"])) == ("client" not in options)
        assert not any(secret in json.dumps(told) for secret in secrets)
    assert {seen.method for seen in origin.seen} <= {"GET", "HEAD"}
    assert explain(fleet, "shop.test/old")["summary"] == (
        "The surrogates redirect it with 301 to https://shop.test/new")
    told = explain(fleet, "shop.test/paid%2Fa")
    assert told["rules"][-1]["did"][-1].startswith("but only some origins would read")
    assert told["surrogates"][0]["status"] == 403 and told["ambiguity"] == (
        "Origins could read the path as /paid/a or as /paid%2Fa. Only some of these match "
        "rule paid.")

    shown = fleet.controller.ctl("explain", "shop.test/v1/a", "--client", "192.0.2.7", "--method",
                                 "POST").stdout
    for words in ("Origin target  /base/api/a\n", "\n  v1\n      forces a TTL of 1h\n",
                  "Only GET and HEAD"):
        assert words in shown


@pytest.mark.parametrize("answer, options, words", [
    ({"outcome": "refused", "source": "none", "reason": "301: This site is served over HTTPS."},
     [], "redirect  none"),
    ({"outcome": "hit", "source": "dynamic", "reason": "It is cached here."}, [], "hit"),
    ({"outcome": "hit", "source": "dynamic", "reason": "It is cached here."},
     ["--method", "POST"], "bypass   origin"),
])
def test_a_released_surrogates_answer_is_shown(processes, answer, options, words):
    with FakeFleet(processes) as fakes, ThreadPoolExecutor() as pool:
        controller = fakes.start()
        paris = fakes.join("paris")

        def ask():
            asking = pool.submit(controller.ctl, "explain", "shop.test/a", *options)
            while not asking.done():
                paris.call("POST", "/answers", {"answers": [
                    {"id": question["id"], "explanation": {"site": "shop", "key": "/a", **answer}}
                    for question in paris.state()["questions"]]})
                wait([asking], timeout=0.02)
            return "No answer" not in asking.result().stdout and asking.result().stdout

        assert f"paris      {words}" in wait_until(ask)


@pytest.mark.parametrize("query, start", [
    ("", "url:"), ("url=/a", "url:"), ("url=ftp://shop.test/a", "url:"),
    ("url=user@shop.test/a", "url:"), ("url=shop.test&probe=no", "probe:"),
    ("url=shop.test&header=A:%0d%0aB:1", "header[0]:"), ("url=shop.test&header=A", "header[0]:"),
    ("url=shop.test&header=host:b", "header[0]: would not count"),
    ("url=shop.test&client=10.0.0.0/8", "client:"), ("url=shop.test&method=G%0aT", "method:"),
])
def test_a_bad_question_is_explained(fleet, query, start):
    assert fleet.controller.refusal(400, "GET", f"/explain?{query}").startswith(start)


def test_a_surrogate_stops_cleanly_while_it_asks_the_origin(fleet, origin, gate):
    assert explain(fleet, "shop.test/")["summary"] == "No surrogate answered."
    paris = fleet.add("paris")
    fleet.settle()
    origin.script("/hung")(lambda request: gate.wait())
    with ThreadPoolExecutor() as pool:
        pool.submit(explain, fleet, "shop.test/hung")
        wait_until(lambda: origin.count("/hung"))
        paris.daemon.stop()
        fleet.controller.daemon.stop()
