"""The DNS server's static records, its counters and its rate limit."""

import contextlib
import json
import socket
import subprocess

import pytest

from harness.process import free_port, wait_until


def record(name, kind, value, **more):
    return {"name": name, "type": kind, "value": value, **more}


LONG_TEXT = "v=DKIM1; p=" + "k" * 2000
ROUTING = {"names": ["cdn.test"], "records": [
    record("cdn.test", "CAA", '0 issue "ca.test; a=b"', ttl="1h"),
    record("cdn.test", "MX", "0 ."),
    record("cdn.test", "TXT", 'say "é"'),
    record("www.cdn.test", "CNAME", "cdn.test"),
    record("key._domainkey.cdn.test", "TXT", LONG_TEXT)]}


def dig(surrogate, *words):
    return " ".join(subprocess.run(
        ["dig", "-r", "@127.0.0.1", "-p", str(surrogate.dns_port), "+time=10", *words],
        check=True, capture_output=True, text=True).stdout.split())


def start(fleet, *flags):
    fleet.controller.put("/routing", ROUTING)
    port = free_port()
    paris = fleet.add("paris", "--dns-listen", f"127.0.0.1:{port}", "--public-address", "192.0.2.1",
                      *flags)
    paris.dns_port = port
    wait_until(lambda: dig(paris, "+tcp", "+short", "cdn.test") == "192.0.2.1", "the routing table")
    return paris


@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_static_records_are_served(fleet, transport):
    paris = start(fleet)

    def ask(*words):
        return dig(paris, transport, *words)

    assert 'CDN.test. 3600 IN CAA 0 issue "ca.test; a=b"' in ask("CDN.test", "CAA")
    assert "cdn.test. 300 IN MX 0 ." in ask("cdn.test", "MX")
    assert ask("+short", "cdn.test", "TXT") == r'"say \"\195\169\""'
    reply = ask("www.cdn.test", "+subnet=10.1.2.0/24")
    assert "www.cdn.test. 300 IN CNAME cdn.test. cdn.test. 5 IN A 192.0.2.1" in reply
    assert "CLIENT-SUBNET: 10.1.2.0/24/24" in reply
    assert ask("+short", "key._domainkey.cdn.test", "TXT").replace('" "', "") == f'"{LONG_TEXT}"'
    assert "status: NOERROR" in ask("_domainkey.cdn.test", "TXT")
    assert "status: NXDOMAIN" in ask("other._domainkey.cdn.test", "TXT")


def test_the_largest_set_of_records_arrives_whole(fleet):
    paris = start(fleet)
    # The last name repeats one that lies beyond the reach of a compression pointer.
    values = [f"{i} {'a' * 63}.{'b' * 63}.{'c' * 63}.{'d' * 52}.{min(i, 62):03}.test."
              for i in range(64)]
    fleet.controller.put("/routing", {
        "names": ["cdn.test"], "records": [record("cdn.test", "MX", value) for value in values]})
    wait_until(lambda: dig(paris, "+short", "cdn.test", "MX") == " ".join(values))


def test_records_are_checked_shown_kept_and_removed(fleet, tmp_path):
    paris, controller = start(fleet), fleet.controller
    path = tmp_path / "routing.json"
    path.write_text(json.dumps({**ROUTING, "records": [record("cdn.test", "CNAME", "a.test")]}))
    refused = controller.ctl("routing", "put", "--file", path)
    assert refused.returncode == 1 and "records[0].name: " in refused.stderr
    assert controller.get("/routing") == ROUTING
    shown = " ".join(controller.ctl("routing", "show").stdout.split())
    assert 'NAME TYPE TTL VALUE cdn.test CAA 1h 0 issue "ca.test; a=b" cdn.test MX - 0 .' in shown

    path.write_text(controller.ctl("routing", "show", "--json").stdout)
    assert controller.ctl("routing", "put", "--file", path).returncode == 0
    controller.daemon.stop()
    paris.daemon.restart()
    wait_until(lambda: dig(paris, "+short", "cdn.test", "MX") == "0 .")
    controller.daemon.start()
    controller.put("/routing", {"names": ["cdn.test"]})
    wait_until(lambda: "status: NXDOMAIN" in dig(paris, "www.cdn.test"))


def test_queries_and_replies_are_counted(fleet):
    paris = start(fleet)
    assert "MSG SIZE rcvd: 52" in dig(paris, "+ignore", "key._domainkey.cdn.test", "TXT")
    dig(paris, "+tcp", "elsewhere.test", "SRV", "+subnet=10.1.2.0/24")
    for sample, value in {'queries_total{transport="udp",type="TXT"}': 1,
                          'queries_total{transport="tcp",type="other"}': 1,
                          'replies_total{code="REFUSED"}': 1,
                          'reply_bytes_total{transport="udp"}': 52,
                          "truncated_replies_total": 1, "subnet_queries_total": 1,
                          "connections": 0}.items():
        paris.await_metric(f"dns_{sample}", value)


QUERY = b"id\0\0\0\1\0\0\0\0\0\0\3cdn\4test\0\0\1\0\1"
SLIPPED = b"id\x86\0" + QUERY[4:]


def limited(surrogate):
    return [surrogate.metric(f'dns_rate_limited_total{{action="{action}"}}')
            for action in ("slipped", "dropped")]


def replies_to_burst(surrogate, source, count):
    """One thread answers in order, so a reply to another network marks the end."""
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind((source, 0))
        for _ in range(count):
            client.sendto(QUERY, ("127.0.0.1", surrogate.dns_port))
        assert dig(surrogate, "+short", "+ignore", "cdn.test") == "192.0.2.1"
        client.setblocking(False)
        replies = []
        with contextlib.suppress(BlockingIOError):
            while True:
                replies.append(client.recv(512))
        return replies


def test_udp_replies_to_one_network_are_limited(fleet):
    paris = start(fleet, "--dns-rate-limit", 1)
    replies = replies_to_burst(paris, "127.1.0.1", 100)
    slipped, dropped = limited(paris)
    assert dropped > 0 and slipped - dropped in (0, 1)
    assert (len(replies), replies.count(SLIPPED)) == (100 - dropped, slipped)
    assert all(reply.endswith(socket.inet_aton("192.0.2.1")) for reply in replies[:5])
    assert "DNS replies to 127.1.0.0/24 are over --dns-rate-limit" in paris.daemon.log
    assert paris.daemon.log.count("--dns-rate-limit") < slipped

    answers = dig(paris, "+tcp", "+short", "-b", "127.1.0.2", *["cdn.test"] * 20)
    assert answers.split() == ["192.0.2.1"] * 20
    assert limited(paris) == [slipped, dropped]
    assert paris.metric("dns_truncated_replies_total") == 0


@pytest.mark.parametrize("word", ["off", "0"])
def test_a_reload_sets_and_lifts_the_limit(fleet, tmp_path, word):
    settings = tmp_path / "surrogated.conf"
    settings.write_text("")
    paris = start(fleet, "--config", settings)
    steps = {"": False, "dns_rate_limit = 2": True, f"dns_rate_limit = {word}": False}
    for line, is_limited in steps.items():
        settings.write_text(line)
        paris.daemon.reload()
        assert (len(replies_to_burst(paris, "127.1.0.1", 100)) < 100) == is_limited
