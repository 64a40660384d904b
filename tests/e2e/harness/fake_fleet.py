"""A controller with scripted surrogates that speak docs/internals/protocol.md and hold nothing."""

import ctypes
import http.client
import secrets
import threading

from .controller import Controller
from .credentials import fingerprint, make_identity

# Nothing connects to a fake's origin or peer address.
SITE = {"hosts": ["shop.test"], "origins": ["http://127.0.0.1:9"]}

ALGORITHMS = ("random", "popularity", "greedy-single", "greedy-global", "utility", "hybrid",
              "optimize", "lat-cdn", "il2p", "src", "auto")


def room_for(count, size=1000):
    """The static capacity that so many replicas take, with short paths and heads not yet known."""
    body = size if size <= 8192 else -(-size // 4096) * 4096 + 64
    return count * (body + 768)


def sitemap(*urls, root="urlset", entry="url"):
    """Each entry also has an image, whose location is not one of the sitemap's."""
    entries = "".join(f"<{entry}><loc>{url}</loc><i:image><i:loc>/image</i:loc></i:image></{entry}>"
                      for url in urls)
    return (f'<?xml version="1.0" encoding="UTF-8"?>\n<{root} xmlns:i="urn:image" '
            f'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{entries}</{root}>').encode()


def sitemap_index(*urls):
    return sitemap(*urls, root="sitemapindex", entry="sitemap")


def xxh3(text, seed=0):
    function = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    function.restype = ctypes.c_uint64
    function.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    return function(text.encode(), len(text), seed)


def key_hash(text):
    return f"{xxh3(text):016x}"


class FakeSurrogate:
    """If it beats, it repeats `status` in the background, and stays up until it falls silent."""

    def __init__(self, controller, name, identity, beats=True, **status):
        self.controller = controller
        self.name = name
        self.status = {"boot_id": secrets.token_hex(8), "version": "0.1.0", "state": "up",
                       "peer_address": "127.0.0.1:9", "capacity": 2000000,
                       "static_capacity": 1000000, **status}
        self.identity = identity
        joined = controller.join(name, identity)
        assert joined.status == 200, joined.body
        self.take_certificate(joined.json)
        self.batch = 0
        self.lock = threading.Lock()
        self.silent = threading.Event()
        if not beats:
            self.silent.set()
        self.report()
        self.heart = threading.Thread(target=self.beat)
        self.heart.start()

    def take_certificate(self, reply):
        if reply.keys() != {"costs_version", "controller_run"}:
            self.certificate = reply["certificate"]
            self.status["certificate"] = fingerprint(self.certificate)

    def beat(self):
        while not self.silent.wait(0.25):
            try:
                with self.lock:
                    self.request("POST", "/report", self.status)
            except (OSError, http.client.HTTPException):
                continue  # Tests stop the controller.

    def fall_silent(self):
        self.silent.set()
        self.heart.join()

    def shut_down(self):
        self.fall_silent()
        self.update(state="down")

    def request(self, method, path, body=None, query=""):
        return self.controller.request(method, f"/fleet/v1{path}?name={self.name}{query}", body,
                                       self.identity.credential)

    def call(self, *arguments, **options):
        reply = self.request(*arguments, **options)
        assert reply.status == 200, reply.body
        return reply.json

    def report(self, **once):
        with self.lock:
            self.take_certificate(self.call("POST", "/report", {**self.status, **once}))

    def update(self, **status):
        with self.lock:
            self.status.update(status)
        self.report()

    def account(self, site="shop", **totals):
        self.report(accounts=[{"boot_id": self.status["boot_id"], "site": site, **totals}])

    def observe(self, requests, size=1000, site="shop", **fields):
        """Reports a new batch of demand, given as {path: requests}."""
        self.batch += 1
        self.report(demand={"batch": self.batch, "objects": [
            {"site": site, "path": path, "size": size, "requests": count, **fields}
            for path, count in requests.items()]})

    def state(self, version="", is_released=False):
        site_format = "" if is_released else "&site_format=2"
        return self.call("POST", "/state", query=f"&version={version}{site_format}")

    def manifest(self):
        return self.call("GET", "/manifest")

    def costs(self, popularity_version=""):
        return self.call("GET", "/costs", query=f"&version={popularity_version}")

    def paths(self):
        return [item["path"] for item in self.manifest()["objects"]]

    def acknowledge(self, pending=0, failures=()):
        """`failures` is a list of paths, or {path: further fields}."""
        if not isinstance(failures, dict):
            failures = dict.fromkeys(failures, {})
        manifest = self.manifest()
        self.update(manifest={
            "version": manifest["version"], "pending": pending,
            "held": len(manifest["objects"]) - pending - len(failures), "failed": len(failures),
            "failures": [{"site": "shop", "path": path, "reason": "the origin answered 404",
                          **fields} for path, fields in failures.items()]})

    def answer(self, partition):
        """Waits for one question, answers it, and returns it."""
        state = self.state()
        [question] = state["questions"] or self.state(state["version"])["questions"]
        self.call("POST", "/answers", {"answers": [{"id": question["id"], "partition": partition}]})
        return question


class FakeFleet:
    """Starts controllers that have the site "shop", and ends its fakes' threads."""

    def __init__(self, processes):
        self.processes = processes
        self.controller = None
        self.surrogates = []
        self.identities = {}

    def start(self, *flags, **options):
        self.controller = Controller(self.processes, *flags, **options)
        self.controller.put("/sites/shop", SITE)
        return self.controller

    def join(self, name, identity=None, **status):
        """By default, one that has the name of an earlier one also has its disk."""
        self.identities[name] = identity or self.identities.get(name) or make_identity()
        self.surrogates.append(
            FakeSurrogate(self.controller, name, self.identities[name], **status))
        return self.surrogates[-1]

    def join_measured(self, *names, **status):
        """Surrogates that are 10 ms from each other and 100 ms from the origin."""
        joined = [self.join(name, **status) for name in names]
        for surrogate in joined:
            peers = {name: 10 for name in names if name != surrogate.name}
            surrogate.update(rtt_ms={"origin:shop": 100, **peers})
        return joined

    def list_objects(self, requests, size=1000):
        self.controller.put("/sites/shop/objects", {"objects": [
            {"path": path, "size": size, "requests": count} for path, count in requests.items()]})

    def compute(self, **request):
        """Asks for a placement, and returns it once it is computed."""
        number = self.controller.post("/placements", request)["id"]
        return self.controller.await_placement(number, "planned", "pushing", "active", "failed")

    def place(self, **request):
        """The same, once every fake that runs has acknowledged it."""
        number = self.compute(**request)["id"]
        for surrogate in self.surrogates:
            if not surrogate.silent.is_set():
                surrogate.acknowledge()
        return self.controller.await_placement(number, "active")

    def layout(self, placement=None):
        """{path: surrogates} of a placement, by default the current one."""
        objects = self.controller.get(
            f"/placements/{placement['id'] if placement else 'current'}/objects")["objects"]
        return {item["path"]: item["surrogates"] for item in objects}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for surrogate in self.surrogates:
            surrogate.fall_silent()
