"""Each preset's rules, against a scripted origin. tests/presets has the real software."""

import json

import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.origin import FRESH, Origin
from harness.process import run, wait_until

PRESETS = ["wordpress", "static", "spa", "apt", "registry", "hls"]
OLD = {"Last-Modified": "Mon, 01 Jan 2018 00:00:00 GMT"}
DIGEST = "sha256:" + "ab" * 32


@pytest.fixture
def site(configure, origin):
    return lambda preset, keys="", *flags: configure(
        f"[site shop]\nhosts = shop.test\norigins = {origin.url}\npreset = {preset}\n{keys}",
        *flags)


def echo(origin, headers=None):
    """It answers everything with the target and the cookies that it got."""
    origin.other_script = lambda request: request.reply(
        f"{request.path} {request.headers['Cookie']}".encode(), headers)


def is_stored(edge, path, headers=None):
    edge.get(path, headers)
    return edge.get(path, headers).is_hit


def is_bypassed(edge, path, headers=None, method="GET"):
    return edge.request(path, headers, method).cache_status.startswith("fwd=bypass")


def test_wordpress_shares_pages_and_never_what_is_personal(site, origin):
    edge = site("wordpress", "bypass_cookies = member", "--set-cookie", "store")
    echo(origin)
    assert edge.get("/post/?utm_source=a", {"Cookie": "unknown=Ann"}).body == b"/post/ None"
    assert origin.seen[-1].headers["Host"] == "shop.test"
    assert edge.get("/post/", {"Cookie": "_ga=1; wordpress_test_cookie=1"}).is_hit
    for name in ["wordpress_logged_in_1", "wordpress_sec_1", "wp-postpass_1", "comment_author_1",
                 "woocommerce_items_in_cart", "wp_woocommerce_session_1", "PHPSESSID", "member"]:
        cookie = f"_ga=1; {name}=Ann"
        for path in "/post/", "/wp-content/uploads/a.png":
            assert edge.get(path, {"Cookie": cookie}).body.decode() == f"{path} {cookie}"
    assert edge.get("/post/").body == b"/post/ None"

    assert [path for path in [
        "/wp-login.php", "/wp-admin", "/wp-admin/", "/blog/wp-admin/edit.php", "/xmlrpc.php",
        "/wp-admin/a.php/b.css", "/wp-%61dmin/", "/wp-json/wp/v2/users/me", "/index.php/wp-json/",
        "/?rest_route=/wp/v2/users/me", "/?p=1&preview=true", "/?customize_changeset_uuid=1",
        "/?_wpnonce=1", "/post/?unapproved=1", "/cart/", "/de/checkout/order-received/1/",
        "/my-account", "/?wc-ajax=get_refreshed_fragments", "/?add-to-cart=1", "/?download_file=1",
    ] if not is_bypassed(edge, path)] == []
    for path in "/", "/?p=1", "/index.php/post/", "/cartoons/", "/feed/":
        assert is_stored(edge, path), path
    for path in "/wp-includes/js/a.js?ver=6", "/wp-admin/css/a.css", "/wp-content/themes/a/b.woff2":
        assert is_stored(edge, path, {"Cookie": "wordpress_logged_in_1=Ann"}), path

    origin.serve("/greets/", b"", {"Set-Cookie": "id=1"})
    assert not is_stored(edge, "/greets/")


def test_wordpress_pages_outlast_php(site, origin):
    edge = site("wordpress", "stale_while_revalidate = 0s")
    origin.serve("/", b"page", {"Cache-Control": "max-age=1", "Age": "7200"})
    edge.get("/")
    origin.serve("/", b"Bad Gateway", {}, 502)
    assert edge.get("/").body == b"page"
    assert edge.get("/", {"Cookie": "wordpress_logged_in_1=Ann"}).status == 502
    origin.close()
    assert edge.get("/").body == b"page"


def test_wordpress_through_a_shield(fleet, origin):
    fleet.configure(preset="wordpress", shield=True)
    edges = fleet.add("paris"), fleet.add("london")
    fleet.settle()
    echo(origin)
    for edge in edges:
        for path in "/a/", "/b/":
            assert edge.get(path, {"Cookie": "PHPSESSID=1"}).body.decode() == f"{path} PHPSESSID=1"
            assert edge.get(path, {"Cookie": "unknown=Ann"}).body.decode() == f"{path} None"
            assert edge.get(path).is_hit


def test_static_has_index_pages_and_no_fallback(site, origin):
    edge = site("static")
    origin.serve("/index.html", b"home", {})
    origin.serve("/api/index.html", b"manual", {})
    assert edge.get("/?acl", {"Cookie": "a=1"}).body == b"home"
    assert origin.seen[-1].headers["Cookie"] is None
    assert edge.get("/?v=2").is_hit
    assert edge.get("/api/").body == b"manual"
    assert edge.get("/absent").status == 404


def test_spa_falls_back_for_routes_and_not_for_files(site, origin):
    edge = site("spa")
    origin.serve("/index.html", b"app", {})
    origin.serve("/app.js", b"code", {})
    for path in "/", "/users/7?tab=2", "/users/ann.lee", "/settings/":
        reply = edge.get(path)
        assert (reply.status, reply.body) == (200, b"app"), path
    assert edge.get("/app.js").body == b"code"
    for path in ["/gone.js", "/gone.js?v=1", "/users/7/gone.CSS", "/gone.%6as", "/assets/gone",
                 "/favicon.ico", "/.well-known/a", "/api/gone"]:
        assert edge.get(path).status == 404, path


@pytest.mark.parametrize("preset, section", [("spa", "rule app]\nif.path = /app/*"),
                                             ("static", "/app/]"), ("wordpress", "/app/]")])
def test_another_pool_is_left_to_its_own_headers(site, preset, section):
    with Origin() as app:
        edge = site(preset, f"[site shop pool app]\norigins = {app.url}\n"
                            f"[site shop {section}\npool = app\n")
        assert edge.get("/app/gone").status == 404
        echo(app)
        assert edge.get("/app/me/?utm_id=2", {"Cookie": "id=1"}).body == b"/app/me/?utm_id=2 id=1"
        assert not is_stored(edge, "/app/me/")
        app.serve("/app/prices", b"", FRESH)
        assert is_stored(edge, "/app/prices")


def test_apt_keeps_packages_and_revalidates_indexes(site, origin):
    edge = site("apt")
    for path in ["/debian/pool/main/a/a_1%2b2_all.deb", "/pool/main/a/a_1.orig.tar.xz",
                 "/debian/dists/stable/main/by-hash/SHA256/" + "ab" * 32]:
        origin.serve(path, b"", {"Cache-Control": "max-age=0"})
        edge.get(path)
        assert edge.get(path, {"Cache-Control": "max-age=0"}).is_hit, path

    changing = {"/debian/dists/stable/InRelease": FRESH, "/dists/a/main/Packages.xz": FRESH,
                "/flat/Packages.gz": FRESH, "/flat/Release.gpg": FRESH, "/flat/a.deb": OLD}
    for path, headers in changing.items():
        origin.serve_ranges(path, b"one", '"1"', headers)
        edge.get(path)
        wait_until(lambda: "fwd-status=304" in edge.get(path).cache_status, f"a 304 for {path}")
        origin.serve_ranges(path, b"two", '"2"', headers)
        wait_until(lambda: edge.get(path).body == b"two", f"the new {path}")
    origin.close()
    wait_until(lambda: edge.get("/debian/dists/stable/InRelease").status == 502, "no stale index")


def test_registry_keeps_only_what_anyone_can_pull_by_digest(site, origin):
    edge = site("registry")
    blob = f"/v2/team/app/blobs/{DIGEST}"
    assert edge.get(blob).status == 404
    echo(origin, {"Cache-Control": "public, max-age=60"})
    assert is_stored(edge, blob) and is_stored(edge, f"/v2/team/app/manifests/{DIGEST}")
    assert is_bypassed(edge, blob, method="HEAD")
    for path in ["/v2/", "/v2/_catalog", "/v2/app/manifests/latest", "/v2/app/tags/list", "/token",
                 f"/v2/app/blobs/uploads/1?digest={DIGEST}", f"/v2/app/referrers/{DIGEST}"]:
        assert is_bypassed(edge, path), path

    private = f"/v2/private/blobs/{DIGEST}"
    assert edge.get(private, {"Authorization": "Bearer token"}).status == 200
    origin.serve(private, b"", {}, 401)
    assert edge.get(private).status == 401


def test_hls_keeps_segments_and_playlists_stay_fresh(site, origin):
    edge = site("hls", "force_ttl = 1d\nstale_while_revalidate = 1d")
    assert edge.get("/live/1.ts").status == 404
    origin.serve("/live/1.ts", b"segment", {})
    assert edge.get("/live/1.ts?CMCD=bl%3D1", {"Cookie": "a=1"}).body == b"segment"
    assert edge.get("/live/1.ts?CMCD=bl%3D2").is_hit
    assert is_bypassed(edge, "/live/1.key")

    origin.serve("/live/a.m3u8", b"one")
    assert edge.get("/live/a.m3u8").headers["Cache-Control"] == "no-cache"
    origin.serve("/live/a.m3u8", b"two")
    wait_until(lambda: edge.get("/live/a.m3u8").body == b"two", "the new playlist")
    origin.close()
    wait_until(lambda: edge.get("/live/a.m3u8").status == 502, "no stale playlist")


def test_a_site_can_turn_off_what_its_preset_turns_on(site, origin):
    edge = site("wordpress", "default_ttl = 0\nstale_while_revalidate = 0\npreserve_host = no")
    echo(origin)
    assert not is_stored(edge, "/page/")
    assert {f"http://{seen.headers['Host']}" for seen in origin.seen} == {origin.url}


def test_the_keys_that_every_site_shows_follow_its_preset_unless_they_were_set(processes):
    def patch(**keys):
        stored = controller.patch("/sites/shop", keys)
        assert stored == controller.get("/sites/shop")
        return stored["default_ttl"], stored["preserve_host"]

    with FakeFleet(processes) as fleet:
        controller = fleet.start()
        controller.put("/sites/shop", SITE)
        assert patch(preset="wordpress") == ("10m", True)
        assert patch(default_ttl="0s", preserve_host=False) == ("0s", False)
        assert patch(compress=False) == ("0s", False)
        assert patch(default_ttl=None, preserve_host=None) == ("10m", True)
        for preset in PRESETS:
            defaults = json.loads(run("surrogatectl", "sites", "preset", preset).stdout)["defaults"]
            assert patch(preset=preset) == (defaults.get("default_ttl", "0s"),
                                            defaults.get("preserve_host", False))
            assert patch(preset=None) == ("0s", False)
        assert patch(preset="wordpress", default_ttl="0s") == ("0s", True)
        assert patch(default_ttl="5m") == ("5m", True)
        assert patch(preset="static") == ("5m", False)


def test_surrogatectl_shows_presets_without_a_controller():
    listing = run("surrogatectl", "sites", "preset").stdout.splitlines()
    assert [line.split()[0] for line in listing] == ["PRESET", *PRESETS]
    assert run("surrogatectl", "--complete", "sites", "preset", "s").stdout == "static\nspa\n"
    for name in PRESETS:
        preset = json.loads(run("surrogatectl", "sites", "preset", name).stdout)
        assert preset["defaults"]
        assert all(rule["name"].startswith(f"{name}:") for rule in preset["rules"])
    for typed, advice in ("wordpres", 'the nearest is "wordpress"'), ("drupal", "lists them"):
        refused = run("surrogatectl", "sites", "preset", typed)
        assert refused.returncode == 2 and advice in refused.stderr
