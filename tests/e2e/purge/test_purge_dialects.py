"""Purge requests as the plugins for Varnish, nginx and Fastly send them, alone and in a fleet."""

import sqlite3

import pytest

from harness.bad_disk import BadDisk
from harness.fleet import seed
from harness.origin import FRESH
from harness.process import wait_until

ALLOW = "--purge-allow", "127.0.0.1"
PAGES = {
    "/": {},
    "/blog": {},
    "/blog/": {},
    "/blog/a?p=1": {},
    "/v1.2/a": {},
    "/a*b": {},
    "/fastly": {"Surrogate-Key": "k1 k2"},
    "/xkey": {"xkey": "k2 k3"},
    "/magento": {"X-Magento-Tags": "store,cat_p_1"},
    "/magento10": {"X-Magento-Tags": "store,cat_p_10"},
    "/drupal": {"Cache-Tags": "config:system.site node:1"},
    "/drupal12": {"Purge-Cache-Tags": "node:12"},
    "/fos": {"X-Cache-Tags": "post-1,c++"},
    "/shopware": {"X-Shopware-Cache-Id": ";a1;c2;"},
}
ALL = list(PAGES)
BLOG = ["/blog/", "/blog/a?p=1"]
FOS = {"X-Host": ".*", "X-Url": ".*", "X-Content-Type": ".*"}
WORDPRESS = {"User-Agent": "WordPress/6.5; http://shop.test"}

HARD = [
    # Proxy Cache Purge and WP Rocket
    ("PURGE /.*", {"X-Purge-Method": "regex"}, ALL),
    ("PURGE /blog/.*", {"X-Purge-Method": "regex"}, BLOG),
    ("PURGE /v1.2/.*", {"X-Purge-Method": "regex"}, ["/v1.2/a"]),
    ("PURGE /blog/", {"X-Purge-Method": "default"}, ["/blog/"]),
    ("PURGE /", {"X-Purge-Method": "tags", "X-Cache-Tags-Pattern": "post-1|k1"},
     ["/fastly", "/fos"]),
    ("PURGE /blog/a", {"X-Purge-Method": "ban-regex", "X-Ban-Regex": r"^/blog/a($|/$|\?.*)"},
     ["/blog/a?p=1"]),
    ("PURGE /blog/?$", {"X-Purge-Method": "regex"}, ["/blog", "/blog/"]),
    ("PURGE /blog/?.*", {"X-Purge-Method": "regex"}, ["/blog", *BLOG]),
    # W3 Total Cache
    ("PURGE /.*", {"X-Purge-Key": "secret"}, ALL),
    ("PURGE /", {}, ["/"]),
    ("PURGE /(blog|xkey)$", {}, ["/blog", "/xkey"]),
    # nginx
    ("PURGE /*", {}, ALL),
    ("PURGE /blog/*", {}, BLOG),
    ("PURGE /a*b", {}, ["/a*b"]),
    ("PURGE /blog/*", {"X-Purge-Method": "exact"}, []),
    ("PURGE /purge/blog", {}, ["/blog"]),
    ("PURGE /purgeall", {}, ALL),
    ("GET /purge/blog/a?p=1", WORDPRESS, ["/blog/a?p=1"]),
    ("GET /purge/*", WORDPRESS, ALL),
    # Fastly and xkey
    ("PURGE /", {"Surrogate-Key": "k1"}, ["/fastly"]),
    ("PURGE /blog", {"Surrogate-Key": "k1"}, ["/blog", "/fastly"]),
    ("PURGE /", {"xkey-purge": "k2"}, ["/fastly", "/xkey"]),
    ("PURGEKEYS /", {"xkey-purge": "k1 k3"}, ["/fastly", "/xkey"]),
    # Magento
    ("PURGE /", {"X-Magento-Tags-Pattern": "((^|,)cat_p_1(,|$))|((^|,)cat_c_9(,|$))"},
     ["/magento"]),
    ("PURGE /", {"X-Magento-Tags-Pattern": ".*"}, ALL),
    # Drupal
    ("BAN /", {"Cache-Tags": "node:1"}, ["/drupal"]),
    ("BAN /", {"Purge-Cache-Tags": "config:system.site|node:12"}, ["/drupal", "/drupal12"]),
    ("BAN /", {"Cache-Tags": r"(^|\s)node:12(\s|$)"}, ["/drupal12"]),
    ("BAN /blog/a?p=1", {}, ["/blog/a?p=1"]),
    ("URIBAN /blog", {}, ["/blog"]),
    # FOSHttpCache
    ("BAN /", {**FOS, "X-Cache-Tags": r"(^|,)(post\-2|c\+\+)(,|$)"}, ["/fos"]),
    ("BAN /", {**FOS, "X-Url": r"^/(blog/.*|v1\.2/a$)", "X-Host": "^(shop.test)$"},
     BLOG + ["/v1.2/a"]),
    ("BAN /", FOS, ALL),
    ("PURGETAGS /", {"X-Cache-Tags": "c++,k3"}, ["/xkey", "/fos"]),
    ("PURGE /", {"Clear-Cache": "true"}, ALL),
    # Shopware
    ("PURGE /", {"xkey": "k3"}, ["/xkey"]),
    ("BAN /", {"X-Shopware-Invalidates": "a1"}, ["/shopware"]),
    ("BAN /", {}, ALL),
]

SOFT = [
    ("PURGE /blog", {"Fastly-Soft-Purge": "1"}, ["/blog"]),
    ("PURGE /", {"Fastly-Soft-Purge": "1", "Surrogate-Key": "k1"}, ["/fastly"]),
    ("PURGEKEYS /", {"xkey-softpurge": "k2"}, ["/fastly", "/xkey"]),
    ("SOFTPURGE /blog/*", {}, BLOG),
]

REFUSED = [
    ("PURGE /.*\\.css", {"X-Purge-Method": "regex"}, 'only at its end'),
    ("PURGE /*.css", {}, "X-Purge-Method: exact"),
    ("PURGE /([a-z0-9_\\-]*?)sitemap([a-z0-9_\\-]*)?\\.xml", {}, 'at "-z0-9'),
    ("PURGE /blog", {"X-Purge-Method": "fuzzy"}, "X-Purge-Method: it must be"),
    ("PURGE /", {"X-Purge-Method": "tags"}, "no header says what to purge"),
    ("PURGEKEYS /", {}, "no header says what to purge"),
    ("PURGE /", {"Surrogate-Key": " "}, "Surrogate-Key: a tag is missing"),
    ("PURGE /", {"Surrogate-Key": "k1 " + "x" * 1025}, "at most 1024 bytes"),
    ("PURGE /", {"X-Magento-Tags-Pattern": "cat_p_1|cat_c_.*"}, "whole tags"),
    ("PURGE /", {"X-Magento-Tags-Pattern": "cat_p_1|"}, "a tag is missing"),
    ("PURGE /", {"X-Magento-Tags-Pattern": "(store"}, "ends too early"),
    ("PURGE /", {"X-Magento-Tags-Pattern": "(a|b)" * 40}, "names too much"),
    ("PURGE /", {"X-Magento-Tags-Pattern": "(" * 5000}, "nested too deeply"),
    ("PURGE /", {"X-Pool": "static"}, "X-Pool is not understood"),
    ("BAN /", {"X-Invalidate-Tag": "k1"}, "X-Invalidate-Tag is not understood"),
    ("BAN /blog?x", {}, "is unclear"),
    ("BAN /", {"X-Url": r"/post/\d+"}, r'at "\d+"'),
    ("BAN /", {"X-Url": "blog"}, "must start with a slash"),
    ("BAN /", {"X-Url": "/" + "[ab]" * 9}, "more than 256 paths"),
    ("BAN /", {**FOS, "X-Content-Type": "image/png"}, "no purge by content type"),
    ("BAN /", {**FOS, "X-Url": "/blog", "X-Cache-Tags": "k1"}, "cannot be narrowed"),
]


def send(surrogate, line, headers=None):
    method, target = line.split()
    return surrogate.request(target, headers, method)


def warm(origin, *surrogates):
    for path, headers in PAGES.items():
        origin.serve_ranges(path, b"old", headers={**FRESH, **headers})
        for surrogate in surrogates:
            surrogate.get(path)


def missing(surrogate):
    return [path for path in PAGES if not surrogate.holds(path)]


@pytest.fixture(params=["alone", "in a fleet"])
def site(request):
    """The surrogates, of which the first takes purges, and a wait for all to have had them."""
    if request.param == "alone":
        return [request.getfixturevalue("start_edge")(*ALLOW)], lambda: None
    fleet = request.getfixturevalue("fleet")
    fleet.configure(cooperate=False)
    surrogates = [fleet.add("paris", *ALLOW), fleet.add("london")]
    fleet.settle()
    return surrogates, lambda: fleet.await_pending(
        fleet.controller.get("/purges")["purges"][0]["id"])


def test_each_dialect_purges_what_it_names_and_nothing_else(site, origin):
    surrogates, await_all = site
    for line, headers, covered in HARD:
        warm(origin, *surrogates)
        assert send(surrogates[0], line, headers).status == 200, (line, headers)
        assert missing(surrogates[0]) == covered, (line, headers)
        await_all()
        for surrogate in surrogates:
            assert missing(surrogate) == covered, (line, headers)
            surrogate.await_metric("dynamic_objects", len(PAGES) - len(covered))
    assert {seen.method for seen in origin.seen} <= {"GET", "HEAD"}


def test_a_soft_purge_leaves_its_objects_to_be_revalidated(site, origin):
    surrogates, await_all = site
    warm(origin, *surrogates)
    for line, headers, covered in SOFT:
        assert send(surrogates[0], line, headers).status == 200
        await_all()
        for surrogate in surrogates:
            statuses = {path: surrogate.get(path).cache_status for path in PAGES}
            assert [path for path in PAGES if "fwd-status=304" in statuses[path]] == covered


def test_one_request_can_purge_some_tags_softly_and_others_hard(site, origin):
    surrogates, await_all = site
    warm(origin, *surrogates)
    send(surrogates[0], "PURGEKEYS /", {"xkey-purge": "k1", "xkey-softpurge": "k3"})
    await_all()
    origin.close()
    for surrogate in surrogates:
        assert [surrogate.get(path).status for path in ("/fastly", "/xkey")] == [502, 200]


def test_what_is_not_understood_is_refused_and_purges_nothing(start_edge, origin):
    edge = start_edge(*ALLOW)
    warm(origin, edge)
    for line, headers, reason in REFUSED:
        reply = send(edge, line, headers)
        assert reply.status == 400 and reason in reply.body.decode(), (line, headers, reply.body)
    assert edge.request("/", method="BAN", body=b'{"tags": ["k1"]}').status == 400
    assert (missing(edge), len(origin.seen)) == ([], len(PAGES))


def test_no_purge_of_a_stranger_counts_or_reaches_the_origin(edge, origin):
    warm(origin, edge)
    for method in "PURGE", "BAN", "PURGEKEYS", "PURGETAGS", "URIBAN", "SOFTPURGE", "ban":
        assert send(edge, f"{method} /", {"xkey-purge": "k1"}).status == 403
    assert (missing(edge), len(origin.seen)) == ([], len(PAGES))


@pytest.mark.parametrize("flags, headers", [((), WORDPRESS), (ALLOW, {})])
def test_a_page_below_purge_is_served_to_all_but_an_allowed_wordpress(
        start_edge, origin, flags, headers):
    origin.serve("/purge/a", b"a page")
    assert start_edge(*flags).get("/purge/a", headers).body == b"a page"


def test_a_ban_for_another_sites_host_is_refused(fleet, origin):
    fleet.controller.put("/sites/blog", {"hosts": ["blog.test"], "origins": [origin.url]})
    paris = fleet.add("paris", *ALLOW)
    fleet.settle()
    reply = send(paris, "BAN /", {**FOS, "X-Host": "^(shop.test|blog.test)$"})
    assert reply.status == 400 and b"not of site shop" in reply.body
    assert fleet.controller.get("/purges")["purges"] == []


def test_a_pattern_of_hundreds_of_tags_is_one_purge_in_the_log(fleet, origin):
    paris = fleet.add("paris", *ALLOW)
    fleet.settle()
    tags = [f"cat_p_{number}" for number in range(300)]
    pattern = "|".join(f"((^|,){tag}(,|$))" for tag in tags)
    assert send(paris, "PURGE /", {"X-Magento-Tags-Pattern": pattern}).status == 200
    [purge] = fleet.controller.get("/purges")["purges"]
    assert (purge["tags"], purge["soft"], purge["cause"]) == (tags, False, "PURGE at paris")


def test_a_lone_surrogates_purge_outlasts_a_kill_before_the_sweep(start_edge, origin):
    edge = start_edge(*ALLOW)
    warm(origin, edge)
    edge.daemon.restart()
    with sqlite3.connect(edge.cache_dir / "index.db") as index:
        index.execute("BEGIN IMMEDIATE")  # No removal gets to the disk.
        assert send(edge, "PURGE /blog/*").status == 200
        assert send(edge, "PURGEKEYS /", {"xkey-softpurge": "k3"}).status == 200
        edge.daemon.kill()
    index.close()
    edge.daemon.start()
    assert missing(edge) == BLOG + ["/xkey"]
    warm(origin, edge)
    wait_until(lambda: not edge.saved("purges.json")["unswept"], "the sweep")
    edge.daemon.restart()
    assert missing(edge) == []


def test_a_purge_that_cannot_be_saved_gets_no_yes(start_edge, origin, tmp_path):
    disk = BadDisk(tmp_path)
    edge = start_edge(*ALLOW, env=disk.env)
    warm(origin, edge)
    edge.daemon.restart()
    disk.fail("writes", always=True)
    assert send(edge, "PURGE /blog/*").status == 503
    disk.heal()
    assert (send(edge, "PURGE /blog/*").status, missing(edge)) == (200, BLOG)


@pytest.mark.parametrize("line, headers", [
    ("PURGE /f*", {}), ("PURGE /", {"Surrogate-Key": "k1"}), ("PURGE /%66astly", {})])
def test_no_peer_undoes_a_purge_that_waits_for_the_controller(fleet, origin, line, headers):
    paris, london = fleet.add("paris", *ALLOW), fleet.add("london")
    fleet.settle()
    origin.serve("/fastly", b"old", {**FRESH, **PAGES["/fastly"]})
    seed(london, paris, "/fastly")
    paris.get("/fastly")
    fleet.controller.daemon.stop()
    origin.serve("/fastly", b"new", {"Cache-Control": "no-store"})
    assert send(paris, line, headers).status == 202
    assert paris.get("/fastly").body == b"new"
    wait_until(lambda: not paris.saved("purges.json")["unswept"], "the sweep")
    paris.daemon.kill()
    paris.daemon.start()
    paris.await_metric("peer_copies", 1)
    assert (paris.get("/fastly").body, london.get("/fastly").body) == (b"new", b"old")

    fleet.controller.daemon.start()
    paris.await_metric("peer_copies", 0)
    origin.serve("/fastly", b"newer")
    seed(london, paris, "/fastly")
    wait_until(lambda: "london" in paris.request("/fastly", {"Cache-Control": "no-store"})
               .cache_status, "peers to be asked again")
