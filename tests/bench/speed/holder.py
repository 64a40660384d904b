"""A surrogate that holds what the others miss. To surrogated it is a peer, and to the other
caches a parent on its TLS port."""

import contextlib
import tempfile
import time
from pathlib import Path

from harness.controller import Controller
from harness.process import Processes, wait_until

from .load import HOST, Wrk
from .measure import LOAD_CORE, cpu_seconds_at_rest, pinned
from .servers import Surrogated


@contextlib.contextmanager
def controller_for(site, core):
    with tempfile.TemporaryDirectory(dir=site.folder) as folder, \
            Processes(Path(folder), False) as processes:
        controller = Controller(processes, before_exec=pinned(core))
        controller.put("/sites/shop", {"hosts": [HOST], "origins": [site.url]})
        site.is_probed = True
        yield controller
        site.is_probed = False


def fill(edge, objects):
    """Asks for all of them, round and round, until it holds them too."""
    edge.site.make_files(objects.size, objects.file_count)
    goal = edge.metric("dynamic_objects") + objects.count
    load = Wrk(edge.url, objects, 900)
    while edge.metric("dynamic_objects") < goal:
        assert load.process.poll() is None, "the cache did not fill in time"
        time.sleep(0.2)
    load.stop()
    cpu_seconds_at_rest(edge.pid)


class Holder(Surrogated):
    name = "the peer"

    def __init__(self, site, controller, body_size):
        super().__init__(site, "--memory", "1G", "--capacity", "16G", cores=(LOAD_CORE,),
                         controller=controller)
        self.controller, self.body_size = controller, body_size
        self.follower = None
        self.stock = set()

    def provide(self, objects):
        """Fetches them, and waits until its follower knows that."""
        if objects not in self.stock:
            fill(self, objects)
            self.stock.add(objects)
        wait_until(lambda: self.follower.metric("peer_copies") == self.metric("dynamic_objects"),
                   "the follower to catch up")

    def requests(self):
        """How many objects it has given out."""
        return self.metric("uploaded_bytes_total") // self.body_size
