"""HTTPS records, which tell a browser of HTTP/3 before its first request."""

import subprocess

import pytest

from harness.process import free_port, wait_until

ROUTING = {"names": ["cdn.test", "secure.test"],
           "networks": [{"cidrs": ["10.1.0.0/16"], "surrogates": ["paris"]},
                        {"cidrs": ["10.2.0.0/16"], "surrogates": ["oslo"]},
                        {"cidrs": ["10.3.0.0/16"], "surrogates": ["rome"]}]}
USUAL = '1 . alpn="h3,h2"'


@pytest.fixture
def ask(fleet):
    """Paris has HTTP/3 on 443, Oslo on another port, and Rome not at all."""
    dns_port, ports = free_port(), [free_port() for _ in range(3)]
    fleet.controller.put("/routing", ROUTING)
    for name, port, flags in zip(("paris", "oslo", "rome"), ports, (
            ["--dns-listen", f"127.0.0.1:{dns_port}", "--public-tls-port", 443], [], None)):
        fleet.add(name, "--listen-tls", f"127.0.0.1:{port}",
                  *([] if flags is None else ["--listen-quic", f"127.0.0.1:{port}", *flags]))
    fleet.settle()

    def ask(name, client="10.1.0.0", form="+short"):
        return subprocess.check_output(
            ["dig", "-r", "@127.0.0.1", "-p", str(dns_port), "+time=10", form, name, "HTTPS",
             f"+subnet={client}/24"], text=True).strip()

    ask.port_of_oslo = ports[1]
    return ask


def test_the_record_is_that_of_the_clients_surrogate(fleet, ask):
    fleet.configure(redirect_https=True)
    assert ask("cdn.test") == ask("secure.test") == ask("paris.cdn.test", "10.3.0.0") == USUAL
    wait_until(lambda: ask("cdn.test", "10.2.0.0") == f"{USUAL} port={ask.port_of_oslo}")
    assert ask("cdn.test", "10.3.0.0") == ask("rome.cdn.test") == ""
    assert "CLIENT-SUBNET: 10.1.0.0/24/24" in ask("cdn.test", form="+noshort")
    assert fleet.rows()["paris"]["public"]["quic_port"] == 443


def test_no_site_that_takes_plain_http_is_upgraded_unless_the_operator_says(fleet, ask):
    open_api = {"if": {"path": ["/api/*"]}, "redirect_https": False}
    for keys in ({}, {"redirect_https": True, "rules": [open_api]},
                 {"redirect_https": True, "paths": [{"prefix": "/a", "redirect_https": False}]}):
        fleet.configure(**keys)
        assert ask("cdn.test") == ""
    fleet.controller.put("/routing", {**ROUTING, "https_names": ["secure.test"]})
    wait_until(lambda: ask("secure.test") == USUAL)
    assert ask("cdn.test") == ""
    fleet.configure(redirect_https=True)
    fleet.controller.put("/routing", {**ROUTING, "https_names": []})
    wait_until(lambda: ask("secure.test") == "")
