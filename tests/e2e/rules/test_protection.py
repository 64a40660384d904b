"""Blocks, rate limits, passwords and tokens. Each is decided for every request, on hits too."""

from harness.origin import content
from harness.process import wait_until
from harness.rules import FRENCH, GERMAN, echo, login, sent_by, token_for, user_line

KEY = "0123456789abcdef"


def statuses(edge, count, path="/", headers=None):
    return [edge.get(path, headers).status for _ in range(count)]


def test_a_block_holds_for_a_cached_object_and_in_the_spellings_that_origins_accept(with_rules):
    edge = with_rules(
        {"if": {"path": ["/admin/*", "/Secret.txt"]}, "unless": {"client": [GERMAN]}, "deny": 403},
        {"if": {"path_regex": r"\.php$"}, "deny": 404})
    assert statuses(edge, 2, "/admin/a", sent_by(GERMAN)) == [200, 200]
    for path in ("/admin/a", "/ADMIN/a", "/%61dmin/a", "/%2561dmin/a", "//admin/a", "/admin%2Fa",
                 "/x/../admin/a", "/admin/../x", "/admin;x/a", "/admin\\a", "/secret.TXT/",
                 "/Secret.txt%00.png"):
        assert edge.get(path, sent_by(FRENCH)).status == 403, path
    assert [edge.get(path).status for path in ("/a.PHP", "/a.php;x", "/a.php/")] == [404] * 3
    for path in "/admin", "/administrator/", "/a//b", "/a;b", "/a%2Fb", "/.well-known/a", "/a..b":
        assert edge.get(path).status == 200, path


def test_an_exception_holds_only_if_every_origin_would_agree(with_rules):
    edge = with_rules({"if": {"path": ["/public/*"]}, "basic_auth": []},
                      {"if": {"path": ["*.sql"]}, "unless": {"path": ["/public/*"]}, "deny": 403},
                      basic_auth=[user_line("ann", "secret")])
    assert [edge.get(path).status for path in (
        "/public/a", "/public/a.sql", "/PUBLIC/a", "/public%2Fa", "/public/../a", "/public%2Fa.sql",
        "/%70ublic/a", "/%70ublic/a.sql", "/public/%61"
    )] == [200, 200, 401, 401, 400, 403, 401, 403, 200]


def test_another_spelling_gets_a_rules_restrictions_and_nothing_that_it_lifts(with_rules):
    edge = with_rules(
        {"if": {"path": ["/public/*", "/health"]}, "basic_auth": [], "rate_limit": "9/1h"},
        {"if": {"path": ["/docs/*"]}, "unless": {"path": ["/docs/own/*"]}, "basic_auth": []},
        {"if": {"path": ["/guest/*"]}, "basic_auth": [user_line("guest", "guest")]},
        {"if": {"path_regex": "^/v1/(.*)"}, "rewrite": "/api/{1}", "rate_limit": "2/1h"},
        {"if": {"path": ["/up"]}, "max_upload": 1},
        {"if": {"path": ["/shut"]}, "respond": {"status": 403}},
        basic_auth=[user_line("ann", "secret")])
    assert [edge.get(path).status for path in ("/public/a", "/health", "/docs/a")] == [200] * 3
    for path in "/PUBLIC/a", "/%70ublic/a", "/health/", "/docs/OWN/a", "/docs/%6fwn/a":
        assert edge.get(path).status == 401, path
    assert [edge.get(path, login("guest", "guest")).status
            for path in ("/guest/a", "/GUEST/a")] == [200, 400]
    ann = login("ann", "secret")
    assert [edge.get(path, ann).body[:11] for path in ("/V1/a", "/v1/a", "/V1/a")] == [
        b"main /V1/a", b"main /api/a", b"Too many re"]
    reply = edge.request("/UP", ann, "POST", b"xx")
    assert (reply.status, reply.body) == (
        413, b"The request's body is above the site's max_upload.\n")
    assert edge.get("/SHUT", ann).status == 403


def test_a_value_that_is_given_twice_or_disguised_earns_no_exception(with_rules):
    edge = with_rules(
        {"if": {"path": ["/q"]}, "unless": {"query": {"do": ["view"]}}, "deny": 403},
        {"if": {"path": ["/h"]}, "unless": {"header": {"X-Inner": ["1"]}}, "deny": 403},
        {"if": {"path": ["/c"], "cookie": {"role": ["staff"]}}, "deny": False},
        {"if": {"path": ["/q", "/h"]}, "deny": False}, deny=404)
    assert [edge.get(f"/q?{query}").status
            for query in ("do=view", "do=view&do=view", "do=view&do=drop")] == [200, 200, 403]
    assert [edge.get("/h", headers).status for headers in (
        {"X-Inner": "1"}, {"X_Inner": "1"}, {"X-Inner": "1", "X_Inner": "0"})] == [200, 403, 403]
    assert [edge.get("/c", {"Cookie": cookies}).status
            for cookies in ("role=staff", "role=staff; role=guest")] == [200, 404]


def test_a_path_that_restricts_holds_in_any_case(configure, origin):
    echo(origin)
    edge = configure(f"""
        [site shop]
        hosts = shop.test
        origins = {origin.url}
        [site shop /paid/]
        signing_keys = {KEY}
        [site shop /closed/]
        deny = 404
        [site shop /closed/but/]
        deny = no
        rate_limit = 100/1m
        [site shop rule no-redirects]
        redirect =
    """)
    assert [edge.get(path).status for path in (
        "/PAID/a", "/Closed/a", "/closed/but/a", "/closed/BUT/a", "/closed/but%2Fa", "/open",
        "/closed/%62ut/a", "/closed/a")] == [403, 404, 200, 404, 404, 200, 404, 404]


def test_a_rate_is_counted_for_each_client_across_workers_and_reloads(with_rules):
    edge = with_rules({"name": "login", "if": {"path": ["/login"]}, "rate_limit": "3/1h"})
    assert statuses(edge, 2, "/login") + statuses(edge, 2, "/LOGIN/") == [200, 200, 200, 429]
    edge.daemon.reload()
    reply = edge.get("/login")
    assert reply.status == 429 and 1000 < int(reply.headers["Retry-After"]) <= 1200
    assert statuses(edge, 1, "/other") + statuses(edge, 1, "/login", sent_by(GERMAN)) == [200, 200]
    assert [edge.get("/login", sent_by(f"2001:db8:0:{network}::{host}")).status
            for network, host in [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1)]] == [200] * 3 + [429, 200]


def test_a_client_that_waits_gets_more(with_rules):
    edge = with_rules(rate_limit={"rate": "2/s", "burst": 1})
    wait_until(lambda: edge.get("/").headers["Retry-After"] == "1", "a refusal")
    wait_until(lambda: edge.get("/").status == 200, "another turn")


def test_the_limits_of_rules_all_count_and_replace_the_sites(with_rules):
    api = {"path": ["/api"]}
    edge = with_rules(
        {"if": api, "rate_limit": {"rate": "1/1h", "burst": 2, "by": "header:X-Key"}},
        {"if": api, "rate_limit": "5/1h"},
        {"if": {"path": ["/cart"]}, "rate_limit": {"rate": "1/1h", "by": {"cookie": "id"}}},
        {"if": {"path": ["/free"]}, "rate_limit": False}, rate_limit="1/1h")
    assert statuses(edge, 2) + statuses(edge, 3, "/free") == [200, 429, 200, 200, 200]
    assert statuses(edge, 3, "/api", {"X-Key": "a"}) == [200, 200, 429]
    assert statuses(edge, 1, "/api", sent_by(GERMAN, **{"X-Key": "a"})) == [429]
    assert statuses(edge, 3, "/api") == [200, 200, 429]
    assert [edge.get("/api", {"X-Key": key}).status for key in "bc"] == [200, 429]
    assert [edge.get("/cart", {"Cookie": cookie}).status
            for cookie in ("id=1", "a=b; id=1", "id=2")] == [200, 429, 200]


def test_a_refused_request_counts_for_no_limit_and_a_second_key_does_not_help(with_rules):
    edge = with_rules({"rate_limit": "4/1h"}, {"if": {"path": ["/login"]}, "rate_limit": {
        "rate": "1/1h", "by": "header:X-Key"}})
    assert [edge.get("/login", {"X_Key": made_up, "X-Key": "real"}).status
            for made_up in range(6)] == [200] + [429] * 5
    assert statuses(edge, 4) == [200, 200, 200, 429]


def test_a_password_guards_hits_too_and_is_not_sent_on(with_rules, origin):
    edge = with_rules({"if": {"path": ["/note"]}, "respond": {"body": "secret"}},
                      basic_auth=[user_line("ann", "pa:ss wörd"), user_line("bob", "other")])
    echo(origin, fields=["Authorization"])
    assert edge.get("/a", login("ann", "pa:ss wörd")).body == b"main /a -"
    assert edge.get("/a", login("bob", "other")).is_hit
    for wrong in ({}, login("ann", "other"), login("eve", "pa:ss wörd"), login("an", "pa:ss wörd"),
                  login("bob", "other\0x"), login("", ""), {"Authorization": "Basic ???="},
                  {"Authorization": "Bearer Ym9iOm90aGVy"}):
        for path in "/a", "/note":
            reply = edge.get(path, wrong)
            assert (reply.status, reply.headers["WWW-Authenticate"][:12]) == (401, "Basic realm=")
    assert edge.get("/note", login("bob", "other")).body == b"secret"


def test_an_upload_waits_for_its_password_and_a_removed_user_is_forgotten(with_rules, origin):
    old = user_line("ann", "old", cost=8)
    edge = with_rules(basic_auth=[old])
    assert edge.request("/up", login("ann", "old"), "POST", content(300_000)).status == 200
    assert origin.requests("/up")[0].body == content(300_000)
    edge.settings.write_text(edge.settings.read_text().replace(old, user_line("ann", "new")))
    edge.daemon.reload()
    assert [edge.get("/", login("ann", word)).status for word in ("old", "new")] == [401, 200]


def test_a_token_covers_a_directory_with_any_query(with_rules, origin, tmp_path):
    edge = with_rules({"if": {"path": ["/live/*"]}, "signing_keys": ["x" * 16, KEY]},
                      {"if": {"host": ["www.*"]}, "redirect": "https://shop.test{target}"},
                      {"if": {"host": ["out.*"]}, "redirect": "https://other.test{target}"},
                      flags=("--access-log", tmp_path / "access.log"))
    token = token_for("/live/a/", KEY)
    assert edge.get(f"/~token={token}/live/a/v/1.ts?_HLS_msn=2").body == (
        b"main /live/a/v/1.ts?_HLS_msn=2")
    cookies = {"Cookie": f"surrogate_token={token_for('/live/b/', KEY)}; surrogate_token={token}"}
    assert edge.get("/live/a/v/1.ts?_HLS_msn=2", cookies).is_hit
    later = token.replace(token[:2], "99", 1)
    for offered, path in [
        (token, "/live/b/1.ts"), (token, "/live/ab/1.ts"), (token, "/live/a"), (later, "/live/a/1"),
        (token, "/live/a/../b/1.ts"), (token, "/live/a/%2e%2e%2fb/1.ts"), ("", "/live/a/1"),
        (token_for("/live/a/", "another key, too"), "/live/a/1"),
    ]:
        assert edge.get(f"/~token={offered}{path}").status in (400, 403), path
        assert edge.get(path, {"Cookie": f"surrogate_token={offered}"}).status in (400, 403), path
    expired = edge.get(f"/~token={token_for('/live/a/', KEY, -1)}/live/a/1.ts")
    assert (expired.status, expired.body) == (403, b"This link has expired.\n")
    origin.serve("/live/a/moved", b"", {"Location": "/live/a/here"}, 302)
    assert edge.get(f"/~token={token}/live/a/moved").headers["Location"] == (
        f"/~token={token}/live/a/here")
    assert [edge.get(f"/~token={token}/live/a/1", {"Host": host}).headers["Location"]
            for host in ("www.shop.test", "out.shop.test")] == [
                f"https://shop.test/~token={token}/live/a/1", "https://other.test/live/a/1"]
    edge.daemon.stop()
    log = (tmp_path / "access.log").read_text()
    assert "/live/a/moved" in log and token[-20:] not in log


def test_an_acme_challenge_cannot_fetch_a_signed_fallback(with_rules, origin):
    edge = with_rules(signing_keys=[KEY], fallback="/index.html")
    assert edge.get("/.well-known/acme-challenge/abc").status == 403
