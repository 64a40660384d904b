"""`sites test` plays a log against the present and the proposed site."""

import gzip
import json

import pytest

from harness.fake_fleet import FakeFleet
from harness.process import run

KEY = "sesame-first-01234"
HASH = "$2y$05$" + "h" * 53
SITE = {"name": "shop", "hosts": ["shop.test"], "origins": ["http://127.0.0.1:9"]}
SIGNED = {"signing_keys": [KEY]}
PASSWORD = {"basic_auth": [f"ann:{HASH}"]}


def line(target, method="GET", client="192.0.2.7", second=0, host="shop.test", referer="-",
         agent="curl", status=200):
    return (f'{client} - - [04/Mar/2026:10:{second // 60:02}:{second % 60:02} +0000] '
            f'"{method} {target} HTTP/1.1" {status} 5 "{referer}" "{agent}" miss 0.001 "{host}"')


def rule(name="r", path="/a*", **keys):
    return {"name": name, "if": {"path": [path]}, **keys}


def under(**keys):
    return {"rules": [rule(**keys)]}


@pytest.fixture
def ctl(tmp_path):
    def play(present, proposed, lines, *options):
        for name, site in ("present", present), ("proposed", proposed):
            (tmp_path / name).write_text(json.dumps(site if "sites" in site else {**SITE, **site}))
        (tmp_path / "log").write_text("".join(text + "\n" for text in lines))
        return run("surrogatectl", "sites", "test", tmp_path / "proposed", "--present",
                   tmp_path / "present", "--log", tmp_path / "log", *options)
    return play


@pytest.fixture
def report(ctl):
    def play(*arguments):
        done = ctl(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)
    return play


def changes(told):
    return [(row["kind"], row["requests"], row["present"]["does"], row["proposed"]["does"])
            for row in told["changes"]]


def test_each_change_gets_its_kind(report):
    cases = [
        ({"deny": 403}, {}, ["public"]),
        ({"respond": {"status": 404}}, {}, ["public"]),
        (SIGNED, {}, ["public"]),
        (PASSWORD, {}, ["public"]),
        ({**PASSWORD, "respond": {"body": "x"}}, {"respond": {"body": "x"}}, ["public"]),
        ({"bypass": True}, {}, ["public"]),
        ({"bypass_cookies": ["id"]}, {}, ["public"]),
        ({"cache_key": {"cookies": ["id"]}}, {"cache_key": {"country": True}}, ["public"]),
        ({}, {"set_cookie": "store"}, ["public"]),
        ({"bypass_cookies": ["id"]}, {"bypass_cookies": ["i*"]}, ["caching"]),
        ({"deny": 403}, PASSWORD, ["access"]),
        ({**SIGNED, **PASSWORD}, PASSWORD, ["access"]),
        (PASSWORD, {"basic_auth": [f"bob:{HASH}"]}, ["access"]),
        ({}, {"deny": 404}, ["refused"]),
        (SIGNED, {"deny": 403}, ["refused"]),
        ({}, SIGNED, ["refused"]),
        ({"deny": 403}, {"deny": 404}, ["answer"]),
        ({"deny": 403}, {"redirect": "/login"}, ["answer"]),
        ({"redirect": "/b"}, {"redirect": "/b", "redirect_status": 302}, ["answer"]),
        ({"respond": {"body": "x"}}, {"respond": {"body": "y"}}, ["answer"]),
        ({}, {"pool": "assets"}, ["pool"]),
        ({}, {"rewrite": "/b"}, ["target"]),
        ({}, {"fallback": "/index.html"}, ["target"]),
        ({}, {"query_exclude": ["v"]}, ["key"]),
        ({}, {"cache_key": {"headers": ["X-A"]}}, ["key"]),
        ({}, {"bypass": True}, ["caching"]),
        ({"force_ttl": "1m"}, {"force_ttl": "1h"}, ["caching"]),
        ({"request_headers": ["X-A: 1"]}, {"request_headers": ["X-A: 2"]}, ["other"]),
        ({}, {"compress_uncached": True}, ["other"]),
        ({"force_ttl": "1m"}, {"force_ttl": "60s"}, []),
        ({}, {"compress": True, "index": "index.html", "query_exclude": ["w"]}, []),
        (SIGNED, {"signing_keys": ["(hidden)"]}, []),
        (SIGNED, {"signing_keys": ["${KEY}"]}, []),
        (PASSWORD, {"basic_auth": ["ann:(hidden)"]}, []),
    ]
    pools = {"assets": {"origins": ["http://127.0.0.1:10"]}}
    sides = [{"pools": pools, "rules": [rule(str(n), f"/{n}/*", **case[side])
                                        for n, case in enumerate(cases) if case[side]]}
             for side in (0, 1)]
    told = report(*sides, [line(f"/{n}/x?v=1") for n in range(len(cases))])
    found = [[] for _ in cases]
    for row in told["changes"]:
        found[row["examples"][0]["line"] - 1].append(row["kind"])
    assert found == [case[2] for case in cases]
    assert [row["kind"] for row in told["changes"]][:9] == ["public"] * 9
    assert KEY not in json.dumps(told) and HASH not in json.dumps(told)


def test_the_text_puts_what_becomes_public_first(ctl, tmp_path):
    present = {"paths": [{"prefix": "/paid/", **SIGNED}]}
    proposed = {"rules": [
        {"name": "v1", "if": {"path_regex": "^/v1/(.*)"}, "rewrite": "/api/{1}"},
        {"name": "abroad", "if": {"country": ["FR"]}, "deny": 451}]}
    lines = [line("/v1/a"), line("/paid/a?expires=9&signature=" + "5" * 64),
             line("/~token=9-55/paid/b", status=403), line("/paid/c"), line("/same"),
             line("/", host="other.test")]
    done = ctl(present, proposed, lines)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.replace(f"{tmp_path}/", "") == """\
Of 5 requests, 4 would change, and 3 would become public.
Rules that the log cannot test have changed too. They are listed below.
Not played, since they are for other hosts: 1.

Becomes public: 3 requests
  3 requests to shop
    now:      needs a signature (1 key) [path /paid/]
    proposed: serves it to anyone
    example:  GET shop.test/paid/a?expires=9 from 192.0.2.7 (log:2)
    example:  GET shop.test/paid/b from 192.0.2.7 (log:3)

Targets at the origin: 1 request
  1 request to shop
    now:      does not rewrite
    proposed: rewrites the path to /api/{1} [rule v1]
    example:  GET shop.test/v1/a from 192.0.2.7 (log:1)
              /v1/a -> /api/a

What the log cannot show:
  A log has no cookies, no countries, and no headers but Referer and User-Agent, so each request \
was played without them.
  Signatures and passwords were not checked, and changes of secrets were not compared.

These rules look at what the log lacks, so check them with 'surrogatectl explain':
SITE  VERSION   RULE    LOOKS AT     CHANGED
shop  proposed  abroad  the country  yes

No request matched these rules:
SITE  VERSION   RULE
shop  proposed  abroad
"""
    for kinds, status in ("public", 1), ("refused,pool", 0), ("untested", 1), ("publik", 2):
        assert ctl(present, proposed, lines, "--fail-on", kinds).returncode == status
    assert ctl(proposed, proposed, lines, "--fail-on", "all").returncode == 0


def test_rate_limits_go_by_the_logs_times_and_clients(report):
    lines = [line("/a", "POST", second=second) for second in (0, 1, 2, 3, 200, 201)]
    lines += [line("/a", "POST", client="192.0.2.8", second=201)]
    told = report({}, under(rate_limit="2/1m"), lines)
    assert changes(told)[1] == (
        "refused", 2, "lets it pass; has no rate limit",
        "refuses with 429; limits the rate to 2/1m for each client")
    assert told["changes"][1]["examples"][0]["line"] == 3
    told = report({}, under(rate_limit="2/1m"), [line("/a", second=3000), *lines])
    assert told["kinds"]["refused"] == 0 and "For 7 of the requests, the time" in str(told["notes"])


AGENT = 'Bad "Bot" 1'
WHEN = "[04/Mar/2026:10:00:00 +0000]"


@pytest.mark.parametrize("text, options", [
    (line("/a", "POST", referer="http://evil.test/", agent=r"Bad \x22Bot\x22 1"), []),
    (f'shop.test:80 ::ffff:192.0.2.7 - - {WHEN} "POST /a HTTP/1.1" 404 5 "http://evil.test/" '
     r'"Bad \"Bot\" 1"', []),
    (json.dumps({"time": "2026-03-04T10:00:00Z", "client": "192.0.2.7", "host": "shop.test",
                 "method": "POST", "target": "/a", "referer": "http://evil.test/",
                 "user_agent": AGENT, "status": 200, "bytes": 5, "cache": "bypass"}), []),
    (json.dumps({"ts": 1772614800.5, "status": 200, "size": 5, "request": {
        "remote_ip": "10.0.0.1", "client_ip": "192.0.2.7", "method": "POST", "host": "shop.test",
        "uri": "/a", "headers": {"User-Agent": [AGENT], "Referer": ["http://evil.test/"]}}}), []),
    ("#Fields: date time cs-method cs-uri-stem c-ip cs(User-Agent) cs(Referer) sc-status sc-bytes\n"
     '2026-03-04 10:00:00 POST /a 192.0.2.7 Bad+"Bot"+1 http://evil.test/ 200 5', []),
    ("#Fields: date time cs-method cs-uri-stem c-ip cs(User-Agent) cs(Referer) sc-status sc-bytes "
     "x-host-header\n2026-03-04\t10:00:00\tPOST\t/a\t192.0.2.7\tBad%20%22Bot%22%201\t"
     "http://evil.test/\t200\t5\tshop.test", []),
    (r"1772614800.5|Bad \x22Bot\x22 1|http://evil.test/|192.0.2.7|POST /a HTTP/2.0|200|5",
     ["--log-format",
      "$msec|$http_user_agent|$http_referer|$remote_addr|$request|$status|$bytes_sent"]),
], ids=["own", "apache", "own json", "caddy", "iis", "cloudfront", "log_format"])
def test_rules_see_the_method_host_client_referer_and_agent(report, text, options):
    told = report({}, {"rules": [{"deny": 403, "if": {
        "method": ["POST"], "host": ["shop.test"], "client": ["192.0.2.7"],
        "header": {"Referer": ["http://evil.test/"], "User-Agent": [AGENT]}}}]}, [text], *options)
    assert changes(told) == [("refused", 1, "serves it to anyone", "denies with 403")]
    assert {read for row in told["untested_rules"] for read in row["reads"]} <= {"the host"}


def test_a_redirect_to_https_hides_nothing(report):
    squid = "1772614800.250 12 192.0.2.7 TCP_MISS/200 5 GET http://shop.test/a - HIER_DIRECT/x -"
    haproxy = ('192.0.2.7:4711 [04/Mar/2026:09:00:00.250] web~ app/s1 0/0/1/2/3 200 5 - - ---- '
               '1/1/0/0/0 0/0 {shop.test} "GET /a HTTP/1.1"')
    present = {"rules": [{"if": {"client": ["192.0.2.0/24"]}, "deny": 403}]}
    assert changes(report(present, {"redirect_https": True}, [squid, haproxy])) == [
        ("public", 2, "denies with 403", "serves it to anyone"),
        ("answer", 1, "allows plain HTTP", "redirects HTTP to HTTPS")]


def test_a_rewrite_that_leads_past_a_rule_makes_public(report):
    paid = rule("paid", "/paid/*", **SIGNED)
    free = {"name": "free", "if": {"path_regex": "^/free/(.*)"}, "rewrite": "/{1}"}
    told = report({"rules": [paid]}, {"rules": [paid, free]},
                  [line("/free/a"), line("/free/paid/a")])
    assert [row[:2] for row in changes(told)] == [("public", 1), ("target", 2)]
    assert (told["changes"][0]["present"]["by"], told["changes"][0]["proposed"]["by"]) == (
        "rule paid", "rule free")
    assert [row["rule"] for row in told["unmatched_rules"]] == ["paid", "paid"]


def test_a_host_that_moves_to_another_site_is_followed(report):
    shop = {**SITE, "hosts": ["shop.test", "*.cdn.test"], **PASSWORD}
    rest = {**SITE, "name": "rest", "hosts": ["*"]}
    lines = [line("/a", host="x.cdn.test"), line("/a"), line("/a", host="else.test")]
    told = report({"sites": [shop, rest]}, {"sites": [{**shop, "hosts": ["shop.test"]}]}, lines)
    assert [row[:2] for row in changes(told)] == [("public", 1), ("served", 1)]
    assert (told["requests"], told["for_other_hosts"]) == (2, 1)
    assert changes(report({"sites": [shop]}, {"sites": []}, lines, "--prune")) == [
        ("served", 2, "the host belongs to the site shop", "no site has the host, so it gets 421")]


def test_bad_input_is_named(ctl, tmp_path):
    done = ctl({}, {}, [line("/a"), "junk", line("/a").replace("GET /a HTTP/1.1", r"\x16\x03")])
    assert done.returncode == 0 and done.stderr.endswith(
        "skipped 2 of 3 lines: 1 not in a known log format (the first is line 2); 1 with no "
        "request for a path\n")
    two = {"sites": [SITE, {**SITE, "name": "b", "hosts": ["b.test"]}]}
    for proposed, lines, words in [
        ({}, ["junk"], "log:1: expected an access log"),
        ({}, [], "no request"),
        ({}, [line("/a", host="other.test")], "none of the log's 1 requests is for a host"),
        (two, [line("/a", host="-")], "give one with --host"),
        (under(denny=403), [line("/a")], 'proposed: site shop: rules[0] "r": denny: not a key'),
        ({"signing_keys": ["short"]}, [line("/a")], "a key needs"),
        ({"sites": [{**SITE, "name": "b"}]}, [line("/a")], "the site shop has shop.test too"),
        ({"sites": [SITE, SITE]}, [line("/a")], "there twice"),
    ]:
        done = ctl({}, proposed, lines)
        assert (done.returncode, done.stdout) == (1, "") and words in done.stderr
    assert ctl({}, two, [line("/a", host="-")], "--host", "B.test").returncode == 0
    assert "cannot supply" in ctl({}, {"signing_keys": ["(hidden)"]}, [line("/a")]).stderr


def test_the_present_site_is_the_controllers(processes, tmp_path):
    with FakeFleet(processes) as fleet:
        controller = fleet.start()
        s3 = {"region": "eu-1", "access_key": "AK", "secret_key": KEY}
        controller.put("/sites/shop", {**SITE, "s3": s3, "rules": [
            rule("paid", **SIGNED), rule("staff", "/b*", **PASSWORD,
                                         request_headers=["Authorization: Bearer x"])]})
        site, log = tmp_path / "site.json", tmp_path / "log.gz"
        log.write_bytes(gzip.compress(f"{line('/a')}\n{line('/b')}\n".encode()))

        def play(definition, *options):
            site.write_text(json.dumps(definition))
            return controller.ctl("sites", "test", site, "--log", log, "--json", *options)

        exported = json.loads(controller.ctl("export").stdout)
        done = play(exported, "--fail-on", "all")
        assert (done.returncode, done.stderr, json.loads(done.stdout)["changed"]) == (0, "", 0)
        [shop] = exported["sites"]
        del shop["rules"][0], shop["name"]
        assert "--site" in play(shop).stderr
        done = play(shop, "--site", "shop", "--fail-on", "public")
        assert done.returncode == 1 and changes(json.loads(done.stdout)) == [
            ("public", 1, "needs a signature (1 key)", "serves it to anyone")]
        assert len(controller.get("/sites/shop")["rules"]) == 2

        controller.delete("/sites/shop")
        done = play({**SITE, **under(deny=403)})
        assert "no site shop yet" in done.stderr
        assert [row[:2] for row in changes(json.loads(done.stdout))] == [
            ("refused", 1), ("served", 2), ("pool", 1)]
