"""Seeded rules and requests against a plain model, alone and through peers and the shield."""

import fnmatch
import posixpath
import random
import re
from collections import Counter
from urllib.parse import parse_qsl, unquote

import pytest

from harness.process import wait_until
from harness.rules import FRENCH, GERMAN, echo, login, sent_by, settings_of, user_line

HOSTS = ["shop.test", "a.shop.test"]
ECHOED = ["X-Tenant", "X-Mode"]


@pytest.fixture(params=["alone", "peers", "shield"])
def deployment(request, origin, knows_clients):
    """The surrogates, a function that changes their site, and where misses must come from."""
    site = {"hosts": HOSTS, "origins": [origin.url]}
    if request.param == "alone":
        edge = request.getfixturevalue("configure")(settings_of(site), *knows_clients)

        def change(**keys):
            edge.settings.write_text(settings_of({**site, **keys}))
            edge.daemon.reload()

        return [edge], change, {"hit", "origin"}
    fleet = request.getfixturevalue("fleet")
    edges = [fleet.add(name, *knows_clients, is_relayed=False) for name in ("paris", "london")]
    fleet.settle()

    def change(**keys):
        fleet.configure(**site, shield=request.param == "shield", **keys)

    return edges, change, {"hit", "origin", "peer"}


def source_of(reply):
    return "hit" if reply.is_hit else "peer" if "peer:" in reply.cache_status else "origin"


# ---- No rule can poison the cache

def draw_request(dice):
    headers = {"Host": dice.choice(HOSTS), **sent_by(dice.choice([GERMAN, FRENCH])),
               "X-Forwarded-Proto": dice.choice(["http", "https"])}
    for name, value in ("X-Beta", "1"), ("Cookie", "beta=1"), ("X-Tenant", "forged"):
        if dice.random() < 0.3:
            headers[name] = value
    return dice.choice(["/a/1", "/a/", "/b/1"]), dice.choice(["", "", "lang=de"]), headers


def draw_rule(dice):
    conditions = [("path", ["/a/*"]), ("path_regex", "1$"), ("host", ["a.*"]), ("country", ["DE"]),
                  ("client", [FRENCH]), ("scheme", ["https"]), ("query", {"lang": ["de"]}),
                  ("header", {"X-Beta": ["1"]}), ("cookie", {"beta": ["*"]})]
    value = dice.choice(["one", "two", "{host}", "{country}", "{path}"])
    actions = [("pool", dice.choice(["x", "y", "default"])), ("index", dice.choice("ij")),
               ("rewrite", f"/r-{value}{{path}}"), ("request_headers", [f"X-Mode: {value}"]),
               ("request_headers", [f"X-Tenant: {value}"]), ("query_exclude", ["lang"])]
    return {dice.choice(["if", "if", "unless"]): dict(dice.sample(conditions, dice.randint(1, 2))),
            **dict(dice.sample(actions, dice.randint(1, 2)))}


def holds(condition, path, query, headers):
    def matches(text, patterns):
        return text is not None and any(fnmatch.fnmatchcase(text, one) for one in patterns)

    def has(values, wanted):
        return all(matches(values.get(name), patterns) for name, patterns in wanted.items())

    address = headers["X-Forwarded-For"]
    tests = {"path": lambda value: matches(path, value),
             "path_regex": lambda value: re.search(value, path),
             "host": lambda value: matches(headers["Host"], value),
             "country": lambda value: {GERMAN: "DE", FRENCH: "FR"}[address] in value,
             "client": lambda value: address in value,
             "scheme": lambda value: headers["X-Forwarded-Proto"] in value,
             "query": lambda value: has(dict(parse_qsl(query)), value),
             "header": lambda value: has(headers, value),
             "cookie": lambda value: has(dict(parse_qsl(headers.get("Cookie", ""))), value)}
    return all(tests[key](value) for key, value in condition.items())


def without_a_cache(rules, path, query, headers):
    """What the origin answers if this very request reaches it."""
    keys, fields = {}, {"X-Tenant": "site", "X-Mode": "-"}
    values = {"host": headers["Host"], "path": path,
              "country": "DE" if headers["X-Forwarded-For"] == GERMAN else "FR"}
    for rule in rules:
        if holds(rule.get("if", {}), path, query, headers) and not (
                "unless" in rule and holds(rule["unless"], path, query, headers)):
            keys |= rule
            for line in rule.get("request_headers", []):
                fields.update([line.format(**values).split(": ")])
    target = keys.get("rewrite", "{path}").format(**values)
    target += keys.get("index", "") if target.endswith("/") else ""
    target += f"?{query}" if query and "query_exclude" not in keys else ""
    prefix = {"x": "/x", "y": "/y"}.get(keys.get("pool"), "")
    return " ".join(["main", prefix + target, *(fields[name] for name in ECHOED)])


def test_every_reply_is_what_the_origin_would_give_that_very_request(deployment, origin):
    edges, change, expected_sources = deployment
    echo(origin, fields=ECHOED)
    sources = Counter()
    for seed in range(5):  # Nothing is purged in between, so earlier rules' copies are there too.
        dice = random.Random(seed)
        rules = [draw_rule(dice) for _ in range(5)]
        change(rules=rules, request_headers=["X-Tenant: site"],
               pools={name: {"origins": [f"{origin.url}/{name}"]} for name in "xy"})
        clients = [edge.connect() for edge in edges]
        for number in range(150):
            path, query, headers = draw_request(dice)
            reply = dice.choice(clients).request(f"{path}?{query}" if query else path, headers)
            assert reply.body.decode() == without_a_cache(rules, path, query, headers), (
                seed, rules, path, query, headers, reply.cache_status)
            sources[source_of(reply)] += 1
            if number == 20 and len(edges) > 1:
                wait_until(lambda: all(edge.metric("peer_copies") for edge in edges), "holdings")
        for client in clients:
            client.close()
    assert set(sources) == expected_sources
    assert sources["hit"] > sources["origin"], sources


# ---- No spelling of a path gets round a rule

def as_nginx(path):
    return posixpath.normpath(re.sub("/+", "/", unquote(path)))


READERS = [
    as_nginx,
    lambda path: path.lower().removesuffix("/"),  # Express
    lambda path: as_nginx(re.sub(";[^/]*", "", path)),  # Tomcat
    lambda path: as_nginx(unquote(path).replace("\\", "/").replace("%", "%25")).lower(),  # IIS
    lambda path: posixpath.normpath(unquote(re.sub("(?i)%2f", "%252F", path))),  # Apache
    lambda path: as_nginx(unquote(path)),  # a proxy that decodes, before a server that does
    lambda path: as_nginx(path.partition("%00")[0]),
    unquote,  # an object store
]


def is_protected(file):
    return (file.startswith(("/admin/", "/team/", "/paid/")) or file == "/private.txt" or
            file.endswith(".sql") and not file.startswith("/public/"))


def misspell(dice, path):
    def slash(_):
        return dice.choice(["/"] * 12 + [
            "//", "/./", "%2F", "%252f", "\\", "%5C", ";x/", "%3Bx/", "/x/../", "/x/%2e%2E/",
            "/x/..;/", "/public/../", "/x%2F..%2F", "/;/", "/x\\..\\", "/x/%252e%252e/"])

    def letter(match):
        plain = match[0]
        return dice.choice([plain] * 30 + [plain.upper(), f"%{ord(plain):x}", f"%25{ord(plain):x}"])

    spelled = "/".join(re.sub("[a-z.]", letter, part) for part in path.split("/"))
    start = dice.choice(["/"] * 4 + ["//", "/public/../", "/public%2F..%2F", "/public/..;/", "/./"])
    return start + re.sub("/", slash, spelled[1:]) + dice.choice(
        [""] * 8 + ["/", ";x", "%00.png", "/.", "/x/..", "%3B.png"])


def test_no_origin_is_asked_for_a_protected_file_however_it_reads_paths(deployment, origin):
    edges, change, _ = deployment
    echo(origin)
    outsider = {"unless": {"client": [GERMAN]}}
    change(rules=[
        {"if": {"path": ["/admin/*", "/private.txt"]}, **outsider, "deny": 403},
        {"if": {"path_regex": r"\.sql$"}, "unless": {"path": ["/public/*"]}, "deny": 404},
        {"if": {"path": ["/team/*"]}, "basic_auth": [user_line("ann", "secret")]},
        {"if": {"path": ["/paid/*"]}, **outsider, "signing_keys": ["k" * 16]}])
    files = ["/admin/a/b", "/private.txt", "/a/dump.sql", "/team/a", "/paid/a", "/public/a.sql",
             "/open/a"]
    dice, verdicts = random.Random(1), Counter()
    with edges[0].connect() as insider, edges[-1].connect() as stranger:
        for _ in range(700):
            path = misspell(dice, dice.choice(files))
            if dice.random() < 0.2:  # so that it may be in a cache
                insider.request(path, {**sent_by(GERMAN), **login("ann", "secret")}
                                if "team" in path else sent_by(GERMAN))
            is_served = stranger.request(path, sent_by(FRENCH)).status == 200
            is_exposed = any(is_protected(read(path)) for read in READERS)
            assert not (is_served and is_exposed), path
            assert is_served or path not in files or is_exposed, path
            verdicts[is_served, is_exposed] += 1
    assert verdicts[True, False] > 50 and verdicts[False, True] > 300, verdicts
