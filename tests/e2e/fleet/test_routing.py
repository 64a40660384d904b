"""Sending clients to the right surrogate, by DNS and by redirects."""

import json
import signal
import subprocess
from urllib.parse import urlsplit

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.fleet import Fleet
from harness.geo import write_database
from harness.process import free_port, run, wait_until

PLACES = {"london": "51.5,-0.1", "paris": "48.9,2.4", "tokyo": "35.7,139.7"}
ADDRESSES = {"london": "192.0.2.1", "paris": "192.0.2.2", "tokyo": "192.0.2.3"}
LYON, OSAKA, OFFICE = "127.1.0.1", "127.2.0.1", "127.3.0.1"
ROUTING = {"names": ["cdn.test"], "nameservers": ["paris.cdn.test"],
           "networks": [{"cidrs": ["127.3.0.0/16"], "surrogates": ["london", "tokyo"]}]}


def dig(surrogate, *words):
    return subprocess.run(
        ["dig", "-r", "@127.0.0.1", "-p", str(surrogate.dns_port), "+time=10", *words],
        check=True, capture_output=True, text=True).stdout


def by_dns(surrogate, client):
    [address] = dig(surrogate, "+short", "cdn.test", f"+subnet={client}/24").split()
    return next(name for name in ADDRESSES if ADDRESSES[name] == address)


def by_redirect(surrogate, client):
    with Client(surrogate.port, "go.shop.test", source=client) as connection:
        return urlsplit(connection.request("/").headers["Location"]).hostname.split(".")[0]


def await_choice(surrogate, client, name):
    wait_until(lambda: by_dns(surrogate, client) == by_redirect(surrogate, client) == name,
               f"{surrogate.name} to send {client} to {name}")


def start(fleet, tmp_path, *flags):
    write_database(tmp_path / "geo.mmdb", {"127.1.0.0/16": (45.8, 4.8), "127.2.0.0/16": (35, 135)})
    fleet.configure(routing_host="go.shop.test")
    fleet.controller.put("/routing", ROUTING)
    for name, place in PLACES.items():
        port = free_port()
        fleet.add(name, "--dns-listen", f"127.0.0.1:{port}", "--public-address", ADDRESSES[name],
                  "--public-address", f"2001:db8::{ADDRESSES[name][-1]}", "--location", place,
                  "--geoip", tmp_path / "geo.mmdb", *flags).dns_port = port
    fleet.settle()
    return fleet.surrogates


def test_all_surrogates_send_a_client_to_the_same_near_one(fleet, tmp_path):
    for surrogate in start(fleet, tmp_path):
        for client, name in (LYON, "paris"), (OSAKA, "tokyo"), (OFFICE, "london"):
            assert by_dns(surrogate, client) == by_redirect(surrogate, client) == name
    london = fleet.surrogates[0]
    assert dig(london, "+short", "-b", OSAKA, "cdn.test") == "192.0.2.3\n"
    assert len({by_dns(london, f"10.{i}.0.0") for i in range(30)}) == 3

    write_database(tmp_path / "geo.mmdb", {"127.1.0.0/16": (35, 135)})
    london.daemon.reload()
    assert by_dns(london, LYON) == "tokyo"


def test_a_database_without_coordinates_is_warned_of(fleet, tmp_path):
    path = write_database(tmp_path / "geo.mmdb", {"127.1.0.0/16": (45.8, 4.8)})
    cities = path.read_bytes()
    countries = cities.replace(b"location", b"iso_code").replace(b"Test-City", b"Countries")
    warning = f"warning: --geoip: {path} (Countries) has no coordinates"
    path.write_bytes(countries)
    daemon = fleet.add("paris", "--geoip", path).daemon
    assert daemon.log.count(warning) == 1
    assert warning in run("surrogated", "--check", *daemon.arguments).stderr
    for contents in countries, cities:
        path.write_bytes(contents)
        daemon.reload()
        assert daemon.log.count("has no coordinates") == 2


@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_dig_finds_an_authoritative_server(fleet, tmp_path, transport):
    _, paris, _ = start(fleet, tmp_path)

    def ask(*words):
        return " ".join(dig(paris, transport, *words).split())

    reply = ask("CDN.test", "AAAA", f"+subnet={OSAKA}/24")
    assert "flags: qr aa rd;" in reply and "CDN.test. 5 IN AAAA 2001:db8::3" in reply
    assert "CLIENT-SUBNET: 127.2.0.0/24/24" in reply
    reply = ask("cdn.test", "NS")
    assert "IN NS paris.cdn.test." in reply and "IN A 192.0.2.2" in reply
    assert "IN SOA paris.cdn.test. hostmaster.cdn.test." in ask("cdn.test", "SOA")
    assert ask("+short", "tokyo.cdn.test") == "192.0.2.3"
    assert "status: NXDOMAIN" in ask("oslo.cdn.test") and "ANSWER: 0" in ask("cdn.test", "MX")
    assert "status: REFUSED" in ask("elsewhere.test")


def test_a_redirect_leads_to_the_sites_own_objects(fleet, origin, tmp_path):
    fleet.site["preserve_host"] = True
    london, paris, _ = start(fleet, tmp_path)
    origin.serve("/a?b=%2F", b"body")
    with Client(london.port, "Go.shop.test", source=LYON) as client:
        reply = client.request("/a?b=%2F")
        assert (reply.status, reply.headers["Cache-Control"]) == (302, "no-store")
        assert reply.headers["Location"] == f"http://paris.go.shop.test:{paris.port}/a?b=%2F"
        assert client.request("/a", method="DELETE").status == 307
    assert paris.get("/a?b=%2F", {"Host": f"paris.go.shop.test:{paris.port}"}).body == b"body"
    assert paris.get("/a?b=%2F").is_hit
    assert [seen.headers["Host"] for seen in origin.requests("/a?b=%2F")] == ["shop.test"]
    assert paris.get("/", {"Host": "parisgo.shop.test"}).status == 421


def test_https_is_sent_only_to_a_surrogate_that_has_it(fleet, tmp_path):
    fleet.configure(routing_host="go.shop.test")
    fleet.controller.put_certificate("shop", make_certificate(
        tmp_path / "shop", "DNS:shop.test,DNS:go.shop.test,DNS:*.go.shop.test"))
    port = free_port()
    fleet.add("london")
    fleet.add("paris", "--listen-tls", f"127.0.0.1:{port}", "--public-tls-port", 443)
    fleet.settle()
    for i in range(10):
        with Client(port, "go.shop.test", source=f"127.{i}.0.1", tls=trusting()) as client:
            assert client.request("/a").headers["Location"] == "https://paris.go.shop.test/a"


@pytest.mark.slow
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM])
def test_a_dead_surrogate_leaves_the_answers_with_no_controller(fleet, tmp_path, fate):
    london, paris, tokyo = start(fleet, tmp_path)
    fleet.controller.daemon.kill()
    tokyo.daemon.restart()
    await_choice(tokyo, OFFICE, "london")
    london.daemon.send(fate)
    for surrogate in paris, tokyo:
        await_choice(surrogate, OFFICE, "tokyo")
    london.daemon.process.kill()
    london.daemon.process.wait()
    london.daemon.start()
    await_choice(paris, OFFICE, "london")


def test_a_drained_surrogate_leaves_the_answers_which_are_never_empty(fleet, origin, tmp_path):
    london, paris, tokyo = start(fleet, tmp_path)
    origin.serve("/a", b"a")
    assert fleet.controller.ctl("surrogates", "drain", "paris").returncode == 0
    for surrogate in london, paris:
        await_choice(surrogate, LYON, "london")
    assert (paris.get("/a").body, fleet.rows()["paris"]["state"]) == (b"a", "draining")
    london.daemon.stop()
    tokyo.daemon.stop()
    await_choice(paris, OSAKA, "paris")


def test_a_surrogate_that_is_full_passes_clients_on(fleet, tmp_path):
    london, paris, _ = start(fleet, tmp_path, "--max-connections", 100)
    clients = [f"127.1.{i}.1" for i in range(40)]
    assert {by_redirect(london, client) for client in clients} == {"paris"}
    idle = [paris.connect() for _ in range(90)]
    wait_until(lambda: {by_redirect(london, client) for client in clients} == {"paris", "london"})
    assert fleet.rows()["paris"]["load"] > 0.85
    for client in idle:
        client.close()


@pytest.mark.slow
def test_when_only_the_controller_loses_its_links_nothing_changes(processes, origin, tmp_path):
    with Fleet(processes, origin, "--lost-after", "3s", "--placement-interval", "200ms") as fleet:
        surrogates = start(fleet, tmp_path)
        for path in "/pushed", "/pulled":
            origin.serve(path, b"body")
        fleet.list_objects({"/pushed": 10})
        for surrogate in surrogates:
            surrogate.await_metric("static_objects", 1)
        placement = fleet.controller.await_intervals(2)
        for surrogate in surrogates:
            surrogate.link.sever()
        wait_until(lambda: {row["state"] for row in fleet.rows().values()} == {"down"})
        for surrogate in surrogates:
            assert surrogate.get("/pushed").cache_status == "hit; detail=static"
            assert by_dns(surrogate, LYON) == by_redirect(surrogate, LYON) == "paris"

        surrogates[0].link.heal()  # The others have now been silent for longer than the grace.
        fleet.controller.await_intervals(20)
        for surrogate in surrogates:
            surrogate.link.heal()
        wait_until(lambda: {row["state"] for row in fleet.rows().values()} == {"up"})
        assert fleet.controller.await_intervals(20)["id"] == placement["id"]


def test_the_routing_document_is_checked_kept_and_shown(fleet, tmp_path):
    controller = fleet.controller
    assert controller.get("/routing") == {}
    (tmp_path / "routing.json").write_text(json.dumps(ROUTING))
    assert controller.ctl("routing", "put", "--file", tmp_path / "routing.json").returncode == 0
    assert controller.refusal(400, "PUT", "/routing", {"networks": [
        {"cidrs": ["10.0.0.0/33"], "surrogates": ["paris"]}]}).startswith("networks[0].cidrs[0]: ")
    controller.daemon.restart()
    assert controller.get("/routing") == ROUTING
    shown = " ".join(controller.ctl("routing").stdout.split())
    assert "Names cdn.test" in shown and "london, tokyo 127.3.0.0/16" in shown

    fleet.configure(routing_host="go.shop.test")
    for status, keys in [(409, {"hosts": ["go.shop.test"]}), (409, {"routing_host": "shop.test"}),
                         (400, {"routing_host": "blog.test"}), (400, {"routing_host": "*"})]:
        controller.refusal(status, "PUT", "/sites/blog", {**fleet.site, "hosts": ["blog.test"],
                                                          **keys})
