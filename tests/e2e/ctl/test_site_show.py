"""A site's keys, pools and rules, as surrogatectl shows them."""

import re

from harness.fake_fleet import SITE, FakeFleet
from harness.process import ROOT
from test_ctl import output, rows

KEY = "sesame-first-01234"
HASH = "$2y$05$" + "h" * 53
S3 = {"region": "eu-1", "access_key": "AK", "secret_key": KEY}
ACTIONS = {
    "default_ttl": "1m", "force_ttl": "2m", "status_ttl": {"404": "10s"},
    "stale_if_unreachable": "3m", "stale_if_error": "4m", "stale_while_revalidate": "5m",
    "ignore_client_no_cache": True, "set_cookie": "strip", "bypass": False,
    "bypass_cookies": ["id"], "query_include": ["v"], "query_exclude": ["w"],
    "cache_key": {"headers": ["X-A"], "country": True}, "compress": False, "slices": True,
    "push": False, "pool": "assets", "rewrite": "/b{path}", "index": "index.html",
    "fallback": "/app.html", "request_headers": ["X-B: 1"], "redirect_status": 302,
    "redirect_https": True, "add_headers": ["X-C: 2"], "error_pages": {"502": "<h1>\n" + "é" * 300},
    "cors": {"origins": ["https://a.test"]}, "signing_keys": [KEY],
    "basic_auth": [f"user{n}:{HASH}" for n in range(50)],
    "rate_limit": {"rate": "5/1m", "burst": 9, "by": "header:X-Key"}, "max_upload": "1M",
    "strip_cookies": True, "compress_uncached": True}
ANSWERS = {"deny": 403, "redirect": "/b", "respond": {"status": 503, "body": "soon"}}
POOL = {"origins": ["http://127.0.0.1:10/b"], "balance": "hash", "health_path": "/up",
        "host_header": "b.test", "tls_name": "c.test", "s3": S3, "follow_redirects": ["d.test"]}


def test_every_key_is_shown_and_no_secret(processes):
    table = (ROOT / "common/site/rule_keys.c").read_text()
    assert set(re.findall(r'\{"(\w+)", SHAPE_', table)) == {*ACTIONS, *ANSWERS}
    with FakeFleet(processes) as fleet:
        controller = fleet.start()
        site = {**SITE, **POOL, **ACTIONS, "preset": "hls", "pools": {"assets": POOL}}
        stored = controller.put("/sites/shop", {
            **site, "paths": [{"prefix": f"/{key}/", key: ANSWERS[key]} for key in ANSWERS],
            "rules": [{"name": "all", **ACTIONS},
                      {"name": "\u009bblock", "deny": 403, "unless": {"path_regex": "^/ok"}, "if": {
                          "client": [f"10.0.{n}.0/24" for n in range(200)],
                          "header": {"Referer": ["a*", "b*"]}}},
                      {"if": {"method": ["PUT"]}, "respond": ANSWERS["respond"]}]})
        shown = output(controller, "sites", "show", "shop")
        assert KEY not in shown and HASH not in shown
        own, *paths, pools, rules = shown.split("\n\n")
        assert len(own.splitlines()) == len(stored) - len(["pools", "paths", "rules"])
        for row in (["Preset", "hls"], ["Status TTL", "404: 10s"],
                    ["S3", "region: eu-1; access_key: AK; secret_key: (hidden)"],
                    ["Basic auth", "user0:(hidden), user1:(hidden), user2:(hidden) and 47 more"]):
            assert row in rows(own)
        assert [rows(path)[1] for path in paths] == [
            ["Deny", "403"], ["Redirect", "/b"], ["Respond", "status: 503; body: soon"]]
        assert rows(pools)[2] == [
            "assets", "http://127.0.0.1:10/b; balance hash; health check /up; Host b.test; TLS "
            "name c.test; signed for S3 in eu-1; follows redirects to d.test"]
        assert rules.endswith(
            r"  \xc2\x9bblock: if client is one of 10.0.0.0/24, 10.0.1.0/24, 10.0.2.0/24 and 197 "
            "more and header Referer is one of a*, b*, unless path matches ^/ok\n"
            "      denies with 403\n"
            "  rules[2]: if method is PUT\n      answers with 503 and a fixed body of 4 bytes\n")
        assert output(controller, "sites", "rules", "shop") == f"Preset: hls\n\n{pools}\n\n{rules}"

        [every] = [rule for rule in controller.get("/sites/shop/rules")["rules"]
                   if rule["name"] == "all"]
        assert (every["when"], every["from_preset"]) == ("always", False)
        assert not {f"sets {key}" for key in ACTIONS} & set(every["does"])
        assert {"needs a password (50 users)", "sends the origin X-B", "does not compress",
                "keeps copies apart by headers X-A and country", "has error pages for 502",
                "limits the rate to 5/1m for each header:X-Key, in bursts of 9",
                } < set(every["does"])
        assert "no site" in controller.refusal(404, "GET", "/sites/none/rules")
