"""surrogatectl's verbs that change a site, and those for its versions."""

import json
import os
import pty
import re
import shlex
import subprocess

import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.process import BIN, PATIENCE, wait_until
from test_ctl import output, rows

SHOP = "/sites/shop"
KEY = "sesame-first-01234"
PAID = {"prefix": "/paid/", "signing_keys": [KEY]}
PUT = ["sites", "put", "shop", "--host", SITE["hosts"][0], "--origin", SITE["origins"][0]]


@pytest.fixture
def fakes(processes):
    """The site is at version 2."""
    with FakeFleet(processes) as fleet:
        fleet.start().put(SHOP, {**SITE, "force_ttl": "1h", "paths": [PAID]})
        yield fleet


@pytest.fixture
def controller(fakes):
    return fakes.controller


def test_set_changes_only_what_is_named_and_says_what(fakes, controller, tmp_path):
    before = controller.get(SHOP)
    assert output(controller, "sites", "set", "shop", "compress=no", "--default-ttl", "5m", "--set",
                  "query_exclude=a, b", "--unset", "force_ttl", "--host", "c.test") == (
        "Site shop is now at version 3.\n"
        "~ hosts: 1 added, 1 removed\n    - shop.test\n    + c.test\n"
        "~ default_ttl: 0s -> 5m\n- force_ttl: 1h\n+ compress: false\n+ query_exclude: [a, b]\n")
    assert output(controller, "sites", "set", "shop", "compress=no").startswith("Nothing changed")
    (tmp_path / "patch").write_text('{"compress": null, "slices": false}')
    del before["force_ttl"]
    assert json.loads(output(controller, "sites", "set", "shop", "--file", tmp_path / "patch",
                             "--json")) == {**before, "hosts": ["c.test"], "default_ttl": "5m",
                                            "query_exclude": ["a", "b"], "slices": False}
    assert fakes.join("paris").state()["sites"][0]["paths"] == [PAID]
    done = controller.ctl("sites", "set", "shop", "--unset", "paths")
    assert done.stderr == "Warning: paths[/paid/]: the protection by signing_keys is removed.\n"


def test_a_wrong_command_changes_nothing(controller):
    for line, status, words in [
        ("set shop", 2, "KEY=VALUE"), ("set shop compress", 2, "KEY=VALUE"),
        ("set shop compres=no", 2, '"compress"'), ("set shop --unset a=b", 2, "without a value"),
        ("set shop compress=no --unset compress", 2, "also sets"),
        ("set shop compress=no --unset force_tll", 1, "no such key"),
        ("set shop --unset paths.a", 1, "sites edit"), ("set shop --unset hosts", 1, "hosts:"),
        ("set blog compress=no", 1, "no site"), ("diff shop x", 2, "FROM"),
        ("diff shop 1 9", 1, "the newest is 2"), ("rollback shop 0", 2, "VERSION"),
        ("rollback blog", 1, "no site"), ("show shop --at-version x", 2, "--at-version"),
        ("edit shop --file -", 2, "--file"), ("set shop bypass=yes --if-version x", 2, "number"),
        *((f"{line} --if-version 1", 1, "is now at version 2") for line in (
            "set shop bypass=yes", " ".join(PUT[1:]), "rollback shop 1", "delete shop")),
    ]:
        done = controller.ctl("sites", *line.split())
        assert (done.returncode, done.stdout) == (status, "") and words in done.stderr, line
    assert len(controller.get(f"{SHOP}/versions")["versions"]) == 2
    output(controller, "sites", "delete", "shop", "--if-version", "2")


def test_put_says_what_it_removes_and_a_rollback_shuts_the_door_again(fleet, origin):
    controller, paris = fleet.controller, fleet.add("paris")
    origin.serve("/paid/a", b"a")
    controller.patch(SHOP, {"paths": [PAID], "default_ttl": "1m"})
    wait_until(lambda: paris.get("/paid/a").status == 403)
    done = controller.ctl("sites", "put", "shop", "--host", "shop.test", "--origin", origin.url,
                          "--set", "force_ttl=1h")
    assert (done.returncode, done.stdout) == (0, output(controller, "sites", "show", "shop"))
    assert done.stderr.splitlines()[2:-1] == [
        "~ default_ttl: 1m -> 0s", "- paths[/paid/]: {prefix: /paid/, signing_keys: [(hidden)]}",
        "Warning: paths[/paid/]: the protection by signing_keys is removed.",
        "To undo it: surrogatectl sites rollback shop 2"]
    wait_until(lambda: paris.get("/paid/a").status == 200)
    assert "+ paths[/paid/]" in output(controller, "sites", "rollback", "shop", "2")
    wait_until(lambda: paris.get("/paid/a").status == 403)


def test_what_show_gives_can_be_put_with_its_secrets_and_without_a_word(fakes, tmp_path):
    controller, saved = fakes.controller, tmp_path / "shop.json"
    saved.write_text(output(controller, "sites", "show", "shop", "--json").replace(
        '"name": "shop",', ""))
    done = controller.ctl("sites", "put", "shop", "--file", saved, "--default-ttl", "1m", "--json")
    assert (json.loads(done.stdout), done.stderr) == (controller.get(SHOP), "")
    assert fakes.join("paris").state()["sites"][0]["paths"] == [PAID]
    assert "give it again" in controller.ctl("sites", "put", "blog", "--file", saved, "--host",
                                             "blog.test").stderr


def test_apply_warns_too_and_already_in_a_dry_run(controller, tmp_path):
    (tmp_path / "sites").write_text(json.dumps({"sites": [{**SITE, "name": "shop"}]}))
    assert controller.ctl("apply", tmp_path / "sites", "--dry-run").stderr == (
        "Warning: site shop: paths[/paid/]: the protection by signing_keys is removed.\n")


def test_versions_are_listed_compared_and_gone_back_to(controller):
    signed = controller.get(SHOP)
    controller.patch(SHOP, {"add_headers": ["X: \u202e"]})
    assert [[row[0], row[2]] for row in rows(output(controller, "sites", "versions", "shop"))] == [
        ["VERSION", "TOKEN"], ["3", "admin.token"], ["2", "admin.token"], ["1", "admin.token"]]
    assert output(controller, "sites", "diff", "shop") == (
        "Site shop, from version 2 to 3:\n+ add_headers: [X: \\xe2\\x80\\xae]\n")
    assert "Warning: paths[/paid/]" in output(controller, "sites", "diff", "shop", "2", "1")
    assert json.loads(output(controller, "sites", "show", "shop", "--at-version", "2",
                             "--json")) == signed
    assert "version 4" in output(controller, "sites", "rollback", "shop")
    assert "are the same" in output(controller, "sites", "diff", "shop", "2")
    output(controller, "sites", "delete", "shop")
    assert "is back, as version 5" in output(controller, "sites", "rollback", "shop")
    assert controller.get(SHOP) == signed
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    assert "no earlier version" in controller.ctl("sites", "rollback", "blog").stderr


@pytest.fixture
def drafts(tmp_path):
    (tmp_path / "my drafts").mkdir()
    return tmp_path / "my drafts"


def edit(controller, drafts, editor, *options):
    return controller.ctl("sites", "edit", "shop", *options,
                          env={"VISUAL": "", "EDITOR": editor, "TMPDIR": str(drafts)})


def resume(controller, drafts, refused, editor):
    """Runs the command that the refusal has proposed."""
    assert (refused.returncode, refused.stdout) == (1, "")
    options = shlex.split(re.search(r"surrogatectl sites edit shop (.*)", refused.stderr)[1])
    return edit(controller, drafts, editor, *options)


def test_an_edit_is_stored_with_the_secrets_that_it_never_saw(fakes, controller, drafts):
    assert "Nothing changed" in edit(controller, drafts, "true").stdout
    assert "sesame" not in edit(controller, drafts, "cat").stdout
    assert edit(controller, drafts, "stat -c %a").stdout.startswith("600\n")
    assert edit(controller, drafts, "false").returncode == 1
    done = edit(controller, drafts, """sed -i -e /force_ttl/d -e 's/"prefix"/"bypass": true, &/'""")
    assert done.stdout.splitlines()[1:] == ["- force_ttl: 1h", "+ paths[/paid/].bypass: true"]
    assert fakes.join("paris").state()["sites"][0]["paths"] == [{**PAID, "bypass": True}]
    assert list(drafts.iterdir()) == []


@pytest.mark.parametrize("editor, words", [
    ("sed -i s/1h/soon/", "force_ttl:"), ("""sed -i 's/"1h"/soon/'""", "is not JSON"),
    ('f() { sed -i s/1h/soon/ "$1"; false; }; f', "the editor")])
def test_an_edit_that_fails_is_kept_and_can_be_mended(controller, drafts, editor, words):
    refused = edit(controller, drafts, editor)
    [draft] = drafts.iterdir()
    assert words in refused.stderr and "soon" in draft.read_text()
    assert resume(controller, drafts, refused, """sed -i -E 's/"?soon"?/"2h"/'""").returncode == 0
    assert controller.get(SHOP)["force_ttl"] == "2h"


def command_line(controller, *arguments):
    return [str(word) for word in (BIN / "surrogatectl", "--controller", controller.url,
                                   "--token-file", controller.admin_token_file, *arguments)]


def test_an_edit_overwrites_nobodys_change_and_loses_neither(controller, drafts):
    rival = shlex.join(command_line(controller, "sites", "set", "shop", "compress=no"))
    refused = edit(controller, drafts, f"{rival} >/dev/null; sed -i s/1h/2h/")
    assert "+ compress: false" in refused.stderr and "is now at version 3" in refused.stderr
    assert controller.get(SHOP)["force_ttl"] == "1h" and len(list(drafts.iterdir())) == 1
    assert resume(controller, drafts, refused, "true").stdout == (
        "Site shop is now at version 4.\n~ force_ttl: 1h -> 2h\n")


def test_at_a_terminal_a_refused_edit_is_opened_again(controller, drafts):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"\n")
    done = subprocess.run(
        command_line(controller, "sites", "edit", "shop"), stdin=terminal, stderr=terminal,
        stdout=subprocess.PIPE, timeout=2 * PATIENCE, env={
            **os.environ, "TMPDIR": str(drafts), "EDITOR": "false",
            "VISUAL": "sed -i -e s/soon/2h/ -e s/1h/soon/"})
    os.close(terminal)
    os.close(keyboard)
    assert done.returncode == 0 and controller.get(SHOP)["force_ttl"] == "2h"


def test_dotted_keys_reach_into_objects_and_keep_their_other_keys(fakes, controller, tmp_path):
    s3 = {"region": "eu-1", "access_key": "AKID", "secret_key": KEY}
    (tmp_path / "site").write_text(json.dumps({**SITE, "s3": s3, "status_ttl": {"404": "1s"}}))
    output(controller, "sites", "put", "shop", "--file", tmp_path / "site", "--set", "s3.region=a")
    assert output(controller, "sites", "set", "shop", "s3.secret_key=sesame-2", "status_ttl.410=1m",
                  "--unset", "status_ttl.404", 'rules=[{"name": "all", "deny": 403}]') == (
        "Site shop is now at version 4.\n~ s3.secret_key: the secret changed\n"
        "- status_ttl.404: 1s\n+ status_ttl.410: 1m\n+ rules[all]: {name: all, deny: 403}\n")
    assert fakes.join("paris").state()["sites"][0]["s3"] == {
        **s3, "region": "a", "secret_key": "sesame-2"}


def test_apply_takes_the_secrets_of_rules_and_pools_from_variables(fakes, tmp_path):
    def site(secret):
        return {**SITE, "name": "shop", "rules": [{"name": "all", "signing_keys": [secret]}],
                "pools": {"files": {"origins": SITE["origins"], "s3": {
                    "region": "eu-1", "access_key": "AKID", "secret_key": secret}}}}

    (tmp_path / "sites").write_text(json.dumps({"sites": [site("${THE_SECRET_OF_THE_SHOP}")]}))
    assert "set the variable" in fakes.controller.ctl("apply", tmp_path / "sites").stderr
    fakes.controller.ctl("apply", tmp_path / "sites", env={"THE_SECRET_OF_THE_SHOP": KEY})
    assert fakes.join("paris").state()["sites"][0].items() >= site(KEY).items()


def blocklist(name, first_byte, count=100_000):
    return {"name": name, "deny": 403, "if": {"client": [
        f"{first_byte}.{100 + (n >> 16)}.{n >> 8 & 255}.{n & 255}/32" for n in range(count)]}}


def test_long_lists_of_cidrs_reach_a_surrogate_and_are_summed_up(fleet, origin, tmp_path):
    controller, paris, path = fleet.controller, fleet.add("paris"), tmp_path / "shop.json"
    origin.serve("/a", b"a")
    rules = [blocklist("spam", 10, 1000), blocklist("local", 127)]
    rules[1]["if"]["client"][-1] = "127.0.0.1/32"
    path.write_text(json.dumps({**fleet.site, "rules": rules}))
    output(controller, "sites", "put", "shop", "--file", path)
    wait_until(lambda: paris.get("/a").status == 403)
    path.write_text(json.dumps({"rules": [rules[0], blocklist("local", 127, 20)]}))
    assert output(controller, "sites", "set", "shop", "--file", path).splitlines()[1::9] == [
        "~ rules[local].if.client: 0 added, 99980 removed", "    - and 99972 more"]
    wait_until(lambda: paris.get("/a").status == 200)
