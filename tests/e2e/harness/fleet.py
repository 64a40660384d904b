"""A controller with real surrogates, in front of the test's origin as the site "shop"."""

from harness.controller import Controller
from harness.process import free_port, wait_until
from harness.relay import Relay
from harness.surrogate import Surrogate


class Fleet:
    def __init__(self, processes, origin, *controller_flags):
        self.processes = processes
        self.controller = Controller(processes, *controller_flags)
        self.controller.put("/sites/shop", {"hosts": ["shop.test"], "origins": [origin.url]})
        self.surrogates = []

    def add(self, name, *flags, distance=0.0):
        """Peers reach it through a relay that adds `distance` seconds to a round trip.

        Unless the flags say otherwise, a peer is waited for and preferred however slow it is.
        """
        peer_port = free_port()
        relay = Relay(peer_port, distance)
        surrogate = Surrogate(
            self.processes, "--controller", self.controller.url,
            "--token-file", self.controller.join_token_file,
            "--peer-listen", f"127.0.0.1:{peer_port}",
            "--peer-advertise", f"127.0.0.1:{relay.port}",
            "--origin-bias", "10s", "--peer-timeout", "20s", *flags, name=name)
        surrogate.relay = relay
        surrogate.peer_port = peer_port
        self.surrogates.append(surrogate)
        return surrogate

    def settle(self):
        """Waits until each has measured the origin and all the others."""
        def measured():
            table = self.controller.get("/rtt")["rtt_ms"]
            return all(len(table.get(one.name, {})) >= len(self.surrogates)
                       for one in self.surrogates)

        wait_until(measured, "all RTTs")
        for surrogate in self.surrogates:
            surrogate.await_metric("peers", len(self.surrogates) - 1)

    def list_objects(self, requests_by_path):
        self.controller.put("/sites/shop/objects", {"objects": [
            {"path": path, "requests": requests} for path, requests in requests_by_path.items()]})

    def place(self, algorithm="il2p"):
        path = f"/placements/{self.controller.post('/placements', {'algorithm': algorithm})['id']}"

        def active():
            placement = self.controller.get(path)
            assert placement["state"] != "failed", placement
            return placement["state"] == "active" and placement

        return wait_until(active, "the placement to be active")

    def holders(self, path):
        return {holder["surrogate"]: holder["partition"]
                for holder in self.controller.get(f"/sites/shop/holders?path={path}")["holders"]}

    def rows(self):
        return {row["name"]: row for row in self.controller.get("/surrogates")["surrogates"]}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for surrogate in self.surrogates:
            surrogate.relay.close()
