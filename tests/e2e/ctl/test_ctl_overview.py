"""The verbs of surrogatectl that sum up and explain, the file of sites, and the completion."""

import json
import subprocess

import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.process import BIN, ROOT, run
from test_ctl import output, rows

KEY, OTHER_KEY = "k" * 32, "o" * 32


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        fleet.start()
        yield fleet


def test_status_fits_one_screen_however_much_is_wrong(fakes):
    controller = fakes.controller
    assert "No surrogate has joined" in output(controller, "status")
    [paris] = fakes.join_measured("paris")
    paris.account(requests=8, static_hits=4, dynamic_hits=2, peer_misses=1, origin_misses=1,
                  client_bytes=4 << 20, origin_bytes=1 << 20, uploaded_bytes=1, responses=8,
                  response_microseconds=20000)
    fakes.list_objects({"/a": 1})
    fakes.place()
    shown = rows(output(controller, "status"))
    for line in (["All is well."], ["Replicas", "1 held, 0 pending, 0 failed"],
                 ["Last hour", "8", "50.0%", "25.0%", "12.5%", "12.5%", "0.0%"],
                 ["Last hour", "4.0 MiB", "3.0 MiB", "75.0%", "2.5 ms", "1.000"]):
        assert line in shown
    for number in range(12):
        fakes.join(f"edge{number}").shut_down()
    text = output(controller, "status")
    assert "edge0 is down" in text and "4 more" in text and len(text.splitlines()) <= 24


def test_top_accounts_and_statements_are_shown_in_human_units(fakes):
    controller, paris = fakes.controller, fakes.join("paris")
    paris.observe({"/rare": 1, "/hot\u202e": 50, "/warm": 9}, size=2048)
    fakes.list_objects({"/listed": 999})
    assert [row[1:] for row in rows(output(controller, "top", "--limit", 2))[1:]] == [
        ["50", "2.0 KiB", "0", "shop", r"/hot\xe2\x80\xae"],
        ["9", "2.0 KiB", "0", "shop", "/warm"]]
    paris.account(requests=500000, dynamic_hits=1, uploaded_bytes=1024, downloaded_bytes=1024)
    figures = ["500000", "100.0%", "-", "-", "-", "1.0 KiB", "1.0 KiB", "0.500"]
    assert rows(output(controller, "accounts", "--last", "1h", "--by", "site"))[3:] == [
        ["shop", *figures], ["(all)", *figures]]
    assert len(rows(output(controller, "accounts", "--period", "2001", "--by", "time"))) == 4 + 12
    assert "Mean utility: 0.500" in output(controller, "utility", "--last", "1h")
    output(controller, "pricing", "put", "--file", ROOT / "conf/pricing.json")
    assert json.loads(output(controller, "pricing")) == json.loads(
        (ROOT / "conf/pricing.json").read_text())
    assert ["= Result", "155.00"] in rows(output(controller, "statements", "--last", "1h"))
    assert ',"EUR",200,5,30,20,155,' in output(controller, "statements", "--last", "1h", "--csv")
    refused = controller.ctl("statements", "--csv", "--site", "none")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "surrogatectl sites" in refused.stderr


def test_explain_says_why_and_what_to_do(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"a", {"Cache-Control": "max-age=9000", "Vary": "X-Kind"})
    origin.serve("/b", b"b", {"Cache-Control": "private"})
    paris.get("/a", {"X-Kind": "1"})
    [*_, row] = rows(output(fleet.controller, "explain", "shop.test/a", "--header", "X-Kind: 1"))
    assert row[:4] + row[5:6] == ["paris", "hit", "dynamic", "1 B", "2 h"]
    assert "private" not in output(fleet.controller, "explain", "shop.test/b", "--no-probe")
    text = output(fleet.controller, "explain", "shop.test/b")
    assert text.startswith("It is not cached: the origin answers 200, and it is marked private.")
    assert text.endswith("  Cache-Control: private\n")


def apply(controller, path, sites, *flags):
    path.write_text(json.dumps({"sites": sites}))
    return controller.ctl("apply", path, "--json", *flags)


def changes(result):
    assert result.returncode == 0, result.stderr
    return {row["name"]: (row["change"], *row["keys"])
            for row in json.loads(result.stdout)["changes"]}


def test_what_is_exported_applies_without_a_change_and_holds_no_secret(fakes, tmp_path):
    controller, paris, path = fakes.controller, fakes.join("paris"), tmp_path / "sites.json"
    controller.put("/sites/shop", {**SITE, "signing_keys": [KEY], "paths": [
        {"prefix": "/a/", "bypass": True}, {"prefix": "/b/", "signing_keys": [OTHER_KEY, KEY]}]})
    state, exported = paris.state(), output(controller, "export")
    assert KEY not in exported
    [shop] = json.loads(exported)["sites"]
    assert changes(apply(controller, path, [shop])) == {"shop": ("unchanged",)}
    assert paris.state() == state and output(controller, "export") == exported

    shop["paths"].reverse()
    assert changes(apply(controller, path, [shop])) == {"shop": ("changed", "paths")}
    [stored] = paris.state()["sites"]
    assert (stored["signing_keys"], stored["paths"][0]["signing_keys"]) == ([KEY], [OTHER_KEY, KEY])
    for wrong in {**shop, "name": "new"}, {**shop, "signing_keys": [OTHER_KEY, "(hidden)"]}:
        assert "give it again" in apply(controller, path, [wrong]).stderr


def test_a_signing_key_can_come_from_a_variable(fakes, tmp_path, monkeypatch):
    site = {**SITE, "name": "shop", "paths": [{"prefix": "/a/", "signing_keys": ["${SHOP_KEY}"]}]}
    assert "set the variable ${SHOP_KEY}" in apply(fakes.controller, tmp_path / "f", [site]).stderr
    monkeypatch.setenv("SHOP_KEY", KEY)
    changes(apply(fakes.controller, tmp_path / "f", [site]))
    assert fakes.join("paris").state()["sites"][0]["paths"][0]["signing_keys"] == [KEY]


def test_apply_changes_all_or_nothing(fakes, tmp_path):
    controller, path = fakes.controller, tmp_path / "sites.json"
    shop, blog = {**SITE, "name": "shop"}, {**SITE, "name": "blog", "hosts": ["blog.test"]}
    before = output(controller, "export")
    for sites, words in [
        ([blog, {**shop, "origins": ["nowhere"]}], "site shop: origins:"),
        ([blog, {**shop, "hosts": ["blog.test"]}], 'belongs to site "blog"'),
        ([{**blog, "hosts": ["shop.test"]}], 'belongs to site "shop"'),
        ([blog, blog], "sites[1].name"), ([blog, SITE], "sites[1].name"), ([blog, 5], "sites[1]"),
        ({"blog": blog}, "as surrogatectl export writes it"),
    ]:
        result = apply(controller, path, sites)
        assert result.returncode == 1 and words in result.stderr
    path.write_text('{"sites": [], "prune": true}')
    assert controller.ctl("apply", path).returncode == 1
    assert changes(apply(controller, path, [blog], "--prune", "--dry-run")) == {
        "blog": ("added",), "shop": ("deleted",)}
    assert output(controller, "export") == before and controller.get("/purges")["purges"] == []

    assert changes(apply(controller, path, [blog])) == {"blog": ("added",)}
    traded = [{**shop, "hosts": blog["hosts"]}, {**blog, "hosts": shop["hosts"]}]
    assert set(changes(apply(controller, path, traded)).values()) == {("changed", "hosts")}
    assert changes(apply(controller, path, [blog], "--prune"))["shop"] == ("deleted",)
    assert [site["name"] for site in controller.get("/sites")["sites"]] == ["blog"]
    assert controller.get("/purges/1")["site"] == "shop"
    assert controller.get("/audit")["records"][0]["detail"] == "blog changed, shop deleted"


def test_a_pruned_site_is_purged_from_real_surrogates(fleet, origin, tmp_path):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"a")
    paris.get("/a")
    paris.await_metric("dynamic_objects", 1)
    changes(apply(fleet.controller, tmp_path / "sites.json", [], "--prune"))
    paris.await_metric("dynamic_objects", 0)


def test_bash_completes_verbs_options_and_names(fakes):
    fakes.join("paris")
    script = run("surrogatectl", "completion").stdout
    start = (f"surrogatectl --controller {fakes.controller.url} "
             f"--token-file {fakes.controller.admin_token_file} ")

    def offered(line):
        return subprocess.run(
            ["bash", "-c", script + 'PATH=$2; COMP_LINE=$1; COMP_POINT=${#1}; _surrogatectl; '
             'echo "${COMPREPLY[@]}"', "bash", start + line, BIN],
            capture_output=True, text=True, check=True).stdout.split()

    expected = {
        "sta": ["status", "statements"], "surrogates d": ["delete", "drain"],
        "surrogates drain ": ["paris"], "purge ": ["shop"], "purge shop ": [],
        "objects ": ["list", "put", "add", "forget", "shop"], "place --dr": ["--dry-run"],
        "rtt --dr": [], "place --algorithm greedy-g": ["greedy-global"], "apply ": [],
        "sites set ": ["shop"], "sites rollback s": ["shop"], "sites set shop --un": ["--unset"],
        "accounts --site s": ["shop"], "--json accounts --by t": ["time"], "nonsense x": [],
    }
    assert {line: offered(line) for line in expected} == expected
    fakes.controller.daemon.stop()
    assert offered("purge ") == []
