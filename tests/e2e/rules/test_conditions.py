"""Which requests a rule matches, and which site a host belongs to."""

import ipaddress
import random

from harness.rules import FRENCH, GERMAN, NOWHERE, sent_by

# A condition, the requests that it matches, and those that it does not.
CASES = [
    ({"path": ["/a/*", "*.css"]}, ["/a/", "/a/b/c?x", "/x/y.css", "/%61/b"],
     ["/a", "/A/b", "/b/a/", "/y.css.map", "/x?y.css"]),
    ({"path": ["/a*b*c", "/caf%C3%A9 x"]}, ["/abc", "/a/b/b/c", "/caf%c3%a9%20x"],
     ["/acb", "/abcd"]),
    ({"path_regex": r"^/v\d+/.*x$"}, ["/v12/x", "/%76%31/%0Ax"], ["/v/x", "/V1/x", "/v1/x%0A"]),
    ({"path_regex": "^/ab?c|/z$"}, ["/ac", "/abc", "/y/z"], ["/abbc"]),
    ({"path_regex": "^/ab?c"}, ["/ac", "/abc"], ["/ab"]),
    ({"path": ["/a/*"], "path_regex": "b$"}, ["/a/b"], ["/a/c", "/b"]),
    ({"host": ["WWW.shop.test", "img*.shop.test"]},
     [{"Host": "www.shop.test:8080"}, {"Host": "IMG2.shop.test."}], [{}, {"Host": "a.shop.test"}]),
    ({"method": ["get", "PUT"]}, ["GET", "HEAD", "PUT"], ["POST", "OPTIONS"]),
    ({"scheme": ["https"]}, [{"X-Forwarded-Proto": "https"}], [{}]),
    ({"country": ["de", "JP"]}, [sent_by(GERMAN), sent_by("2001:db8::1")],
     [sent_by(FRENCH), sent_by(NOWHERE)]),
    ({"country": ["XX"]}, [sent_by(NOWHERE)], [sent_by(GERMAN)]),
    ({"client": ["192.0.2.9/30", "::/0"]},
     [sent_by("192.0.2.8"), sent_by("::ffff:192.0.2.11"), sent_by("2001:db8::1")],
     [sent_by("192.0.2.7"), sent_by("192.0.2.12")]),
    ({"query": {"q": ["a b*"], "utm_*": ["*"]}}, ["/?q=a+b&utm_x", "/?q=1&%71=a%20bc&utm_y=2"],
     ["/?q=a+b", "/?Q=a+b&utm_x", "/?q=ab&utm_x"]),
    ({"query": {"q": [""]}}, ["/", "/?q=", "/?r=1"], ["/?q=1"]),
    ({"header": {"referer": ["https://shop.test/*", ""]}},
     [{"Referer": "https://shop.test/a"}, {}], [{"Referer": "https://shop.test.evil/"}]),
    ({"header": {"X-Debug": ["*"]}}, [{"x-debug": ""}, {"X_Debug": "1"}], [{}]),
    ({"cookie": {"sess*": ["*"], "beta": ["1"]}}, [{"Cookie": "a=b; session=;beta=1"}],
     [{"Cookie": "beta=1"}, {"Cookie": "session=1; beta=10"}, {"Cookie": "a=session; beta=1"}]),
]


def marks(edge, request):
    if isinstance(request, dict):
        reply = edge.get("/", request)
    else:
        reply = edge.get(request) if request[0] == "/" else edge.request("/", method=request)
    return reply.headers


def test_each_condition_matches_what_it_says_under_if_and_the_rest_under_unless(with_rules):
    edge = with_rules(*({word: condition, "add_headers": [f"{word}-{i}: yes"]}
                        for i, (condition, _, _) in enumerate(CASES) for word in ("if", "unless")))
    for i, (condition, matching, others) in enumerate(CASES):
        for request in matching + others:
            headers = marks(edge, request)
            expected = ("yes", None) if request in matching else (None, "yes")
            assert (headers[f"if-{i}"], headers[f"unless-{i}"]) == expected, (condition, request)


def test_rules_apply_in_order_over_the_paths_until_one_answers(configure, origin):
    origin.other_script = lambda request: request.reply(b"page")
    edge = configure(f"""
        [site shop]
        hosts = shop.test
        origins = {origin.url}
        add_headers = X-Site: 1
        add_headers = X-Last: site
        [site shop /a/]
        default_ttl = 1h
        [site shop rule first]
        add_headers = X-Last: first
        add_headers = Link: <a>
        [site shop rule closed]
        if.path = /closed
        deny = 410
        [site shop rule second]
        add_headers = X-Last: second
        add_headers = Link: <b>
        [site shop rule plain]
        if.path = /a/plain
        add_headers =
        bypass = yes
    """)
    edge.get("/a/x")
    reply = edge.get("/a/x")
    assert reply.is_hit
    assert [reply.headers.get_all(name) for name in ("X-Site", "X-Last", "Link")] == [
        ["1"], ["second"], ["<a>", "<b>"]]
    closed = edge.get("/closed")
    assert (closed.status, closed.headers.get_all("X-Last")) == (410, ["first"])
    plain = edge.get("/a/plain")
    assert (plain.cache_status, plain.headers["X-Site"]) == ("fwd=bypass; detail=origin", None)


def test_a_list_of_a_hundred_thousand_networks_is_read_from_a_file(
        configure, origin, knows_clients, tmp_path):
    dice = random.Random(1)
    prefixes = {dice.randrange(1 << 16, 200 << 16) for _ in range(101_000)}
    assert len(prefixes) > 100_000
    (tmp_path / "blocked").write_text("# A list\r\n\r\n2001:db8::/48  # and a remark\r\n" + "".join(
        f"{n >> 16}.{n >> 8 & 255}.{n & 255}.0/24\r\n" for n in prefixes))
    edge = configure(f"""
        [site shop]
        hosts = shop.test
        origins = {origin.url}
        [site shop rule blocked]
        if.client = @{tmp_path}/blocked
        deny = 403
    """, *knows_clients)
    origin.serve("/", b"page")
    with edge.connect() as client:
        for listed in dice.sample(sorted(prefixes), 100):
            for number in (listed << 8) - 1, listed << 8, listed << 8 | 255, listed + 1 << 8:
                status = client.request("/", sent_by(ipaddress.ip_address(number))).status
                assert status == (403 if number >> 8 in prefixes else 200)
        assert [client.request("/", sent_by(address)).status
                for address in ("2001:db8:0:ffff::1", "2001:db8:1::")] == [403, 200]


def test_an_expression_that_runs_away_is_stopped_and_lets_nothing_through(with_rules, origin):
    edge = with_rules({"name": "slow", "if": {"path_regex": "^/(a+)+$"}, "deny": 403})
    assert [edge.get(path).status for path in ("/aaa", "/aab", f"/{'a' * 60}b")] == [403, 200, 400]
    assert "the path_regex of rule slow reached its match limit" in edge.daemon.log
    assert [seen.path for seen in origin.seen if seen.method == "GET"] == ["/aab"]


def test_a_host_goes_to_its_own_site_and_else_to_the_longest_wildcard(configure, origin):
    sites = {"exact": "www.a.test", "wild": "*.a.test", "deep": "*.eu.A.test"}
    edge = configure("".join(
        f"[site {name}]\nhosts = {host}\norigins = {origin.url}\nrespond.body = {name}\n"
        for name, host in sites.items()))
    for host, site in [("www.a.test", "exact"), ("x.a.test", "wild"), ("x.y.a.test:81", "wild"),
                       ("eu.a.test", "wild"), ("x.eu.a.test", "deep")]:
        assert edge.get("/", {"Host": host}).body.decode() == site
    assert [edge.get("/", {"Host": host}).status for host in ("a.test", "xa.test")] == [421, 421]
