"""Rules under a controller: pushes, purges, peers, and what is refused or kept secret."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.controller import Controller
from harness.fake_fleet import FakeFleet
from harness.fleet import pair, seed
from harness.process import run, wait_until
from harness.rules import echo, user_line
from harness.status import await_no_problem, await_problem, problems

SITE = {"hosts": ["shop.test"], "origins": ["http://127.0.0.1:9"]}
BETA = {"Cookie": "beta=1"}


def test_a_push_brings_the_plain_variant_and_follows_a_changed_rule(fleet, origin):
    echo(origin)

    def rules(folder):
        return [{"rewrite": f"/{folder}{{path}}"},
                {"if": {"cookie": {"beta": ["1"]}}, "rewrite": "/beta{path}"},
                {"unless": {"client": ["127.0.0.1"]}, "deny": 403}]

    fleet.configure(rules=rules("one"))
    paris = fleet.add("paris")
    fleet.settle()
    paris.get("/a", BETA)
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 11}]})
    for folder in "one", "two":
        fleet.configure(rules=rules(folder))
        wait_until(lambda: origin.count(f"/{folder}/a") and fleet.holders("/a") == {
            "paris": "static"}, "the push")
        reply = paris.get("/a")
        assert (reply.body.decode(), reply.cache_status) == (f"main /{folder}/a",
                                                             "hit; detail=static")
        assert paris.metric("static_objects") == 1
    assert paris.get("/a", BETA).cache_status == "hit; detail=dynamic"


def test_push_false_keeps_listed_and_requested_objects_out_of_placements(fleet, origin):
    echo(origin)
    fleet.configure(rules=[{"if": {"path": ["/live/*"]}, "push": False}])
    paris = fleet.add("paris")
    fleet.settle()
    paris.get("/live/asked")
    fleet.list_objects({"/live/listed": 100, "/other": 1})
    fleet.place()
    assert [fleet.holders(path) for path in ("/live/asked", "/live/listed", "/other")] == [
        {"paris": "dynamic"}, {}, {"paris": "static"}]


def test_a_peer_gives_only_the_variant_asked_for_and_a_purge_covers_all(fleet, origin):
    echo(origin, fields=["Surrogate-Peer-Variant"])
    fleet.configure(rules=[{"if": {"cookie": {"beta": ["1"]}}, "rewrite": "/beta"}])
    london, paris = pair(fleet)
    seed(london, paris, "/a")
    london.get("/b", BETA)
    paris.await_metric("peer_copies", 2)
    for path, headers, body, source in [
        ("/a", BETA, b"main /beta -", "origin"), ("/a", {}, b"main /a -", '"peer:london"'),
        ("/b", {"Surrogate-Peer-Variant": "0"}, b"main /b -", "origin"),
        ("/b", BETA, b"main /beta -", '"peer:london"'),
    ]:
        reply = paris.get(path, headers)
        assert (reply.body, reply.cache_status.rpartition("=")[2]) == (body, source)
    fleet.purge_all_through(paths=["/a"])
    assert not any(paris.get("/a", headers).is_hit for headers in (BETA, {}))


def test_a_purge_covers_a_fallback_that_only_some_requests_get(fleet, origin):
    fleet.configure(fallback="/index.html",
                    rules=[{"unless": {"header": {"Accept": ["text/html"]}}, "fallback": ""}])
    paris = fleet.add("paris")
    fleet.settle()
    for number, purge in enumerate([{"paths": ["/"]}, {"paths": ["/app/a"]}, {"prefix": "/app/"}]):
        body = origin.serve("/index.html", b"%d" % number)
        fleet.purge_all_through(**purge)
        assert paris.get("/app/a", {"Accept": "text/html"}).body == body


def test_a_surrogate_that_cannot_tell_countries_is_a_problem(fleet, knows_clients):
    fleet.configure(rules=[{"if": {"country": ["FR"]}, "deny": 451}])
    fleet.add("paris", *knows_clients), fleet.add("london")
    fleet.settle()
    await_problem(fleet.controller, "london does not know its clients' countries")
    fleet.configure()
    await_no_problem(fleet.controller)


def test_secrets_are_never_shown_and_an_applied_copy_keeps_them(processes):
    controller = Controller(processes)
    line = user_line("ann", "secret")
    s3 = {"region": "eu-1", "access_key": "id", "secret_key": "hush-s3"}
    controller.put("/sites/shop", {
        **SITE, "s3": s3, "pools": {"files": {"origins": SITE["origins"], "s3": s3}},
        "paths": [{"prefix": "/a/", "basic_auth": [line]}],
        "rules": [{"name": "a", "signing_keys": ["hush" * 4], "basic_auth": [line]},
                  {"request_headers": ["Authorization: Bearer hush", "X-Plain: 1",
                                       "X-Amz-Security-Token: hush", "X-Origin-Secret: hush"]}]})
    shown = controller.get("/sites/shop")
    assert "hush" not in str([shown, controller.get("/sites")]) and line[12:] not in str(shown)
    assert shown["rules"][0]["basic_auth"] == ["ann:(hidden)"]
    assert controller.post("/apply", {"sites": [shown]})["changes"][0]["change"] == "unchanged"
    shown["rules"][0]["name"] = "renamed"
    assert "give it again" in controller.refusal(400, "POST", "/apply", {"sites": [shown]})


def test_a_rule_without_a_name_never_gets_the_secret_of_another(fleet):
    rules = [{"if": {"path": [f"/{word}/*"]}, "signing_keys": [word * 16]} for word in "ab"]
    fleet.configure(rules=rules)
    paris = fleet.add("paris")
    shown = fleet.controller.get("/sites/shop")
    fleet.controller.post("/apply", {"sites": [{**shown, "rules": shown["rules"][1:]}]})
    wait_until(lambda: [site["rules"] for site in paris.saved("fleet.json").get("sites", [])] == [
        rules[1:]], "the second rule with its own key")


def test_a_released_surrogate_gets_the_sites_that_it_can_serve_safely(processes):
    with FakeFleet(processes) as fakes:
        controller = fakes.start()
        paris = fakes.join("paris")
        assert paris.state(is_released=True) == paris.state()
        for name, keys in {
            "tuned": {"hosts": ["tuned.test", "*.tuned.test"], "balance": "hash", "rules": [],
                      "paths": [{"prefix": "/a/", "bypass": True, "push": False}]},
            "ruled": {"rules": [{"deny": 403}]}, "wild": {"hosts": ["*.wild.test"]},
            "guarded": {"paths": [{"prefix": "/a/", "deny": 403}]},
            "below": {"origins": ["http://127.0.0.1:9/folder"]},
        }.items():
            controller.put(f"/sites/{name}", {**SITE, "hosts": [f"{name}.test"], **keys})
        old = paris.state(is_released=True)
        shop, tuned = old["sites"]
        assert shop == controller.get("/sites/shop")
        assert tuned == {**shop, **SITE, "name": "tuned", "hosts": ["tuned.test"],
                         "paths": [{"prefix": "/a/", "bypass": True}]}
        with ThreadPoolExecutor() as pool:
            poll = pool.submit(paris.state, old["version"], is_released=True)
            await_problem(controller, "paris is too old")
            assert not poll.done()
            controller.delete("/sites/tuned")
            assert poll.result()["sites"] == [shop]
        assert len(paris.state(poll.result()["version"])["sites"]) == 5
        assert not any("too old" in text for text in problems(controller))


WRONG_RULES = [
    ({"redirct": "/"}, 'redirct: not a key of a rule; the nearest is "redirect"'),
    ({"frobnicate": 1}, "frobnicate: not a key of a rule"),
    ({"path": ["/a"], "deny": 403}, 'path: is a condition, and belongs under "if" or "unless"'),
    ({"if": {"paths": ["/a"]}}, 'if: paths: not a key of a condition; the nearest is "path"'),
    ({"if": {"path": ["a/*"]}}, 'if: path: "a/*" must start with / or *'),
    ({"if": {"path": []}}, "if: path: must be a list of 1 to 1024 strings"),
    ({"if": {"path_regex": "(a"}}, "if: path_regex: missing closing parenthesis, at character 2"),
    ({"if": {"client": ["10.0.0.0/33"]}},
     'if: client: "10.0.0.0/33" is not a network, such as 10.0.0.0/8 or ::1'),
    ({"if": {"country": ["UK"]}}, "if: country: the code of the United Kingdom is GB"),
    ({"if": {"header": {"Host": ["a"]}}}, 'if: header: Host: use the condition "host" for that'),
    ({"unless": {}, "deny": 403},
     "unless: is empty, so it always holds and the rule would never apply"),
    ({"if": {"path": ["/a"]}}, 'has no action, such as "deny" or "pool"'),
    ({"pool": "asets"}, 'pool: the site has no pool "asets"; the nearest is "assets"'),
    ({"pool": "backend"}, 'pool: the site has no pool "backend"'),
    ({"rewrite": "/{1}"}, "rewrite: {1} needs that many groups in the rule's path_regex"),
    ({"rewrite": "/{pth}"}, "rewrite: {pth} is not a variable; the nearest is {path}"),
    ({"rewrite": "/a{target}?b"},
     "rewrite: {target} has a query of its own; use {path} before a question mark"),
    ({"redirect": "shop.test/a"}, "redirect: must start with https://, http:// or a slash"),
    ({"redirect": "/a\r\nX: y"},
     "redirect: cannot hold a space or a control; write a space as %20"),
    ({"redirect": "/a", "deny": 403}, "deny: only one of deny, redirect and respond can answer"),
    ({"deny": 200}, "deny: must be a status from 400 to 599, or false"),
    ({"rate_limit": "often"},
     'rate_limit: "often" must be a number of requests and a time, such as 100/1m'),
    ({"rate_limit": {"rate": "1/s", "by": "user"}},
     "rate_limit: by: must be client, header:NAME or cookie:NAME"),
    ({"basic_auth": ["ann:hunter2"]},
     'basic_auth: ann has no bcrypt hash; "htpasswd -nB ann" makes one'),
    ({"request_headers": ["Host: a"]},
     'request_headers: set the Host with "host_header" or "preserve_host"'),
    ({"error_pages": {"200": "a"}},
     "error_pages: 200: must be an error's status such as 502, or a class: 4xx or 5xx"),
    ({"cors": {"origins": ["https://*"], "credentials": True}},
     "cors: credentials: with any origin allowed, every website could read your users' responses; "
     "list the origins"),
]


def test_a_wrong_rule_is_refused_with_its_name_the_key_and_the_cause(processes):
    controller = Controller(processes)
    site = {**SITE, "pools": {"assets": {"origins": SITE["origins"]}}}
    for rule, message in WRONG_RULES:
        rules = [{"name": "fine", "bypass": True}, {"name": "mine", **rule}]
        assert controller.refusal(400, "PUT", "/sites/shop", {**site, "rules": rules}) == (
            f'rules[1] "mine": {message}')
    assert controller.get("/sites")["sites"] == []


@pytest.mark.parametrize("text, message", [
    ("[site shop rule a]\nif.pth = /a",
     ':5: if.pth: not a key of a condition; the nearest is "path"'),
    ("[site shop rule a]\nif.client = @/dev/null\ndeny = 403", "/dev/null"),
    ("[site shop rule a]\ndeny = 403\n[site shop rule a]\ndeny = 404", "another rule has it too"),
    ("[site shop pool a]\nbalance = hash", "site shop: pools: a: origins: is missing"),
    ("s3.region = eu-1", "site shop: s3: access_key: is missing"),
    ("[site shop rule a]\nif.country = DE\ndeny = 403", "give --geoip"),
])
def test_a_wrong_settings_file_is_refused(tmp_path, text, message):
    (tmp_path / "conf").write_text(f"[site shop]\nhosts = shop.test\norigins = http://a\n{text}\n")
    result = run("surrogated", "--check", "--config", tmp_path / "conf")
    assert result.returncode != 0 and message in result.stderr
