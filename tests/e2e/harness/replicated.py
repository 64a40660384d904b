"""A PostgreSQL primary with one synchronous standby, which can fail over again and again."""

from harness.postgres import Postgres
from harness.process import wait_until
from harness.relay import Relays


class Replicated:
    def __init__(self):
        self.servers = [Postgres()]
        self.primary = self.servers[0]
        self.name = self.primary.create_database().rpartition("/")[2]
        self.primary.execute("ALTER SYSTEM SET synchronous_standby_names = '*';"
                             "SELECT pg_reload_conf()")
        self.servers.append(Postgres(standby_of=self.primary))
        self.paths = []
        self.await_standby()

    @property
    def standby(self):
        return next(server for server in self.servers if server is not self.primary)

    def await_standby(self):
        wait_until(lambda: self.primary.query("SELECT sync_state FROM pg_stat_replication") == [
            ("sync",)], "a synchronous standby")

    def new_client(self):
        """Returns a URL. Its paths are the last of `paths`."""
        self.paths.append(Relays(server.port for server in self.servers))
        return self.primary.url(self.name).replace(
            f"127.0.0.1:{self.primary.port}",
            ",".join(f"127.0.0.1:{relay.port}" for relay in self.paths[-1].relays))

    def fail_over(self):
        """The primary is lost for good, and a new standby takes its place in the URLs."""
        lost, self.primary = self.primary, self.standby
        lost.close()
        self.primary.promote()
        place = self.servers.index(lost)
        self.servers[place] = Postgres(standby_of=self.primary)
        for paths in self.paths:
            paths.relays[place].target_port = self.servers[place].port
        self.await_standby()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for paths in self.paths:
            paths.close()
        for server in self.servers:
            server.close()
