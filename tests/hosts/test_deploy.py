"""Follows docs/getting-started/deploy.md to the letter, and then tries the units.

Each step needs those before.
"""

import collections
import contextlib
import http.client
import json
import socket
import ssl
import threading
import time
from pathlib import Path

import pytest

from world import (ADDRESSES, ORIGIN, PAYLOAD, block, build_world, change_site_record, sh,
                   wait_until)

SITE = "www.example.net"
SERVICES = {"hub": "surrogate-controller", "paris": "surrogated", "tokyo": "surrogated"}


@pytest.fixture(scope="module")
def world():
    return build_world()


@pytest.fixture
def hosts(world):
    yield world
    for name, host in world.items():
        print(name, host.sh(f"journalctl -q -n 25 -u '{SERVICES[name]}*'", check=False))


def commands(section):
    return [line.split("# ", 1) for line in block(section, "console").splitlines()]


def follow(hosts, section):
    """What `cat` showed is typed wherever something is asked for."""
    shown = ""
    for name, command in commands(section):
        output = hosts[name].sh(command, text=shown + "\n")
        shown = output if command.startswith("cat ") else shown


def ctl(hosts, words):
    return json.loads(hosts["hub"].sh(f"surrogatectl --json {words} 2>/tmp/e || cat /tmp/e"))


def cache_status(name, path="/a"):
    return sh(f"curl -fsS --connect-to ::{ADDRESSES[name]}: -o /tmp/got "
              f"-w '%header{{cache-status}}' http://{SITE}{path}; cmp /tmp/got /var/www/a")


def await_all_well(hosts):
    def is_well():
        status = ctl(hosts, "status")
        return status["surrogates"]["up"] == 2 and not status["problems"]

    wait_until(is_well, "all to be well")


@contextlib.contextmanager
def load():
    """Clients of both surrogates, none of which tries again. It fails unless all got the object."""
    tls = ssl.create_default_context(cafile="/tmp/root.pem")
    tally, ended = collections.Counter(), threading.Event()
    body = Path("/var/www/a").read_bytes()

    def visit(address, is_secure):
        with contextlib.closing(http.client.HTTPConnection(SITE)) as client:
            client.sock = socket.create_connection((address, 443 if is_secure else 80), 120)
            if is_secure:
                client.sock = tls.wrap_socket(client.sock, server_hostname=SITE)
            client.request("GET", "/a")
            return "whole" if client.getresponse().read() == body else "wrong"

    def run(*target):
        deadline = time.monotonic() + 1200
        while not ended.wait(0.1) and time.monotonic() < deadline:
            try:
                tally[visit(*target)] += 1
            except (OSError, http.client.HTTPException) as failure:
                tally[repr(failure)] += 1

    threads = [threading.Thread(target=run, args=(ADDRESSES[name], is_secure))
               for name in ("paris", "tokyo") for is_secure in (False, True)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        ended.set()
        for thread in threads:
            thread.join()
    assert list(tally) == ["whole"] and tally["whole"] > 20, tally


def test_two_commands_a_host_make_a_fleet(hosts):
    assert max(collections.Counter(name for name, _ in commands("The fleet")).values()) == 2
    for host in hosts.values():
        host.sh("nft -f -", text=block("Ports and firewall", "nft"))
    follow(hosts, "The fleet")
    await_all_well(hosts)
    assert "timed out" in sh("curl -sS -m 5 hub.example.net:7480 2>&1", check=False)


def await_certificate(unless=""):
    def served(name):
        return sh(f"openssl s_client -connect {ADDRESSES[name]}:443 -servername {SITE} "
                  "</dev/null 2>/dev/null | openssl x509 -noout -serial 2>/dev/null", check=False)

    return wait_until(lambda: (serial := served("paris")) == served("tokyo") != unless and serial,
                      "the certificate")


def test_every_surrogate_has_a_certificate_while_the_site_is_still_live_elsewhere(hosts):
    follow(hosts, "The site")
    follow(hosts, "The site's certificate")
    await_certificate()
    assert ctl(hosts, "acme status shop")["hosts"][0]["method"] == "dns-01"
    sh(f"curl -fsS --cacert /tmp/ca.crt https://{ORIGIN}:15000/roots/0 >/tmp/root.pem")
    trial = block("Going live", "sh").strip()
    sh(f"CURL_CA_BUNDLE=/tmp/root.pem {trial}a?trial | cmp - /var/www/a")


def test_the_site_is_found_by_dns_and_served_from_the_cache_and_from_a_peer(hosts):
    change_site_record(block("Going live", "zone"))
    wait_until(lambda: sh(f"dig +short {SITE}").split()[-1:] in (["192.0.2.1"], ["192.0.2.2"]),
               "the resolver to find a surrogate")
    assert sh("dig +short +tcp @192.0.2.1 tokyo.cdn.example.net") == "192.0.2.2"
    sh(f"curl -fsS http://{SITE}/a?by-name | cmp - /var/www/a")
    assert "stored; detail=origin" in cache_status("paris")
    assert cache_status("paris") == "paris; hit; detail=dynamic"

    # The origin is as near as a peer here, which an emulated processor makes a matter of chance.
    hosts["tokyo"].sh("printf 'origin_bias = 9s\\npeer_timeout = 30s\\n' "
                      ">>/etc/surrogate/surrogated.conf; systemctl restart surrogated")
    wait_until(lambda: ctl(hosts, f"explain {SITE}/a")["surrogates"][1].get("peer"), "the peer")
    assert 'detail="peer:paris"' in cache_status("tokyo")
    assert ctl(hosts, "purge shop /a --wait")["state"] == "complete"
    assert "uri-miss" in cache_status("paris")
    assert ctl(hosts, "place --wait")["state"] == "active"
    assert cache_status("tokyo") == "tokyo; hit; detail=static"


def test_the_certificate_is_renewed_once_the_site_is_here(hosts):
    first = await_certificate()
    assert ctl(hosts, "acme renew shop --all --wait")["hosts"][0]["state"] == "valid"
    await_certificate(unless=first)
    sh(f"curl -fsS --cacert /tmp/root.pem https://{SITE}/a | cmp - /var/www/a")


def test_the_services_are_unprivileged_and_confined(hosts):
    for name, user in ("hub", "surrogate-controller"), ("paris", "surrogate"):
        host, service = hosts[name], SERVICES[name]
        assert host.sh(f"stat -c %U /proc/{host.unit(service, 'MainPID')}") == user
        host.sh(f"systemd-analyze security --threshold=20 {service}.service")
        assert host.unit(service, "NRestarts") == "0"


def test_a_reload_refuses_bad_settings_and_logs_are_rotated(hosts):
    for name in "hub", "paris":
        host, service = hosts[name], SERVICES[name]
        pid, settings = host.unit(service, "MainPID"), f"/etc/surrogate/{service}.conf"
        host.sh(f"echo nonsense=1 >>{settings}; if systemctl reload {service}; then false; fi")
        host.sh(f"sed -i /nonsense/d {settings}; systemctl reload {service}")
        wait_until(lambda: "info: reloaded" in host.sh(f"journalctl -u {service}"), "the reload")
        assert host.unit(service, "MainPID") == pid
    paris = hosts["paris"]
    paris.sh("logrotate --force /etc/logrotate.conf")
    log = paris.root / "var/log/surrogate/access.log"
    wait_until(lambda: cache_status("paris", "/a?rotated") and log.exists()
               and "/a?rotated" in log.read_text(), "a line in the new log")
    assert f"{ORIGIN} - - " in log.with_suffix(".log.1").read_text()


def test_restarts_and_an_upgrade_under_load_refuse_no_connection(hosts):
    pids = {name: host.unit(SERVICES[name], "MainPID") for name, host in hosts.items()}
    hosts["hub"].sh("echo 'algorithm = optimize' >>/etc/surrogate/surrogate-controller.conf")
    for host in hosts.values():
        sh(f"rm {host.root}/root/*.deb; cp {PAYLOAD}/next-debs/*.deb {host.root}/root")
    with load():
        follow(hosts, "Upgrading")
        for name, host in hosts.items():
            assert host.sh(f"dpkg-query -W {SERVICES[name]}").endswith("+next")
            assert host.unit(SERVICES[name], "MainPID") not in ("0", pids[name])
        for _ in range(3):
            hosts["paris"].sh("systemctl restart surrogated")
    await_all_well(hosts)
    assert ctl(hosts, "status")["algorithm"] == "optimize"
    assert cache_status("tokyo") == "tokyo; hit; detail=static"


def test_a_crash_a_hang_and_a_reboot_are_survived(hosts):
    for name, signal in ("hub", "STOP"), ("paris", "STOP"), ("tokyo", "KILL"):
        hosts[name].sh(f"systemctl kill --kill-who=main --signal={signal} {SERVICES[name]}.service")
    for name, host in hosts.items():
        wait_until(lambda: host.unit(SERVICES[name], "NRestarts") == "1"
                   and host.unit(SERVICES[name], "ActiveState") == "active", f"{name} to restart")
    assert "Watchdog timeout" in hosts["paris"].sh("journalctl -u surrogated")
    hosts["hub"].reboot()
    hosts["tokyo"].reboot()
    await_all_well(hosts)
    assert cache_status("tokyo") == "tokyo; hit; detail=static"


def test_a_backup_is_restored(hosts):
    follow(hosts, "Backup")
    ctl(hosts, f"sites put later --host later.test --origin http://{ORIGIN}")
    follow(hosts, "Restoring")
    assert [site["name"] for site in ctl(hosts, "sites")["sites"]] == ["shop"]
    await_all_well(hosts)
    assert ctl(hosts, "purge shop /b --wait")["state"] == "complete"


def test_removal_keeps_settings_and_state_and_a_purge_only_the_controllers_state(hosts):
    def key_of_paris():
        return ctl(hosts, "surrogates show paris")["key_id"]

    hub, paris, key = hosts["hub"], hosts["paris"], key_of_paris()
    for host in hub, paris:
        service = SERVICES[host.name]
        host.sh(f"apt remove {service}; ss -Hltn >/tmp/ports; test ! -s /tmp/ports")
        host.sh(f"apt install ./{service}_*.deb")
    await_all_well(hosts)
    assert (key_of_paris(), ctl(hosts, "status")["algorithm"]) == (key, "optimize")

    paris.sh("apt purge surrogated; test ! -e /etc/surrogate -a ! -e /var/cache/surrogate")
    paris.sh("apt install ./surrogated_*.deb")
    join = next(command for name, command in commands("The fleet") if "join h" in command)
    assert "it did not join" in paris.sh(join, text="wrong\n", check=False)
    paris.sh("ss -Hltn >/tmp/ports; test ! -s /tmp/ports")
    paris.sh(join, text=hub.sh("cat /var/lib/surrogate-controller/join.token"))
    assert key_of_paris() != key
    hub.sh("apt purge surrogate-controller; test -s /var/lib/surrogate-controller/controller.db")
