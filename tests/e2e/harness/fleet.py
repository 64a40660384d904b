"""A controller with real surrogates, in front of the test's origin as the site "shop"."""

from harness.controller import Controller
from harness.process import free_port, wait_until
from harness.relay import Relay
from harness.surrogate import Surrogate


def seed(holder, asker, path):
    """Has one surrogate fetch an object, and waits until the other knows of it."""
    known = asker.metric("peer_copies")
    holder.get(path)
    asker.await_metric("peer_copies", known + 1)


def pair(fleet, *flags, **options):
    london, paris = fleet.add("london"), fleet.add("paris", *flags, **options)
    fleet.settle()
    return london, paris


def assert_cooperate(holder, asker, origin, path):
    origin.serve(path, b"body")
    holder.get(path)
    wait_until(lambda: asker.metric("peer_copies") == holder.metric("dynamic_objects"))
    assert asker.get(path).cache_status.endswith(f'"peer:{holder.name}"')


class Fleet:
    def __init__(self, processes, origin, *controller_flags, **options):
        self.processes = processes
        self.controller = Controller(processes, *controller_flags, **options)
        self.site = {"hosts": ["shop.test"], "origins": [origin.url]}
        self.controller.put("/sites/shop", self.site)
        self.surrogates = []
        self.relays = []

    def configure(self, **keys):
        """Changes the site, and waits until the surrogates that run have saved that."""
        self.controller.put("/sites/shop", {**self.site, **keys})
        wanted = {key: {**self.site, **keys}[key] if "(hidden)" in str(value) else value
                  for key, value in self.controller.get("/sites/shop").items()}
        for surrogate in self.surrogates:
            if surrogate.daemon.process and surrogate.link.whole.is_set():
                wait_until(lambda: wanted in surrogate.saved("fleet.json").get("sites", []),
                           f"{surrogate.name} to have the site")

    def relay(self, port, delay=0.0):
        self.relays.append(Relay(port, delay))
        return self.relays[-1]

    def link(self, is_relayed):
        """A surrogate's path to the controller, and the ports that it is to call."""
        relay = self.relay(self.controller.port)
        return relay, [relay.port if is_relayed else self.controller.port]

    def add(self, name, *flags, distance=0.0, is_relayed=True, bias="10s", **options):
        """It reaches the controller through its `link`, and peers reach it through its `relay`,
        which adds `distance` seconds to a round trip.

        Unless the flags say otherwise, a peer is waited for and preferred however slow it is.
        With `bias=None`, the cost decides.
        """
        peer_port = free_port()
        relay = self.relay(peer_port, distance)
        link, ports = self.link(is_relayed)
        surrogate = Surrogate(
            self.processes, "--controller", ",".join(f"https://127.0.0.1:{port}" for port in ports),
            "--token-file", self.controller.join_token_file,
            "--peer-listen", f"127.0.0.1:{peer_port}",
            "--peer-advertise", f"127.0.0.1:{relay.port if is_relayed else peer_port}",
            *(("--origin-bias", bias) if bias else ()), "--peer-timeout", "20s", *flags,
            name=name, **options)
        surrogate.relay, surrogate.link = relay, link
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

    def purge(self, **what):
        return self.controller.post("/purges", {"site": "shop", **what})["id"]

    def pending(self, number):
        purge = self.controller.get(f"/purges/{number}")
        assert purge["state"] == ("pending" if purge["pending"] else "complete")
        return purge["pending"]

    def await_pending(self, number, *names):
        wait_until(lambda: self.pending(number) == list(names), f"purge {number} to reach the rest")

    def purge_all_through(self, **what):
        self.await_pending(self.purge(**what))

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
        for relay in self.relays:
            relay.close()
