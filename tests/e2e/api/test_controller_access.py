"""Who reaches which route: every route, with every kind of credential."""

import re
import socket

import pytest

from harness.certificates import make_certificate
from harness.credentials import make_identity
from harness.fake_fleet import SITE, FakeFleet
from harness.process import PATIENCE, ROOT

OPERATORS = {"admin", "read", "purge"}
EVERYONE = OPERATORS | {"none", "garbage", "shortened", "revoked", "revoked join", "join",
                        "another's join", "own", "another's", "removed"}
ADMIN, READERS, MEMBER = {"admin"}, {"admin", "read"}, {"own"}

# Kept apart from the table that it checks. A new route needs a line here. test_tenants.py has
# the role "edit", and the read tokens for some sites.
REACHED_BY = {
    "GET /healthz": EVERYONE,
    "GET /readyz": EVERYONE,
    "GET /metrics": READERS,
    "GET /": EVERYONE,
    "GET /dashboard/{file}": EVERYONE,
    "GET /ca.pem": EVERYONE,
    "GET /api/v1/openapi.json": READERS,
    "GET /api/v1/status": READERS,
    "GET /api/v1/top": READERS,
    "GET /api/v1/top-clients": READERS,
    "GET /api/v1/logs": READERS,
    "GET /api/v1/explain": READERS,
    "POST /api/v1/apply": ADMIN,
    "GET /api/v1/sites": READERS,
    "GET /api/v1/sites/{name}": READERS,
    "PUT /api/v1/sites/{name}": ADMIN,
    "PATCH /api/v1/sites/{name}": ADMIN,
    "DELETE /api/v1/sites/{name}": ADMIN,
    "GET /api/v1/acme": READERS,
    "POST /api/v1/acme/replace-key": ADMIN,
    "GET /api/v1/sites/{name}/acme": READERS,
    "POST /api/v1/sites/{name}/acme/renew": ADMIN,
    "GET /api/v1/sites/{name}/rules": READERS,
    "POST /api/v1/sites/{name}/preview": ADMIN,
    "GET /api/v1/presets": READERS,
    "GET /api/v1/sites/{name}/versions": READERS,
    "GET /api/v1/sites/{name}/diff": READERS,
    "POST /api/v1/sites/{name}/rollback": ADMIN,
    "GET /api/v1/sites/{name}/objects": READERS,
    "PUT /api/v1/sites/{name}/objects": ADMIN,
    "POST /api/v1/sites/{name}/objects": ADMIN,
    "DELETE /api/v1/sites/{name}/objects": ADMIN,
    "GET /api/v1/sites/{name}/holders": READERS,
    "GET /api/v1/sites/{name}/pins": READERS,
    "POST /api/v1/sites/{name}/pins": ADMIN,
    "DELETE /api/v1/sites/{name}/pins": ADMIN,
    "GET /api/v1/sites/{name}/certificate": READERS,
    "PUT /api/v1/sites/{name}/certificate": ADMIN,
    "DELETE /api/v1/sites/{name}/certificate": ADMIN,
    "GET /api/v1/surrogates": READERS,
    "GET /api/v1/surrogates/{name}": READERS,
    "DELETE /api/v1/surrogates/{name}": ADMIN,
    "POST /api/v1/surrogates/{name}/drain": ADMIN,
    "DELETE /api/v1/surrogates/{name}/drain": ADMIN,
    "GET /api/v1/routing": READERS,
    "PUT /api/v1/routing": ADMIN,
    "GET /api/v1/rtt": READERS,
    "GET /api/v1/accounts": READERS,
    "GET /api/v1/pricing": READERS,
    "PUT /api/v1/pricing": ADMIN,
    "GET /api/v1/statements": READERS,
    "GET /api/v1/statements.csv": READERS,
    "GET /api/v1/utility": READERS,
    "GET /api/v1/algorithm": READERS,
    "PUT /api/v1/algorithm": ADMIN,
    "DELETE /api/v1/algorithm": ADMIN,
    "GET /api/v1/placements": READERS,
    "POST /api/v1/placements": ADMIN,
    "GET /api/v1/placements/{id}": READERS,
    "GET /api/v1/placements/{id}/objects": READERS,
    "GET /api/v1/prefetches": READERS,
    "POST /api/v1/prefetches": ADMIN,
    "GET /api/v1/prefetches/{id}": READERS,
    "DELETE /api/v1/prefetches/{id}": ADMIN,
    "GET /api/v1/purges": OPERATORS,
    "POST /api/v1/purges": {"admin", "purge"},
    "GET /api/v1/purges/{id}": OPERATORS,
    "GET /api/v1/whoami": OPERATORS,
    "GET /api/v1/tokens": ADMIN,
    "POST /api/v1/tokens": ADMIN,
    "DELETE /api/v1/tokens/{name}": ADMIN,
    "GET /api/v1/ca": READERS,
    "POST /api/v1/ca/retire": ADMIN,
    "POST /api/v1/ca/replace": ADMIN,
    "GET /api/v1/audit": ADMIN,
    "POST /api/v1/backup": ADMIN,
    "POST /fleet/v1/join": {"join"},
    "POST /fleet/v1/report": MEMBER,
    "POST /fleet/v1/state": MEMBER,
    "POST /fleet/v1/answers": MEMBER,
    "POST /fleet/v1/purges": MEMBER,
    "POST /fleet/v1/purge": MEMBER,
    "GET /fleet/v1/manifest": MEMBER,
    "GET /fleet/v1/costs": MEMBER,
}


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def refusal_for(route, holder):
    if " /fleet" not in route:
        return 403 if holder in OPERATORS else 401
    namesake = "another's join" if route.endswith("/join") else "another's"
    return {namesake: 403, "removed": 410}.get(holder, 401)


def gather_credentials(fleet):
    controller = fleet.controller
    paris, london, tokyo = map(fleet.join, ("paris", "london", "tokyo"))
    held = {
        "none": None, "garbage": "wrong", "shortened": controller.admin_token[:-1],
        "admin": controller.admin_token, "join": controller.join_token,
        "read": controller.make_token("reader", "read"),
        "purge": controller.make_token("purger", "purge", site="shop"),
        "revoked": controller.make_token("former", "admin"),
        "revoked join": controller.make_token("used", "join"),
        "another's join": controller.make_token("bound", "join", surrogate="london"),
        "own": paris.identity.credential, "another's": london.identity.credential,
        "removed": tokyo.identity.credential,
    }
    for path in ("/tokens/former", "/tokens/used", "/surrogates/tokyo"):
        controller.delete(path)
    return held


def test_the_walk_misses_no_route(fleet):
    source = (ROOT / "controller/api/routes/routes.c").read_text()
    prefixes = {"": "", "API_PREFIX": "/api/v1", "FLEET_PREFIX": "/fleet/v1"}
    rows = re.findall(r'\{"([A-Z]+)",\s*(\w*)\s*"([^"]+)"', source)
    assert len(rows) == len(re.findall(r"^    \{(?!0\})", source.split("routes[] =")[1], re.M))
    assert sorted(f"{method} {prefixes[prefix]}{path}" for method, prefix, path in rows) == sorted(
        REACHED_BY)
    documented = {f"{method.upper()} {path}": set(operation["x-roles"]) - {"edit"}
                  for path, operations in fleet.controller.get("/openapi.json")["paths"].items()
                  for method, operation in operations.items()}
    assert documented == {route: {"anyone"} if holders == EVERYONE else holders
                          for route, holders in REACHED_BY.items() if " /fleet" not in route}


def test_each_route_refuses_each_credential_that_should_not_reach_it(fleet):
    held = gather_credentials(fleet)
    assert held.keys() == EVERYONE
    for route, holders in REACHED_BY.items():
        method, path = route.split()
        # Nothing has this name, so the calls that get through destroy nothing.
        target = path.format(name="nothing", id=99, file="nothing")
        target += ("?name=paris" if "/fleet" in path else "")
        for holder, token in held.items():
            for verb in (method, "HEAD") if method == "GET" else (method,):
                reply = fleet.controller.request(verb, target, {}, token)
                if holder in holders or (path, holder) == ("/metrics", "none"):  # on loopback
                    assert reply.status in ((204,) if route == "DELETE /api/v1/algorithm"
                                            else (200, 202, 400, 404)), (verb, path, holder)
                else:
                    assert reply.status == refusal_for(route, holder), (verb, path, holder)
                assert (reply.headers["WWW-Authenticate"] == "Bearer") == (reply.status == 401)


def test_a_path_is_judged_as_it_is_routed_and_strangers_learn_no_routes(fleet):
    controller = fleet.controller
    for target in ("/%61pi/v1/sites", "/api/v1/no-such-route", "/fleet/v1/no-such-route"):
        assert controller.request("GET", target).status == 401
    for target in ("//api/v1/sites", "/healthz/../api/v1/sites"):
        assert controller.request("GET", target).status == 404
    paris = fleet.join("paris")
    assert paris.request("GET", "/state").status == 405


def test_a_token_is_shown_once_listed_and_revoked_at_once(fleet):
    controller = fleet.controller
    made = controller.post("/tokens", {"name": "ci", "role": "read"})
    token = made.pop("token")
    assert token.rsplit(".", 1)[0] == controller.admin_token.rsplit(".", 1)[0]
    first = controller.get("/tokens?limit=2")
    assert [row["name"] for row in first["tokens"]] == ["admin.token", "ci"]
    assert first["tokens"][1] == made
    [last] = controller.get(f"/tokens?after={first['next']}")["tokens"]
    assert (last["name"], last["role"]) == ("join.token", "join")
    controller.daemon.restart()
    assert controller.request("GET", "/api/v1/sites", token=token).status == 200
    controller.delete("/tokens/ci")
    assert controller.request("GET", "/api/v1/sites", token=token).status == 401
    controller.refusal(404, "DELETE", "/tokens/ci")


def test_a_call_whose_token_is_revoked_before_its_body_arrives_does_nothing(fleet):
    controller = fleet.controller
    token = controller.make_token("slow", "admin")
    with socket.create_connection(("127.0.0.1", controller.port), PATIENCE) as connection:
        connection.sendall(
            "DELETE /api/v1/sites/shop HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n"
            f"Expect: 100-continue\r\nAuthorization: Bearer {token}\r\n\r\n".encode())
        replies = connection.makefile("rb")
        assert replies.readline().startswith(b"HTTP/1.1 100") and replies.readline() == b"\r\n"
        controller.delete("/tokens/slow")
        connection.sendall(b"{}")
        assert replies.readline().startswith(b"HTTP/1.1 401")
    assert controller.get("/sites/shop")["name"] == "shop"


def test_a_bad_request_for_a_token_is_explained(fleet):
    for status, request, words in [
        (400, {"role": "surrogate"}, "role:"), (400, {"role": "purge"}, "site:"),
        (400, {"role": "read", "site": "shop"}, "site:"),
        (400, {"role": "admin", "surrogate": "paris"}, "surrogate:"),
        (404, {"role": "purge", "site": "blog"}, '"blog"'),
        (409, {"role": "read", "name": "admin.token"}, "revoke it first"),
    ]:
        body = {"name": "a", **request}
        assert words in fleet.controller.refusal(status, "POST", "/tokens", body)
    assert len(fleet.controller.get("/tokens")["tokens"]) == 2


def test_a_purge_token_outlives_a_change_of_its_site_and_not_its_end(fleet):
    controller = fleet.controller
    token = controller.make_token("ci", "purge", site="shop")
    controller.put("/sites/shop", {**SITE, "hosts": ["store.test"]})
    assert controller.request("GET", "/api/v1/sites", token=token).status == 403
    controller.delete("/sites/shop")
    controller.put("/sites/shop", SITE)
    assert controller.request("GET", "/api/v1/sites", token=token).status == 401


def test_revoking_the_token_of_a_file_writes_a_new_one_there(fleet):
    controller = fleet.controller
    paris = fleet.join("paris")
    controller.delete("/tokens/join.token")
    controller.delete("/tokens/admin.token")
    for _ in range(2):
        controller.refusal(401, "GET", "/sites")
        assert controller.join("oslo", make_identity()).status == 401
        assert controller.ctl("sites").returncode == 0
        paris.report()
        controller.daemon.restart()
    controller.read_tokens()
    assert controller.join("oslo", make_identity()).status == 200


def test_an_operator_may_write_the_token_files(fleet):
    controller = fleet.controller
    earlier = controller.admin_token
    controller.admin_token_file.write_text("open-sesame\n")
    controller.join_token_file.write_text(f"sgt1.{'0' * 64}.elsewhere\n")
    controller.daemon.restart()
    controller.read_tokens()
    assert len(controller.get("/tokens")["tokens"]) == 2
    assert controller.join("paris", make_identity()).status == 200
    assert controller.request("GET", "/api/v1/sites", token=earlier).status == 401
    assert "join.token names another fleet's authority" in controller.daemon.log


def test_no_secret_shows_in_the_log_or_in_a_get_and_no_token_in_the_database(fleet, tmp_path):
    controller = fleet.controller
    held = gather_credentials(fleet)
    site = make_certificate(tmp_path / "shop")
    site_key = site.key.read_text()
    # People paste the key into the chain's file too.
    upload = {"certificate": site.path.read_text() + site_key, "key": site_key}
    controller.put("/sites/shop", {**SITE, "signing_keys": ["open-sesame-0123456789abcdef"]})
    controller.put("/sites/shop/certificate", upload)
    controller.refusal(400, "PUT", "/sites/shop/certificate", {**upload, "certificate": site_key})
    paris = fleet.surrogates[0]
    controller.join("oslo", paris.identity)
    controller.request("DELETE", f"/api/v1/tokens/{held['admin']}", token=held["read"])
    for token in held.values():
        controller.request("POST", "/fleet/v1/report?name=oslo", {}, token)
    fleet.list_objects({"/a": 1})
    controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 1}]})

    shown = controller.daemon.log.encode()
    for route in REACHED_BY:
        method, path = route.split()
        if method == "GET":
            target = path.format(name="paris" if "surrogates" in path else "shop", id=1,
                                 file="app.js")
            query, token = ("?name=paris", held["own"]) if "/fleet" in path else ("", held["admin"])
            shown += controller.request("GET", target + query, token=token).body
    assert b"putCertificate" in shown and b"shop.test" in shown and b'"replicas"' in shown
    tokens = [token[-60:] for token in held.values() if token and len(token) > 60]
    for secret in [*tokens, "PRIVATE KEY", site_key.splitlines()[2], "open-sesame"]:
        assert secret.encode() not in shown
    stored = controller.stored_bytes()
    assert b"purger" in stored and not [token for token in tokens if token.encode() in stored]
