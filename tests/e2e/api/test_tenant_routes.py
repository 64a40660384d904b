"""Every route, called with a customer's tokens beside another customer, whose all is "zebra"."""

from urllib.parse import urlencode

import pytest

from harness.certificates import make_certificate
from harness.process import wait_until
from harness.status import await_problem
from harness.tenant import make_tenant

MARK = "zebra"

# Kept apart from the table that it checks. A new route needs its operationId in one of the four.
OPEN = set("getHealth getReadiness getDashboard getDashboardFile getAuthority".split())
READS = set("""
    getOpenApi getWhoami getStatus listTopObjects explainUrl listSites getSite getSiteRules
    listSiteVersions diffSiteVersions listObjects getHolders listPins getCertificate getAcme
    getAccounts listStatements listStatementsAsCsv getUtility
    listPrefetches getPrefetch listPurges getPurge listPresets searchLogs listTopClients
    """.split())
EDITS = set("""
    putSite patchSite rollBackSite applySites putObjects addObjects forgetObjects addPins deletePin
    putCertificate deleteCertificate renewCertificates createPrefetch cancelPrefetch createPurge
    previewSite
    """.split())
CLOSED = set("""
    getMetrics deleteSite getAcmeAccount replaceAcmeKey listSurrogates getSurrogate deleteSurrogate
    drainSurrogate undrainSurrogate getRouting putRouting getRtt getPricing putPricing
    listPlacements createPlacement getPlacement listPlacedObjects listTokens createToken revokeToken
    getCa replaceCa retireCa listAudit createBackup getAlgorithm putAlgorithm deleteAlgorithm
    """.split())

# What a call on the token's own site comes to, if it is not a success.
OWN_STATUS = {"cancelPrefetch": 409, "renewCertificates": 409}
RECORD_OF = {"shop": 1, MARK: 2, "nothing": 99}


class Customers:
    def __init__(self, fleet, origin, folder):
        self.origin, self.admin = origin, fleet.controller
        self.certificate = make_certificate(folder / "shop")
        self.paris = fleet.add("paris")
        self.admin.put(f"/sites/{MARK}", {"hosts": [f"{MARK}.test"], "origins": [origin.url]})
        self.admin.put("/pricing", {"sites": {MARK: {"customer": MARK}}})
        self.admin.put_certificate("shop", self.certificate)
        self.admin.put_certificate(MARK, make_certificate(folder / MARK, f"DNS:{MARK}.test"))
        make_tenant(self.admin, MARK, "edit", [MARK])
        wait_until(lambda: len(self.paris.saved("fleet.json").get("sites", [])) == 2)
        for site, requests in ("shop", 2), (MARK, 5):
            self.use(site, requests)
        origin.script(f"/{MARK}/broken")(lambda request: request.hang_up())
        self.paris.request(f"/{MARK}/broken", {"Host": f"{MARK}.test"})
        await_problem(self.admin, f"origin of site {MARK}")
        wait_until(lambda: self.admin.get("/accounts")["total"]["requests"] == 8)
        wait_until(lambda: len(self.admin.get("/top")["objects"]) == 2)
        self.tenants = {role: make_tenant(self.admin, role, role, ["shop"])
                        for role in ("read", "edit")}
        self.operations = {
            operation["operationId"]: (method.upper(), path, operation)
            for path, methods in self.admin.get("/openapi.json")["paths"].items()
            for method, operation in methods.items()}

    def use(self, site, requests):
        path = f"/{site}/a"
        self.origin.serve(path, b"body")
        for _ in range(requests):
            assert self.paris.request(path, {"Host": f"{site}.test"}).status == 200
        self.admin.post("/purges", {"site": site, "paths": [f"/{site}/old"]})
        self.admin.post(f"/sites/{site}/pins", {"objects": [{"path": path}]})
        number = self.admin.post("/prefetches", {"site": site, "paths": [path]})["id"]
        wait_until(lambda: self.admin.get(f"/prefetches/{number}")["state"] == "complete")

    def body(self, name, site):
        definition = {"hosts": [f"{site}.test"], "origins": [self.origin.url]}
        objects = {"objects": [{"path": f"/{site}/a"}]}
        return {
            "putSite": definition, "patchSite": {"default_ttl": "1m"},
            "rollBackSite": {"version": 1}, "applySites": {"sites": [{"name": site, **definition}]},
            "previewSite": {"site": definition, "request": {"url": f"{MARK}.test/"}},
            "putObjects": objects, "addObjects": objects, "addPins": objects,
            "putCertificate": {"certificate": self.certificate.path.read_text(),
                               "key": self.certificate.key.read_text()},
            "createPrefetch": {"site": site, "paths": [f"/{site}/a"]},
            "createPurge": {"site": site, "prefix": "/"},
        }.get(name, {})

    def parameters(self, name):
        return {one["name"]: one for one in self.operations[name][2]["parameters"]}

    def call(self, role, name, about, /, **query):
        method, path, _ = self.operations[name]
        query |= {key: value for key, value in
                  {"path": f"/{about}/a", "url": f"{about}.test/{about}/new"}.items()
                  if self.parameters(name).get(key, {}).get("required")}
        target = path.format(name=about, id=RECORD_OF[about], file="app.js")
        return self.admin.request(method, f"{target}?{urlencode(query)}", self.body(name, about),
                                  self.tenants[role].admin_token)

    def variants(self, name):
        """The queries that could widen a reply."""
        yield {}
        for key, parameter in self.parameters(name).items():
            if parameter["in"] != "query":
                continue
            values = parameter["schema"].get("enum", [])
            yield from ({key: value} for value in [MARK] * (key in ("search", "name")) + values)


@pytest.fixture
def customers(fleet, origin, tmp_path):
    return Customers(fleet, origin, tmp_path)


def assert_confined(customers, role, name):
    """Another's site gets the answer of a site that does not exist."""
    for query in customers.variants(name):
        reply = customers.call(role, name, "shop", **query)
        assert reply.status == OWN_STATUS[name] if name in OWN_STATUS else reply.status < 300, (
            name, query, reply.body)
        shown = f"{reply.body}{reply.headers}".replace(f"the host {MARK}.test does not lead", "")
        assert MARK not in shown, (name, query)
    for has_filter in {False, "site" in customers.parameters(name)}:
        other, absent = (customers.call(role, name, site, **({"site": site} if has_filter else {}))
                         for site in (MARK, "nothing"))
        assert other.status == absent.status, name
        if other.status == 200:
            assert not has_filter and name in READS and MARK.encode() not in other.body, name
        else:
            assert other.status in (403, 404), name
            assert other.json["detail"].replace(MARK, "nothing").replace(" 2", " 99") == (
                absent.json["detail"]), name


def look_at_the_other(admin):
    return [admin.get(f"/sites/{MARK}{part}") for part in ("", "/versions", "/certificate")] + [
        [item["path"] for item in admin.get(f"/sites/{MARK}/{part}")[part]]
        for part in ("pins", "objects")] + [
        [item["id"] for item in admin.get(f"/{part}?search={MARK}")[part]]
        for part in ("purges", "prefetches")]


def test_every_route_keeps_a_tenant_to_its_sites(customers):
    assert sorted(customers.operations) == sorted([*OPEN, *READS, *EDITS, *CLOSED])
    before = look_at_the_other(customers.admin)
    for role, allowed in ("read", READS), ("edit", READS | EDITS):
        assert set(customers.tenants[role].get("/whoami")["operations"]) == OPEN | allowed
        # The reads come first, since the changes delete some of what they show.
        for name in sorted(customers.operations, key=lambda name: name not in READS):
            operation = customers.operations[name][2]
            assert ("edit" in operation["x-roles"]) == ("x-tenants" in operation) == (
                name in READS | EDITS), name
            if name in allowed:
                assert_confined(customers, role, name)
            else:
                reply = customers.call(role, name, "shop")
                assert reply.status == (200 if name in OPEN else 403), (role, name)
    assert look_at_the_other(customers.admin) == before
    assert not customers.origin.requests(f"/{MARK}/new")


def test_totals_pages_and_the_tool_have_only_the_tenants_share(customers):
    tenant, other = customers.tenants["read"], make_tenant(customers.admin, "z", "read", [MARK])
    status = tenant.get("/status")
    assert (status["sites"], status["problems"], status["placement"]) == (1, [], None)
    assert status["last_hour"]["requests"] == status["this_month"]["requests"] == 2
    assert f"origin of site {MARK}" in other.get("/status")["problems"][0]
    for by in "site", "surrogate", "time":
        table = tenant.get(f"/accounts?by={by}")
        assert table["total"]["requests"] == sum(row["requests"] for row in table["rows"]) == 2
    assert {row["site"] for row in tenant.get("/logs")["requests"]} == {"shop"}
    assert [row["requests"] for row in tenant.get("/top-clients")["clients"]] == [2]
    assert tenant.get("/utility")["surrogates"][0]["requests"] == 2
    for route, key in ("purges",) * 2, ("prefetches",) * 2, ("top", "objects"):
        page = tenant.get(f"/{route}?limit=1")
        assert [item["site"] for item in page[key]] == ["shop"] and not page.get("next")
    assert tenant.get("/explain?url=SHOP.test.:80/shop/a")["site"] == "shop"
    for line in "status; sites; export; top; accounts --by site; statements; purges".split(";"):
        done = tenant.ctl(*line.split())
        assert done.returncode == 0 and MARK not in done.stdout, (line, done.stderr)
    assert "Placement" not in tenant.ctl("status").stdout
    assert "only for some sites" in tenant.ctl("surrogates").stderr
    for line in "sites set shop compress=no", "sites rollback shop", "purge shop /shop/a --wait":
        assert customers.tenants["edit"].ctl(*line.split()).returncode == 0, line
