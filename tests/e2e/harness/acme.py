"""Daemons that get their certificates from a Pebble."""

import json

from harness.fleet import Fleet
from harness.process import free_port, wait_until
from harness.surrogate import Surrogate


def names_in(certificate):
    return sorted(name for _, name in certificate["subjectAltName"])


def await_state(describe, host, state):
    """Returns the host's row of what `describe` gives, once the host is in that state."""
    def row():
        return next((row for row in describe()["hosts"]
                     if row["host"] == host and row["state"] == state), None)

    try:
        return wait_until(row)
    except AssertionError:
        raise AssertionError(f"{host} is not {state}: {describe()}") from None


class AcmeFleet(Fleet):
    def __init__(self, processes, origin, pebble, *flags, **options):
        super().__init__(processes, origin, *pebble.flags, *flags, **options)
        self.pebble = pebble

    def add(self, name, *flags, dns=False, **options):
        """The authority reaches it too."""
        tls_port, dns_port = free_port(), free_port()
        flags += ("--dns-listen", f"127.0.0.1:{dns_port}") if dns else ()
        surrogate = super().add(name, "--listen-tls", f"127.0.0.1:{tls_port}", *flags, **options)
        surrogate.tls_port = tls_port
        wait_until(lambda: name in self.rows(), f"{name} to report")
        self.pebble.port80.ports.append(surrogate.port)
        if dns:
            self.pebble.resolver.servers.append(dns_port)
        return surrogate

    def want(self, *hosts, **keys):
        self.controller.put("/sites/shop", {**self.site, "hosts": hosts, "acme": True, **keys})

    def await_state(self, host, state):
        return await_state(lambda: self.controller.get("/sites/shop/acme"), host, state)

    def await_served(self, host, unless=None):
        """The one certificate that all running surrogates serve."""
        def agreed():
            first, *others = [self.pebble.served(one.tls_port, host) for one in self.surrogates
                              if one.daemon.process]
            return first != unless and all(one == first for one in others) and first

        return wait_until(agreed, f"a certificate for {host}")


def start_lone(processes, origin, pebble, hosts, keys="", flags=None, **options):
    settings, port, tls_port = processes.folder / "surrogated.conf", free_port(), free_port()
    settings.write_text(f"[site shop]\nhosts = {' '.join(hosts or ['shop.test'])}\n"
                        f"origins = {origin.url}\nacme = yes\n{keys}")
    pebble.port80.ports[:] = [port]
    edge = Surrogate(processes, "--config", settings, "--listen-tls", f"127.0.0.1:{tls_port}",
                     *(pebble.flags if flags is None else flags), port=port, **options)
    edge.settings, edge.tls_port = settings, tls_port

    def describe():
        sites = json.loads(edge.ask_admin("/acme").body)["sites"]
        return sites[0] if sites else {"hosts": []}

    edge.await_state = lambda host, state: await_state(describe, host, state)
    return edge
