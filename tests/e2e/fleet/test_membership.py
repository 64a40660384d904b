"""Real surrogates that join, are trusted, move, return and leave."""

import shutil
import ssl

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import BrokenTransfer, Client
from harness.clock import faked_clock
from harness.controller import Controller
from harness.fleet import Fleet, assert_cooperate, pair, seed
from harness.origin import FRESH, content
from harness.process import free_port, run, wait_until


def ping(surrogate, tls):
    """The status, or None if the handshake is refused."""
    try:
        with Client(surrogate.peer_port, tls=tls) as peer:
            return peer.request("/peer/v1/ping").status
    except (OSError, BrokenTransfer):
        return None


def test_a_surrogate_needs_its_token_only_once(fleet, origin, tmp_path):
    token = tmp_path / "once.token"
    token.write_text(fleet.controller.make_token("once", "join", surrogate="paris"))
    london, paris = pair(fleet, "--token-file", token)
    fleet.controller.delete("/tokens/once")
    token.unlink()
    paris.daemon.restart()
    fleet.purge_all_through(prefix="/")
    assert_cooperate(london, paris, origin, "/a")
    assert (paris.cache_dir / "identity.json").stat().st_mode & 0o777 == 0o600


def test_no_token_goes_to_a_controller_of_another_fleet(fleet, processes):
    other = Controller(processes)
    paris = fleet.add("paris", "--token-file", other.join_token_file)
    wait_until(lambda: "it is not the controller that the token" in paris.daemon.log)
    assert paris.get("/").status == 503 and "refused" not in fleet.controller.daemon.log


def test_a_surrogate_does_not_take_another_controller_for_its_own(fleet, processes):
    paris = fleet.add("paris")
    fleet.settle()
    other = Controller(processes)
    paris.link.target_port = other.port
    fleet.controller.daemon.stop()
    paris.daemon.restart()
    wait_until(lambda: "certificate" in paris.daemon.log.rpartition("stopping")[2])
    assert "refused" not in other.daemon.log


def test_only_members_get_through_the_peer_port(fleet, processes, origin, tmp_path):
    london, paris = pair(fleet)
    self_made = trusting()
    made = make_certificate(tmp_path / "paris")
    self_made.load_cert_chain(made.path, made.key)
    with Fleet(processes, origin) as other:
        foreign = other.add("oslo").as_peer()
    foreign.verify_mode = ssl.CERT_NONE
    assert [ping(london, tls) for tls in (None, trusting(), self_made, foreign)] == [None] * 4
    assert ping(london, paris.as_peer()) == 200


def test_one_that_has_anothers_address_is_not_taken_for_it(fleet, origin):
    london, paris, tokyo = (fleet.add(name) for name in ("london", "paris", "tokyo"))
    fleet.settle()
    london.relay.target_port = tokyo.peer_port
    london.daemon.stop()
    paris.await_metric("peers", 1)
    paris.daemon.restart()
    for news in "TLS failed: hostname mismatch", "peer tokyo answers":
        wait_until(lambda: news in paris.daemon.log.rpartition("info: stopping")[2], news)
    assert paris.metric("peers") == 1


def test_a_removed_surrogate_is_shut_out_until_it_joins_anew(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"a")
    seed(paris, london, "/a")
    paris.link.sever()  # so that it goes on as if it were a member
    with Client(london.peer_port, tls=paris.as_peer()) as kept_open:
        assert kept_open.request("/peer/v1/ping").status == 200
        assert fleet.controller.ctl("surrogates", "delete", "paris").returncode == 0
        london.await_metric("peers", 0)
        assert kept_open.request("/peer/v1/ping").status == 403
    assert london.get("/a").cache_status.endswith("detail=origin")
    fleet.purge_all_through(prefix="/")

    paris.link.heal()
    wait_until(lambda: paris.get("/a").status == 503 and not paris.saved("fleet.json"))
    paris.daemon.restart()
    wait_until(lambda: paris.daemon.log.count("no longer in the fleet") == 2)
    assert (paris.get("/a").status, list(fleet.rows())) == (503, ["london"])

    paris.daemon.stop()
    (paris.cache_dir / "identity.json").unlink()
    paris.daemon.start()
    fleet.settle()
    assert not paris.holds("/a")
    assert_cooperate(london, paris, origin, "/b")


def test_certificates_are_renewed_with_no_break(processes, origin):
    with Fleet(processes, origin, "--certificate-lifetime", "6s") as fleet:
        london, paris = pair(fleet)
        first = paris.as_peer()
        wait_until(lambda: ping(london, first) is None, "the first certificate to expire")
        assert ping(london, paris.as_peer()) == 200
        london.daemon.restart()
        assert_cooperate(london, paris, origin, "/a")


def test_a_sites_certificate_reaches_every_surrogate_and_no_log(fleet, origin, tmp_path):
    own, ports = make_certificate(tmp_path / "own"), [free_port(), free_port()]
    london = fleet.add("london", "--listen-tls", f"127.0.0.1:{ports[0]}", *own.flags)
    paris = fleet.add("paris", "--listen-tls", f"127.0.0.1:{ports[1]}")
    fleet.settle()

    def shown(port, host="shop.test"):
        try:
            with Client(port, host, tls=trusting()) as client:
                return client.socket.getpeercert(True)
        except OSError:
            return None

    assert [shown(port) for port in ports] == [own.der, None]
    for made in (make_certificate(tmp_path / kind, kind=kind) for kind in ("ec", "rsa")):
        assert fleet.controller.ctl("certificates", "put", "shop", "--cert", made.path,
                                    "--key", made.key).returncode == 0
        wait_until(lambda: [shown(port) for port in ports] == [made.der] * 2)
    fleet.configure(default_ttl="1m")
    fleet.controller.daemon.stop()
    paris.daemon.restart()
    assert [shown(port) for port in ports] == [made.der] * 2
    assert shown(ports[0], "other.test") == own.der

    identity = paris.saved("identity.json")
    logs = london.daemon.log + paris.daemon.log + fleet.controller.daemon.log
    for secret in (made.key.read_text().split()[4], identity["key"].split()[3],
                   identity["credential"], fleet.controller.join_token.split(".")[-1]):
        assert len(secret) > 40 and secret not in logs


def test_a_sites_certificate_that_openssl_refuses_gives_way_to_the_surrogates(fleet, tmp_path):
    strict = tmp_path / "openssl.cnf"
    strict.write_text("openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n"
                      "[c]\nCipherString = DEFAULT:@SECLEVEL=3\n")
    own, weak = make_certificate(tmp_path / "own"), make_certificate(tmp_path / "weak", kind="rsa")
    assert fleet.controller.ctl("certificates", "put", "shop", "--cert", weak.path,
                                "--key", weak.key).returncode == 0
    leaf, port = own.der, free_port()
    # With no chain OpenSSL would build one, and empty its queue of errors on the way.
    own.path.write_text(own.path.read_text() + make_certificate(tmp_path / "ca").path.read_text())
    fleet.add("london", "--listen-tls", f"127.0.0.1:{port}", *own.flags,
              env={"OPENSSL_CONF": str(strict)})
    fleet.settle()
    with Client(port, tls=trusting()) as client:
        assert client.socket.getpeercert(True) == leaf and client.request("/").status == 404


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_surrogate_rejoins_with_an_empty_disk_and_gets_its_replicas(fleet, origin, is_killed):
    london, paris = pair(fleet)
    origin.serve("/a", b"a")
    fleet.list_objects({"/a": 1})
    fleet.place("popularity")
    earlier = paris.as_peer()
    (paris.daemon.kill if is_killed else paris.daemon.stop)()
    number = fleet.purge(paths=["/other"])
    shutil.rmtree(paris.cache_dir)
    paris.daemon.start()
    paris.await_metric("static_objects", 1)
    fleet.await_pending(number)
    london.await_metric("peers", 1)
    assert (ping(london, earlier), ping(london, paris.as_peer())) == (403, 200)


def test_a_second_surrogate_of_one_name_is_refused_and_serves_nothing(fleet, origin):
    london, paris = pair(fleet)
    twin = fleet.add("paris", folder="twin")
    wait_until(lambda: "give this one a --name of its own" in twin.daemon.log)
    assert twin.get("/").status == 503
    assert fleet.rows()["paris"]["peer_address"] == f"127.0.0.1:{paris.relay.port}"
    assert_cooperate(paris, london, origin, "/a")


def test_peers_follow_a_surrogate_to_its_new_address(fleet, origin):
    london, paris = pair(fleet)
    paris.daemon.stop()
    address = f"127.0.0.2:{free_port()}"
    paris.daemon.arguments += ["--peer-listen", address, "--peer-advertise", address]
    paris.daemon.start()
    assert_cooperate(paris, london, origin, "/a")


def test_one_that_joined_after_the_backup_joins_again_by_itself(fleet, origin, tmp_path):
    london = fleet.add("london")
    fleet.settle()
    controller = fleet.controller
    assert controller.ctl("backup", tmp_path / "backup.db").returncode == 0
    paris = fleet.add("paris")
    fleet.settle()
    controller.daemon.stop()
    controller.lose_state()
    controller.restore(tmp_path / "backup.db")
    controller.daemon.start()
    fleet.settle()
    fleet.purge_all_through(prefix="/")
    assert_cooperate(paris, london, origin, "/a")


@pytest.mark.parametrize("hours", [-30, 30])
def test_a_skewed_clock_breaks_neither_trust_nor_ages_nor_leases(fleet, origin, hours):
    fleet.configure(consistency="strong")
    london, paris = pair(fleet, env=faked_clock(f"{hours:+}h"))
    assert fleet.rows()["paris"]["clock_skew_ms"] / 3600e3 == pytest.approx(hours, abs=0.1)
    for path, holder, asker in ("/a", london, paris), ("/b", paris, london):
        origin.serve(path, b"old", {**FRESH, "Age": "50"})
        seed(holder, asker, path)
        reply = asker.get(path)
        assert "peer:" in reply.cache_status and 50 <= int(reply.headers["Age"]) < 500
        assert asker.get(path).is_hit
        holder.await_metric("peer_copies", asker.metric("dynamic_objects"))
    origin.serve("/a", b"new")
    fleet.purge_all_through(paths=["/a"], soft=True)
    assert paris.get("/a").body == b"new"


@pytest.mark.slow
def test_a_lost_surrogates_replicas_are_placed_anew_after_the_grace(processes, origin):
    with Fleet(processes, origin, "--lost-after", "4s") as fleet:
        for name in "london", "paris", "tokyo":
            fleet.add(name, "--capacity", "2M", distance=0.002)
        fleet.settle()
        far = fleet.relay(origin.port, 0.1)
        fleet.configure(origins=[f"http://127.0.0.1:{far.port}"])
        wait_until(lambda: [row.get("origin:shop", 0) >= 100 for row in fleet.controller.get(
            "/rtt")["rtt_ms"].values()] == [True] * 3, "the origin to be measured as far")
        for path in "/hot", "/warm", "/cool":
            origin.serve(path, content(900_000))
        fleet.list_objects({"/hot": 3000, "/warm": 2000, "/cool": 1000})
        placement = fleet.place("optimize")
        [name] = fleet.holders("/hot")
        lost = next(one for one in fleet.surrogates if one.name == name)
        lost.daemon.freeze()
        wait_until(lambda: fleet.rows()[name]["state"] == "down")
        assert fleet.controller.get("/placements/current")["id"] == placement["id"]
        current = wait_until(lambda: (now := fleet.controller.get("/placements/current"))["id"]
                             > placement["id"] and now["state"] == "active" and now)
        assert (current["trigger"], current["algorithm"]) == ("loss", "optimize")
        [(holder, partition)] = fleet.holders("/hot").items()
        assert holder != name and partition == "static"


def test_a_surrogate_with_neither_token_nor_identity_does_not_start(tmp_path):
    result = run("surrogated", "--controller", "https://127.0.0.1:9", "--cache-dir", tmp_path)
    assert result.returncode == 2 and "--token-file" in result.stderr
