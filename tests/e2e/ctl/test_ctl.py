"""surrogatectl, against a real controller."""

import gzip
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.fake_fleet import ALGORITHMS, SITE, FakeFleet, room_for, sitemap, sitemap_index
from harness.process import free_port, run, wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def output(controller, *arguments):
    result = controller.ctl(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def rows(text):
    return [re.split(r" {2,}", line.strip()) for line in text.splitlines()]


def listed(controller):
    return [item["path"] for item in controller.get("/sites/shop/objects")["objects"]]


def test_help_and_version_need_no_controller():
    assert run("surrogatectl", "--version").stdout.startswith("surrogatectl 0.")
    assert "sites put NAME" in run("surrogatectl", "--help").stdout
    result = run("surrogatectl", "place", "--help")
    assert result.returncode == 0 and "--dry-run" in result.stdout


@pytest.mark.parametrize("arguments, words", [
    ([], "name a verb"),
    (["surogates"], '"surrogates"'),
    (["sites", "dlete", "shop"], '"sites delete"'),
    (["sites", "show"], "sites show NAME"),
    (["sites", "show", ""], "sites show NAME"),
    (["sites", "put", "shop", "--host", "a.test"], "--origin"),
    (["sites", "put", "shop", "--host", "a.test", "--origin", "a.test"], "http://"),
    (["sites", "put", "shop", "--host", "a.test", "--origin", "http://a.test", "--set", "bypass"],
     "KEY=VALUE"),
    (["sites", "put", "shop", "--host", "a.test", "--origin", "http://a.test", "--set", "bypas=1"],
     '"bypass"'),
    (["objects", "forget"], "objects forget SITE"),
    (["objects", "put", "shop"], "--file"),
    (["objects", "put", "shop", "a"], "slash"),
    (["rtt", "--wait"], "does not take --wait"),
    (["place", "--dryrun"], "--dry-run"),
    (["place", "--algorithm"], "needs a value"),
    (["place", "--seed", "x"], "--seed"),
    (["pins", "add", "shop"], "--file"),
    (["prefetch", "shop"], "--sitemap"),
    (["prefetch", "shop", "--sitemap", "sitemap.xml"], "--file for one here"),
    (["rtt"], "--token-file"),
    (["rtt", "--controller", "localhost"], "http://"),
])
def test_wrong_usage_exits_with_2_and_says_what_is_right(arguments, words):
    result = run("surrogatectl", *arguments, env={"SURROGATECTL_TOKEN_FILE": ""})
    assert (result.returncode, result.stdout) == (2, "") and words in result.stderr


def test_failures_exit_with_1_and_say_what_to_do(fleet, origin):
    controller = fleet.start("--rtt-wait", "100ms")
    for arguments, words in [
        (["rtt", "--controller", origin.url], "not as a controller"),
        (["rtt", "--token-file", controller.join_token_file], "admin.token; check --token-file"),
        (["rtt", "--token-file", "/no/such/file"], "cannot read /no/such/file"),
        (["sites", "show", "blog"], 'no site named "blog"'),
        (["place", "--algorithm", "best"], "il2p"),
        (["place", "--wait"], "no surrogate is up"),
    ]:
        result = controller.ctl(*arguments)
        assert (result.returncode, result.stdout) == (1, "") and words in result.stderr
    result = run("surrogatectl", "rtt", "--controller", f"http://127.0.0.1:{free_port()}",
                 "--token-file", controller.admin_token_file)
    assert (result.returncode, result.stdout) == (1, "") and "start it" in result.stderr


def test_variables_name_the_controller_and_no_proxy_sees_the_token(fleet, origin):
    controller = fleet.start()
    result = run("surrogatectl", "sites", "--json", env={
        "SURROGATECTL_CONTROLLER": controller.url, "http_proxy": origin.url, "no_proxy": "",
        "SURROGATECTL_TOKEN_FILE": str(controller.admin_token_file)})
    assert json.loads(result.stdout) == controller.get("/sites") and not origin.seen


def test_sites_are_put_shown_and_deleted(fleet, tmp_path):
    controller = fleet.start()
    output(controller, "sites", "put", "blog", "--host", "a.test", "--host=b.test", "--origin",
           "http://127.0.0.1:81", "--preserve-host", "--default-ttl", "90s")
    assert output(controller, "sites") == (
        "NAME  HOSTS           ORIGINS\n"
        "blog  a.test, b.test  http://127.0.0.1:81\n"
        "shop  shop.test       http://127.0.0.1:9\n")
    assert ["Preserve host", "yes"] in rows(output(controller, "sites", "show", "blog"))

    saved = tmp_path / "blog.json"
    saved.write_text(output(controller, "sites", "show", "blog", "--json"))
    before = controller.get("/sites/blog")
    output(controller, "sites", "delete", "blog")
    controller.refusal(404, "GET", "/sites/blog")
    output(controller, "sites", "put", "blog", "--file", saved, "--host", "c.test")
    assert controller.get("/sites/blog") == {**before, "hosts": ["c.test"]}


def test_set_gives_any_key_and_replaces_that_of_the_file(fleet, tmp_path):
    controller = fleet.start()
    saved = tmp_path / "shop.json"
    paths = [{"prefix": "/api/", "bypass": True}]
    saved.write_text(json.dumps({**SITE, "query_exclude": ["old"], "paths": paths}))
    shown = output(controller, "sites", "put", "shop", "--file", saved, "--set", "compress=no",
                   "--set", "query_exclude=a, b", "--set", "query_exclude=c",
                   "--set", "add_headers=X-A: b=c, d", "--set", "max_connections=8")
    assert ["Query exclude", "a, b, c"] in rows(shown) and ["Prefix", "/api/"] in rows(shown)
    assert controller.get("/sites/shop").items() >= {
        "compress": False, "query_exclude": ["a", "b", "c"], "add_headers": ["X-A: b=c, d"],
        "max_connections": 8, "paths": paths}.items()


def test_observed_objects_are_forgotten(fleet):
    controller = fleet.start()
    fleet.list_objects({"/listed": 1})
    fleet.join("paris").observe({"/seen": 1})
    assert "site shop" in output(controller, "objects", "forget", "shop")
    assert listed(controller) == ["/listed"]


def test_objects_come_from_arguments_and_from_files_as_people_save_them(fleet, origin, tmp_path):
    controller = fleet.start()
    output(controller, "sites", "put", "shop", "--host", "*", "--origin", origin.url)
    for path in ("/a", "/b", "/c"):
        origin.serve(path, b"x" * 1024)
    assert "2 objects (2.0 KiB)" in output(controller, "objects", "put", "shop", "/a", "/b")
    output(controller, "objects", "add", "shop", "/c")
    assert rows(output(controller, "objects", "shop"))[1:] == [
        ["1.0 KiB", "0", "yes", path] for path in ("/a", "/b", "/c")]

    saved = tmp_path / "objects"
    for contents, paths in [("# mine\r\n/a \r\n\r\n/c".encode("utf-16"), ["/a", "/c"]),
                            (' {"objects": [{"path": "/b"}]}'.encode("utf-8-sig"), ["/b"])]:
        saved.write_bytes(contents)
        output(controller, "objects", "put", "shop", "--file", saved)
        assert listed(controller) == paths
    for contents, words in [("/a\nb\n", f"{saved}:2:"), ("{\n\n,", f"{saved}:3:"),
                            ("", "no paths")]:
        saved.write_text(contents)
        result = controller.ctl("objects", "put", "shop", "--file", saved)
        assert result.returncode == 1 and words in result.stderr
    assert listed(controller) == ["/b"]


def test_long_lists_are_followed_to_their_end(fleet):
    controller = fleet.start()
    fleet.join_measured("paris", static_capacity=10 ** 7)
    paths = [f"/{number:04}?a=b&c+d" for number in range(2100)]
    fleet.list_objects(dict.fromkeys(paths, 1))
    whole = json.loads(output(controller, "objects", "shop", "--json"))
    assert [item["path"] for item in whole["objects"]] == paths and whole["next"] is None
    fleet.place()
    placed = rows(output(controller, "placements", "objects", "--surrogate", "paris"))
    assert placed[1:] == [["shop", "1000 B", "paris", path] for path in paths]


def test_the_fleet_is_shown_in_human_units(fleet):
    controller = fleet.start()
    assert "No surrogate has joined" in output(controller, "surrogates")
    paris, london = fleet.join("paris", static_bytes=1536), fleet.join("london")
    paris.update(rtt_ms={"london": 8.14, "origin:shop": 81.5})
    paris.account(requests=4, uploaded_bytes=3 << 20, downloaded_bytes=3 << 20)
    assert rows(output(controller, "surrogates"))[2] == [
        "paris", "up", "1.9 MiB", "1.5 KiB", "0 B", "3.0 MiB", "3.0 MiB", "0.500"]
    assert ["Requests", "4"] in rows(output(controller, "surrogates", "show", "paris"))
    assert output(controller, "rtt") == (
        "FROM    london  paris  origin:shop\n"
        "london       -      -            -\n"
        "paris   8.1 ms      -      81.5 ms\n")
    assert output(controller, "utility") == (
        "SURROGATE  REQUESTS  UPLOADED  DOWNLOADED  UTILITY\n"
        "london            0       0 B         0 B        -\n"
        "paris             4   3.0 MiB     3.0 MiB    0.500\n"
        "\nMean utility: 0.500\n")
    assert "no traffic" in output(controller, "utility", "--site", "shop", "--from", "2001-01-01",
                                  "--to", "2001-01-01T12:00:00+01:00")
    london.shut_down()
    with ThreadPoolExecutor() as pool:
        question = pool.submit(paris.answer, "dynamic")
        assert rows(output(controller, "holders", "shop", "/a?b&c"))[1:] == [
            ["paris", "dynamic"], ["No answer from:", "london"]]
        assert question.result()["path"] == "/a?b&c"
    output(controller, "surrogates", "delete", "london")
    controller.refusal(404, "GET", "/surrogates/london")


def test_place_waits_for_the_push_and_shows_its_failures(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris")
    fleet.list_objects({"/a": 1, "/b": 1})
    planned = json.loads(output(controller, "place", "--dry-run", "--wait", "--json",
                                "--algorithm", "lat-cdn"))
    assert (planned["state"], planned["algorithm"]) == ("planned", "lat-cdn")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(output, controller, "place", "--wait")
        wait_until(lambda: "manifest_version" in paris.state())
        paris.acknowledge(failures=["/b"])
        shown = waiting.result()
    assert ["State", "active"] in rows(shown)
    assert ["paris", "2", "2.0 KiB", "976.6 KiB", "partly failed", "1", "0", "1"] in rows(shown)
    assert "Failed on paris: shop /b: the origin answered 404" in shown
    assert output(controller, "placements", "show") == shown
    assert [row[3] for row in rows(output(controller, "placements"))] == [
        "STATE", "active", "planned"]
    assert "placements show 3" in output(controller, "place")


def test_place_compares_the_algorithms_and_passes_on_their_options(fleet):
    controller = fleet.start()
    paris, _ = fleet.join_measured("paris", "london", static_capacity=room_for(1))
    fleet.list_objects({"/a": 6, "/b": 4})
    shown = rows(output(controller, "place", "--compare"))
    assert ["Present latency", "100.1 ms"] in shown
    table = {row[0]: row[1:] for row in shown if row[0] in ALGORITHMS}
    assert len(table) == len(ALGORITHMS)
    assert table["optimize"][:4] == ["5.0 ms", "95.0 ms", "0.500", "0 B"]
    assert ["Pairs that gain by cooperating: 1 of 1"] in shown
    assert "manifest_version" not in paris.state()
    assert "STATIC SHARE" in output(controller, "place", "--dry-run", "--wait", "--algorithm",
                                    "hybrid")
    planned = json.loads(output(controller, "place", "--dry-run", "--wait", "--json", "--seed", "7",
                                "--objective", "bytes"))
    assert (planned["seed"], planned["objective"]) == (7, "bytes")


def test_pins_are_added_listed_and_removed(fleet, origin):
    controller = fleet.start()
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    paris, london, _ = (fleet.join(name) for name in ("paris", "london", "tokyo"))
    for path in "/a", "/b":
        origin.serve(path, bytes(1024))
    assert "1 object (1.0 KiB)" in output(controller, "pins", "add", "shop", "/a")
    output(controller, "pins", "add", "shop", "/b", "--surrogate", "paris", "--surrogate", "london")
    paris.acknowledge()
    london.acknowledge(failures=["/b"])
    assert rows(output(controller, "pins", "shop"))[1:] == [
        ["1.0 KiB", "(all)", "london, paris", "tokyo", "/a"],
        ["1.0 KiB", "london, paris", "paris", "-", "/b"],
        ["Failed on london: /b: the origin answered 404"]]
    result = controller.ctl("pins", "remove", "shop", "/a", "/c")
    assert result.returncode == 1 and "removing 1 of 2: " in result.stderr
    output(controller, "pins", "remove", "shop", "/b")
    assert "No pins" in output(controller, "pins", "list", "shop")


def test_prefetch_waits_and_shows_its_failures(fleet, origin):
    controller = fleet.start()
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    paris = fleet.join("paris")
    origin.serve("/sitemap.xml", sitemap("/b"))
    for path in "/a", "/b":
        origin.serve(path, b"x")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(output, controller, "prefetch", "shop", "/a", "/absent", "--sitemap",
                              "/sitemap.xml", "--wait")
        wait_until(lambda: "manifest_version" in paris.state())
        paris.acknowledge(failures=["/b"])
        shown = waiting.result()
    assert rows(shown)[-3:] == [["paris", "1", "0", "1"],
                                ["Skipped: /absent: the origin answered 404"],
                                ["Failed on paris: /b: the origin answered 404"]]
    assert output(controller, "prefetches", "show", "1") == shown
    result = controller.ctl("prefetch", "shop", "/absent", "--wait")
    assert result.returncode == 1 and "/absent: the origin answered 404" in result.stderr
    assert "prefetches show 3" in output(controller, "prefetch", "shop", "/a")
    output(controller, "prefetches", "cancel", "3")
    assert [row[3] for row in rows(output(controller, "prefetches"))[1:]] == [
        "cancelled", "failed", "complete"]


def test_prefetch_takes_lists_and_sitemaps_as_people_save_them(fleet, origin, tmp_path):
    controller = fleet.start()
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    fleet.join("paris")
    url = "https://shop.test/caf\u00e9"
    origin.serve("/inner.xml", sitemap(url))
    saved = tmp_path / "urls"
    for contents in [f'# mine\r\n\r\n"{url}" \r\n'.encode("utf-16"), gzip.compress(url.encode()),
                     sitemap(url).decode().encode("utf-16"), gzip.compress(sitemap(url)),
                     sitemap(url).decode().replace("UTF-8", "windows-1252").encode("cp1252"),
                     sitemap_index("https://shop.test/inner.xml")]:
        saved.write_bytes(contents)
        result = controller.ctl("prefetch", "shop", "--file", saved, "--wait")
        assert "/caf%C3%A9: the origin answered 404" in result.stderr
    for contents, words in [("/a\nb\n", "line 2"), ("/a\t5\n", "columns"), ("", "no URLs")]:
        saved.write_text(contents)
        result = controller.ctl("prefetch", "shop", "--file", saved)
        assert result.returncode == 1 and f"{saved}: " in result.stderr and words in result.stderr


def test_text_from_outside_cannot_drive_the_terminal(fleet):
    controller = fleet.start()
    paris = fleet.join("paris", version="\x1b[2J\nName")
    paris.observe({"/caf\u00e9\u009b2J\u202e": 1})
    shown = rows(output(controller, "surrogates", "show", "paris"))
    assert ["Version", r"\x1b[2J\x0aName"] in shown
    assert "/caf\u00e9" r"\xc2\x9b2J\xe2\x80\xae" in output(controller, "objects", "shop")
    assert output(controller, "objects", "shop", "--json").isascii()
    assert r"\x1b[2J" in controller.ctl("sites", "show", "\x1b[2J").stderr
