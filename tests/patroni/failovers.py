"""Breaks one thing at a time while purges keep coming, and times the way to a complete purge."""

import contextlib
import http.client
import itertools
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from harness.cluster import Cluster, await_active, epoch_of
from harness.origin import FRESH, Origin
from harness.process import Processes, wait_until
from harness.surrogate import Surrogate
from servers import Patroni, Servers

LONGEST_OUTAGE = 120  # seconds


class Trial:
    def __init__(self, cluster: Cluster, origin: Origin, patroni: Patroni) -> None:
        self.cluster, self.origin, self.patroni = cluster, origin, patroni
        self.versions = itertools.count()
        self.acknowledged: list[tuple[int, str]] = []
        self.is_over = threading.Event()

    def keep_purging(self, index: int) -> None:
        """At one controller, whatever its role is."""
        controller = self.cluster.controllers[index]
        for count in itertools.count():
            if self.is_over.wait(0.1):
                return
            path = f"/{index}/{count}"
            with contextlib.suppress(OSError, http.client.HTTPException):
                reply = controller.request("POST", "/api/v1/purges", token=controller.admin_token,
                                           body={"site": "shop", "paths": [path]})
                if reply.status == 202:
                    self.acknowledged.append((reply.json["id"], path))

    def settle(self) -> None:
        """Beyond the time in which a new controller waits for its predecessor's leases."""
        self.patroni.await_health()
        self.cluster.controller = await_active(*self.cluster.controllers)
        epoch = epoch_of(self.cluster.controller)
        time.sleep(11)
        assert epoch_of(self.cluster.controller) == epoch, "the controllers do not come to rest"

    def time(self, title: str, fault: Callable[[], AbstractContextManager[None]]) -> None:
        self.settle()
        for surrogate in self.cluster.surrogates:
            surrogate.get("/page")
        body = self.origin.serve("/page", b"%d" % next(self.versions), FRESH)
        with fault():
            began = time.monotonic()
            while self.cluster.ctl("purge", "shop", "/page", "--wait").returncode:
                assert time.monotonic() < began + LONGEST_OUTAGE, f"{title}: no purge completes"
            print(f"{time.monotonic() - began:5.1f} s  {title}", flush=True)
            assert all(one.get("/page").body == body for one in self.cluster.surrogates), title

    @contextlib.contextmanager
    def stop_controller(self) -> Iterator[None]:
        self.cluster.controller.daemon.stop()
        yield
        self.cluster.controller.daemon.start()

    @contextlib.contextmanager
    def kill_controller(self) -> Iterator[None]:
        self.cluster.controller.daemon.kill()
        yield
        self.cluster.controller.daemon.start()

    @contextlib.contextmanager
    def freeze_controller(self) -> Iterator[None]:
        self.cluster.controller.daemon.freeze()
        yield
        self.cluster.controller.daemon.send(signal.SIGCONT)

    @contextlib.contextmanager
    def freeze_controller_and_cut_a_surrogate_off(self) -> Iterator[None]:
        self.cluster.surrogates[0].link.sever()
        with self.freeze_controller():
            yield
        self.cluster.surrogates[0].link.heal()

    @contextlib.contextmanager
    def switch_primary(self) -> Iterator[None]:
        primary = self.patroni.await_health()
        order = threading.Thread(target=primary.ask, args=("/switchover", {"leader": primary.name}))
        order.start()
        wait_until(lambda: primary.ask("/primary") is None, "the primary to step down")
        yield
        order.join()
        assert self.patroni.await_health() is not primary

    @contextlib.contextmanager
    def kill_primary(self) -> Iterator[None]:
        primary = self.patroni.await_health()
        primary.send(signal.SIGKILL)
        yield
        primary.start()

    @contextlib.contextmanager
    def freeze_primary(self) -> Iterator[None]:
        primary = self.patroni.await_health()
        primary.send(signal.SIGSTOP)
        yield
        primary.send(signal.SIGCONT)

    def check_log(self) -> None:
        log = self.cluster.controller.get("/purges?limit=10000")["purges"]
        paths = {purge["id"]: purge["paths"] for purge in log}
        assert sorted(paths) == list(range(1, len(log) + 1)), "a purge number was skipped"
        lost = [number for number, path in self.acknowledged if paths.get(number) != [path]]
        assert self.acknowledged and not lost, f"purges were lost, or their numbers reused: {lost}"
        print(f"All {len(self.acknowledged):,} acknowledged purges are in a log without a gap.")

    def run(self) -> None:
        print("From the fault to a complete purge of a strong site, by surrogatectl:")
        for index in range(len(self.cluster.controllers)):
            threading.Thread(target=self.keep_purging, args=(index,), daemon=True).start()
        self.time("the active controller is stopped", self.stop_controller)
        self.time("it is killed (target: 15 s)", self.kill_controller)
        self.time("it is frozen (target: 15 s)", self.freeze_controller)
        self.time("it is frozen, and a surrogate is cut off (target: 15 s)",
                  self.freeze_controller_and_cut_a_surrogate_off)
        self.time("Patroni switches to another primary", self.switch_primary)
        self.time("the primary's host is killed", self.kill_primary)
        self.time("the primary's host is frozen", self.freeze_primary)
        self.settle()
        self.is_over.set()
        self.check_log()


def main() -> None:
    folder = Path(tempfile.mkdtemp(prefix="failovers-"))
    print(f"The logs are in {folder}.")
    with Servers(Path(sys.argv[1])) as servers, Origin() as origin:
        servers.callback(lambda: [(folder / log.name).write_bytes(log.read_bytes())
                                  for log in servers.folder.glob("*.log")])
        patroni = Patroni(servers)
        with (Processes(folder, shows_logs=False) as processes,
              Cluster(processes, origin, [patroni.url] * 2) as cluster):
            cluster.add("london")
            cluster.add("paris")
            cluster.configure(consistency="strong")
            balancer = servers.start_balancer([one.port for one in cluster.controllers])
            cluster.surrogates.append(Surrogate(
                processes, "--controller", f"https://127.0.0.1:{balancer}", "--peer-listen",
                "127.0.0.1:0", "--token-file", cluster.founder.join_token_file, name="rome"))
            wait_until(lambda: len(cluster.rows()) == 3, "all surrogates")
            Trial(cluster, origin, patroni).run()


main()
