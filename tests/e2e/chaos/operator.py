"""Does the plan's chores through the API, and remembers all that was acknowledged."""

import http.client

from chaos.plan import WITH_TWO_DISKS
from chaos.shop import SHAPES, TAGS, body_of
from harness.origin import FRESH

MOST_PINS = 3  # on one surrogate


class Operator:
    def __init__(self, run):
        self.run = run
        self.shop = run.shop
        self.purges = []  # the number and the request of each
        self.pending_purges = {}  # the versions that each is to bring in
        self.sites = []
        self.pending_pins = {}  # the surrogate, by path
        self.held_pins = {}
        self.kept_at_origin = set()

    def call(self, method, path, body=None):
        """None, if the controller is away or has a fault of its own to refuse it for."""
        controller = self.run.find_controller()
        if not controller:
            return None
        try:
            reply = controller.request(method, "/api/v1" + path, body, controller.admin_token)
        except (OSError, http.client.HTTPException) as error:
            if not self.run.may_drop_calls():
                self.run.judge.condemn("controller failed", f"{method} {path}: {error!r}")
            return None
        if reply.status >= 500 and not self.run.may_refuse():
            self.run.judge.condemn("controller failed", f"{method} {path}: {reply.body}")
        return reply if reply.status < 500 else None

    def purge(self, changed, dice, **what):
        versions = self.shop.change(changed)
        reply = self.call("POST", "/purges", {"site": "shop", "soft": dice.random() < 0.3, **what})
        if reply:
            self.purges.append((reply.json["id"], what))
            self.pending_purges[reply.json["id"]] = versions

    def purge_paths(self, target, dice):
        paths = dice.sample(list(self.shop.items), 5)
        self.purge(paths, dice, paths=paths)

    def purge_prefix(self, target, dice):
        prefix = f"/{dice.choice(list(SHAPES))}/"
        self.purge([path for path in self.shop.items if path.startswith(prefix)], dice,
                   prefix=prefix)

    def purge_tag(self, target, dice):
        tag = f"tag{dice.randrange(TAGS)}"
        self.purge([item.path for item in self.shop.items.values() if item.tag == tag], dice,
                   tags=[tag])

    def change(self, target, dice):
        """Without a purge, so that the fleet holds several versions."""
        self.shop.change(dice.sample(list(self.shop.items), 10))

    def place(self, target, dice):
        self.call("PUT", "/sites/shop/objects", {"objects": [
            {"path": item.path, "size": len(body_of(item.path, item.version)),
             "requests": dice.randrange(1, 10_000)}
            for item in dice.sample(list(self.shop.items.values()), 30)]})
        self.call("POST", "/placements", {"algorithm": dice.choice(["il2p", "lat-cdn"])})

    def add_site(self, target, dice):
        name = f"site{dice.getrandbits(32)}"
        if self.call("PUT", f"/sites/{name}", {**self.run.fleet.site, "hosts": [f"{name}.test"]}):
            self.sites.append(name)

    def reconfigure(self, target, dice):
        self.call("PUT", "/sites/shop", {**self.run.fleet.site, "shield": dice.random() < 0.5,
                                         "consistency": dice.choice(["available", "strong"])})

    def reload(self, target, dice):
        if target not in self.run.broken:
            self.run.daemon(target).reload()

    def pin(self, target, dice):
        """The origin drops it once it is acknowledged, so that no second push can hide a loss."""
        own = [path for path, holder in self.held_pins.items() if holder == target]
        if len(own) >= MOST_PINS:
            self.check_pin(own[0])
            del self.held_pins[own[0]]
            self.call("DELETE", f"/sites/shop/pins?path={own[0]}")
        path = f"/pinned/{dice.getrandbits(32)}"
        body = self.shop.origin.serve(path, body_of(path, 1), FRESH)
        reply = self.call("POST", "/sites/shop/pins", {
            "objects": [{"path": path, "size": len(body)}], "surrogates": [target]})
        if reply and reply.status == 200:
            self.pending_pins[path] = target
        if self.run.fault_of(target) == "fail_reads" or target == WITH_TWO_DISKS:
            self.kept_at_origin.add(path)

    def let_push_again(self, target):
        """A copy that cannot be read is rightly dropped."""
        for path, holder in {**self.pending_pins, **self.held_pins}.items():
            if holder == target:
                self.shop.origin.serve(path, body_of(path, 1), FRESH)
                self.kept_at_origin.add(path)

    def look_for_news(self):
        for number in list(self.pending_purges):
            reply = self.call("GET", f"/purges/{number}")
            if not reply or reply.status != 200 or reply.json["state"] != "complete":
                break
            self.run.judge.note_purged(self.pending_purges.pop(number))
            self.run.judge.tally["purges completed"] += 1
        reply = self.pending_pins and self.call("GET", "/sites/shop/pins")
        for pin in reply.json["pins"] if reply and reply.status == 200 else []:
            if pin["path"] in self.pending_pins and pin["held"]:
                self.held_pins[pin["path"]] = self.pending_pins.pop(pin["path"])
                if pin["path"] not in self.kept_at_origin:
                    del self.shop.origin.scripts[pin["path"]]

    def check_pin(self, path):
        holder = self.held_pins[path]
        if holder not in self.run.broken:
            reply = self.run.surrogates[holder].get(path)
            self.run.judge.tally["pushes checked"] += 1
            if reply.body != body_of(path, 1):
                self.run.judge.condemn("push lost", f"{holder} {path}: {reply.cache_status}")

    def check_purges(self):
        for number, what in self.purges:
            reply = self.call("GET", f"/purges/{number}")
            if reply.status != 200:
                self.run.judge.condemn("purge lost", number)
            elif not what.items() <= reply.json.items():
                self.run.judge.condemn("purge number reused", f"{what}: {reply.json}")
        log = [purge["id"] for purge in self.call("GET", "/purges?limit=10000").json["purges"]]
        for later, earlier in zip(log, log[1:]):
            if later != earlier + 1:
                self.run.judge.condemn("purge number skipped", f"{later} follows {earlier}")

    def check_records(self):
        self.check_purges()
        for name in self.sites:
            if self.call("GET", f"/sites/{name}").status != 200:
                self.run.judge.condemn("site lost", name)
        for path in self.held_pins:
            self.check_pin(path)
