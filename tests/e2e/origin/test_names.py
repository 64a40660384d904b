"""Origins by name: the address may move, and the name server may fail or hang."""

import contextlib
import subprocess
import time

import pytest

from harness.isolated import run_isolated
from harness.name_server import A, AAAA, PLAIN_OPTIONS, NameServer
from harness.origin import Origin
from harness.process import Processes, free_port, wait_until
from harness.surrogate import Surrogate

OLD, NEW = "127.0.0.1", "127.0.0.2"
HOUR = 3600


@contextlib.contextmanager
def two_origins():
    """On one port. Each answers with its own address, which is never stored."""
    port = free_port()
    with Origin(port=port, address=OLD) as old, Origin(port=port, address=NEW) as new:
        old.other_script = lambda request: request.reply(OLD.encode(), {})
        new.other_script = lambda request: request.reply(NEW.encode(), {})
        yield old, new


@pytest.fixture
def origins():
    with two_origins() as both:
        yield both


@pytest.fixture
def start(processes, origins, name_server):
    return lambda *flags, **options: Surrogate.by_name(processes, origins[0], name_server, *flags,
                                                       **options)


def reached(edge, host="shop.test"):
    """The address of the origin that answers, or else the status. No two URLs are the same."""
    reply = edge.get(f"/{time.monotonic_ns()}", {"Host": host})
    return reply.body.decode() if reply.status == 200 else reply.status


def site_files(folder, port, *names):
    """Flags for a site NAME with the origin NAME, for each name."""
    (folder / "sites.conf").write_text("".join(
        f"[site s{n}]\nhosts = {name}\norigins = http://{name}:{port}\n"
        for n, name in enumerate(names)))
    return "--config", folder / "sites.conf"


def stays_through_lookups(edge, name_server, address):
    """The second look-up that begins shows that the first has ended."""
    before = name_server.count("origin.test", AAAA)

    def asked_twice():
        assert reached(edge) == address
        return name_server.count("origin.test", AAAA) >= before + 2

    wait_until(asked_twice, "two more look-ups")
    assert reached(edge) == address


def test_traffic_follows_a_name_to_its_new_address(start, origins, name_server):
    old, new = origins
    name_server.set("origin.test", OLD)
    edge = start("--workers", 1)
    assert reached(edge) == OLD
    name_server.set("origin.test", NEW)
    wait_until(lambda: reached(edge) == NEW)
    assert new.seen[0].headers["Host"] == f"origin.test:{old.port}"
    stays_through_lookups(edge, name_server, NEW)  # though the old connection is open and idle


@pytest.mark.slow
def test_an_answer_is_kept_for_its_ttl(start, name_server):
    name_server.set("origin.test", OLD, ttl=HOUR)
    edge = start()
    assert reached(edge) == OLD
    name_server.set("origin.test", NEW)
    for _ in range(8):
        time.sleep(1)
        assert reached(edge) == OLD
    assert name_server.count("origin.test") == name_server.count("origin.test", AAAA) == 1


def test_an_alias_expires_by_its_own_ttl(start, name_server):
    name_server.set("old.test", OLD, ttl=HOUR)
    name_server.set("new.test", NEW, ttl=HOUR)
    name_server.aliases["origin.test"] = "old.test", 1
    edge = start()
    assert reached(edge) == OLD
    name_server.aliases["origin.test"] = "new.test", 1
    wait_until(lambda: reached(edge) == NEW)


@pytest.mark.parametrize("addresses, outcome", [([OLD], OLD), ([], 502)])
def test_a_ttl_of_zero_and_a_failure_are_kept_for_a_second(start, name_server, addresses, outcome):
    name_server.set("origin.test", *addresses, ttl=0)
    edge = start()
    began = time.monotonic()
    assert [reached(edge) for _ in range(20)] == [outcome] * 20
    assert 1 <= name_server.count("origin.test") <= 1 + time.monotonic() - began
    name_server.set("origin.test", NEW)
    wait_until(lambda: reached(edge) == NEW)


def test_an_answer_that_has_just_expired_is_used_without_waiting(start, name_server):
    name_server.set("origin.test", OLD)
    edge = start("--origin-timeout", "12s")  # A request that waited for the look-up would fail.
    assert reached(edge) == OLD
    name_server.hold("origin.test")
    name_server.set("origin.test", NEW)
    time.sleep(1.1)
    assert reached(edge) == OLD
    wait_until(lambda: name_server.count("origin.test") == 2)
    assert reached(edge) == OLD
    name_server.release("origin.test")
    wait_until(lambda: reached(edge) == NEW)


@pytest.mark.slow
def test_an_answer_that_expired_long_ago_is_the_last_resort(processes, origins, name_server,
                                                            tmp_path):
    names = "moved.test", "hanging.test"
    edge = Surrogate(processes, *site_files(tmp_path, origins[0].port, *names),
                     "--resolver", name_server.address,
                     env={**PLAIN_OPTIONS, "RES_OPTIONS": "ndots:1 timeout:20 attempts:5"})
    for name in names:
        name_server.set(name, OLD)
        assert reached(edge, name) == OLD
        name_server.set(name, NEW)
    name_server.hold("hanging.test")
    time.sleep(11.1)
    assert [reached(edge, name) for name in names] == [NEW, OLD]


@pytest.mark.parametrize("failing", [{A, AAAA}, {A}], ids=["both types", "one type"])
def test_the_last_answer_stands_while_the_name_server_fails(start, name_server, failing):
    name_server.set("origin.test", OLD, "::1")
    edge = start()
    assert reached(edge) == OLD
    name_server.failing = failing
    name_server.set("origin.test", NEW, "::1")
    stays_through_lookups(edge, name_server, OLD)
    assert edge.daemon.log.count("cannot look up origin.test") == 1
    name_server.failing = set()
    wait_until(lambda: reached(edge) == NEW)


@pytest.mark.parametrize("outage", [NameServer.close, lambda server: server.hold("origin.test")],
                         ids=["closed", "silent"])
def test_and_while_it_is_down(start, name_server, outage):
    name_server.set("origin.test", OLD)
    edge = start(options="ndots:1 timeout:1 attempts:1")
    wait_until(lambda: reached(edge) == OLD)
    outage(name_server)

    def has_failed():
        assert reached(edge) == OLD
        return "cannot look up origin.test" in edge.daemon.log

    wait_until(has_failed)
    assert reached(edge) == OLD


def test_a_search_goes_on_past_a_domain_that_fails(start, name_server):
    name_server.failing = {"origin.test.search.test"}
    name_server.set("origin.test", OLD)
    assert reached(start(options="ndots:5 timeout:30")) == OLD


def test_a_search_that_fails_in_one_domain_does_not_remove_the_name(start, name_server):
    name_server.set("origin.test.search.test", OLD)
    edge = start(options="ndots:5 timeout:30")
    assert reached(edge) == OLD
    name_server.failing = {"origin.test.search.test"}
    stays_through_lookups(edge, name_server, OLD)


def test_a_name_that_is_removed_has_no_address(start, name_server):
    name_server.set("origin.test", OLD)
    edge = start()
    assert reached(edge) == OLD
    del name_server.names["origin.test"]
    wait_until(lambda: reached(edge) == 502)
    wait_until(lambda: "cannot find its address: DNS has no address" in edge.daemon.log)


def test_one_query_serves_all_who_wait_and_blocks_no_other_name(processes, origins, name_server,
                                                                tmp_path):
    hanging = [f"hanging{n}.test" for n in range(5)]
    for name in *hanging, "quick.test":
        name_server.set(name, OLD, ttl=HOUR)
    for name in hanging:
        name_server.hold(name)
    edge = Surrogate(processes, *site_files(tmp_path, origins[0].port, *hanging, "quick.test"),
                     "--resolver", name_server.address, env=PLAIN_OPTIONS)
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(edge.connect()) for _ in range(15)]
        for n, client in enumerate(clients):
            client.send(f"/{n}", {"Host": hanging[n % 5]})
        wait_until(lambda: all(map(name_server.count, hanging)))
        assert reached(edge, "quick.test") == OLD
        for name in hanging:
            name_server.release(name)
        assert [client.reply().status for client in clients] == [200] * 15
    assert list(map(name_server.count, hanging)) == [1] * 5


def test_hits_and_stopping_do_not_wait_for_a_name(processes, origin, name_server):
    name_server.set("origin.test", OLD)
    origin.serve("/a", b"a")
    edge = Surrogate.by_name(processes, origin, name_server)
    edge.get("/a")
    edge.daemon.stop()
    name_server.hold("origin.test")
    edge.daemon.arguments += ["--workers", "1", "--origin-timeout", "1s"]
    edge.daemon.start()
    with edge.connect() as waiting:
        waiting.send("/miss")
        assert edge.get("/a").is_hit
        assert waiting.reply().status == 504
    edge.daemon.stop()


def test_an_answer_too_long_for_udp_comes_over_tcp(start, name_server):
    name_server.set("origin.test", NEW, *(f"127.0.0.{n}" for n in range(3, 60)))
    assert reached(start()) == NEW


def test_a_second_name_server_stands_in_and_a_reload_changes_them(processes, origins, name_server,
                                                                  tmp_path):
    settings = tmp_path / "surrogated.conf"
    origin = f"origin = http://origin.test:{origins[0].port}\n"
    with NameServer() as other:
        other.failing = {A, AAAA}
        name_server.set("origin.test", OLD, ttl=HOUR)
        settings.write_text(f"{origin}resolver = {other.address} {name_server.address}\n")
        edge = Surrogate(processes, "--config", settings, env=PLAIN_OPTIONS)
        assert reached(edge) == OLD
        other.failing = set()
        other.set("origin.test", NEW)
        settings.write_text(f"{origin}resolver = {other.address}\n")
        edge.daemon.reload()
        wait_until(lambda: reached(edge) == NEW)


def bring_up_loopback():
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def over_ipv6(folder):
    bring_up_loopback()
    with Processes(folder) as processes, NameServer("::1", 53) as name_server, \
            Origin(address="::1") as origin:
        origin.other_script = lambda request: request.reply(b"::1", {})
        name_server.set("origin.test", "::1")
        edge = Surrogate(processes, "--origin", f"http://origin.test:{origin.port}",
                         "--resolver", "::1", env=PLAIN_OPTIONS)
        assert reached(edge) == "::1"


def test_a_name_and_its_server_may_have_only_ipv6(tmp_path):
    run_isolated(over_ipv6, tmp_path, "--net")


def with_the_systems_files(folder):
    bring_up_loopback()
    hosts, resolv = folder / "hosts", folder / "resolv.conf"
    hosts.write_text(f"{OLD} localhost\n{OLD} other Listed.test # by an alias\n")
    resolv.write_text("nameserver 127.0.0.51\nsearch none.test one.test\n")
    for file in hosts, resolv:
        subprocess.run(["mount", "--bind", file, f"/etc/{file.name}"], check=True)
    with Processes(folder) as processes, two_origins() as (old, _), \
            NameServer("127.0.0.51", 53) as first, NameServer("127.0.0.52", 53) as second:
        first.set("short.one.test", OLD, ttl=HOUR)
        first.set("pinned.test", OLD, "::1", ttl=HOUR)
        second.set("short.two.test", NEW, ttl=HOUR)
        names = "localhost", "listed.test", "pinned.test", "short"
        edge = Surrogate(processes, *site_files(folder, old.port, *names))
        assert [reached(edge, name) for name in names] == [OLD] * 4
        assert not first.count("localhost") and not first.count("listed.test")

        with open(hosts, "r+") as file:  # It is never empty meanwhile.
            file.write(f"{OLD} localhost\n{NEW} listed.test pinned.test".ljust(80) + "\n")
        wait_until(lambda: reached(edge, "listed.test") == reached(edge, "pinned.test") == NEW)

        resolv.write_text("nameserver 127.0.0.52\nsearch two.test\n")
        wait_until(lambda: reached(edge, "short") == NEW)


def test_the_systems_files_are_obeyed_and_their_changes_followed(tmp_path):
    run_isolated(with_the_systems_files, tmp_path, "--net", "--mount")
