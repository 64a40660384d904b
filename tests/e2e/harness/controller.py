"""A running surrogate-controller, and calls to its API."""

import http.client
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from email.message import Message

from . import postgres
from .process import PATIENCE, free_port, run, wait_until

SQLITE = ""


@dataclass
class Reply:
    status: int
    headers: Message
    body: bytes

    @property
    def json(self):
        return json.loads(self.body) if self.body else None


class Controller:
    """It places only on request, unless a flag gives an interval.

    `database` is a PostgreSQL URL, or SQLITE. Without it, `on_postgres` decides.
    """

    on_postgres = False  # if it is set, each gets a new database on the shared server
    make_contract = None  # if it is set, every reply is held against the OpenAPI document
    contract = None

    def __init__(self, processes, *flags, address="127.0.0.1", state_dir=None, database=None,
                 tokens_of=None, **options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.state_dir = state_dir or processes.folder / f"controller-{self.port}"
        self.admin_token_file = self.state_dir / "admin.token"
        self.join_token_file = self.state_dir / "join.token"
        self.ca_file = self.state_dir / "ca.pem"
        if database is None and self.on_postgres:
            database = postgres.shared_server().create_database()
        self.database = database
        self.database_flags = ["--database", database] if database else []
        self.daemon = processes.start("surrogate-controller", [
            "--listen", f"{address}:{self.port}", "--state-dir", self.state_dir,
            "--placement-interval", "off", *self.database_flags, *flags], **options)
        if tokens_of:  # A standby has none yet.
            self.admin_token, self.join_token = tokens_of.admin_token, tokens_of.join_token
            self.admin_token_file = tokens_of.admin_token_file
            self.join_token_file = tokens_of.join_token_file
            return
        self.read_tokens()
        if Controller.make_contract and not Controller.contract:
            Controller.contract = Controller.make_contract(self.get("/openapi.json"))

    def read_tokens(self):
        self.admin_token = self.admin_token_file.read_text().strip()
        self.join_token = self.join_token_file.read_text().strip()

    def execute(self, sql):
        """Runs statements in its database, on either engine."""
        if self.database:
            postgres.execute(self.database, sql)
        else:
            with closing(sqlite3.connect(self.state_dir / "controller.db")) as database:
                database.executescript(sql)

    def query(self, sql):
        """Returns the rows, as tuples."""
        if self.database:
            return postgres.query(self.database, sql)
        with closing(sqlite3.connect(self.state_dir / "controller.db")) as database:
            return database.execute(sql).fetchall()

    def stored_bytes(self):
        if self.database:
            return postgres.dump(self.database)
        return b"".join(path.read_bytes() for path in self.state_dir.glob("controller.db*"))

    def lose_database(self):
        if self.database:
            self.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        for path in self.state_dir.glob("controller.db*"):
            path.unlink()

    def lose_state(self):
        self.lose_database()
        shutil.rmtree(self.state_dir)

    def copy_state(self, folder):
        """As a tool would that knows nothing of the controller, which has been stopped."""
        shutil.copytree(self.state_dir, folder)
        if self.database:
            (folder / "dump.sql").write_bytes(postgres.dump(self.database))

    def put_back_state(self, folder):
        self.lose_state()
        shutil.copytree(folder, self.state_dir)
        if self.database:
            self.execute((folder / "dump.sql").read_text())

    def restart_after(self, sql):
        self.daemon.stop()
        self.execute(sql)
        self.daemon.start()

    def run_once(self, *flags):
        """Runs the program on its state, with flags that make it exit."""
        return run("surrogate-controller", "--state-dir", self.state_dir, *self.database_flags,
                   *flags)

    def request(self, method, target, body=None, token=None, headers=None):
        """Any request. A body that is a dict or a list is sent as JSON."""
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        if isinstance(body, (dict, list)):
            body = json.dumps(body).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request(method, target, body, headers)
            response = connection.getresponse()
            reply = Reply(response.status, response.headers, response.read())
        finally:
            connection.close()
        if self.contract:
            self.contract.check(method, target, reply)
        return reply

    def call(self, method, path, body=None):
        """A call below /api/v1 that must succeed. Returns its JSON."""
        reply = self.request(method, "/api/v1" + path, body, self.admin_token)
        assert 200 <= reply.status < 300, f"{method} {path}: {reply.status} {reply.body!r}"
        return reply.json

    def refusal(self, status, method, path, body=None):
        """A call below /api/v1 that must fail with that status. Returns the message."""
        reply = self.request(method, "/api/v1" + path, body, self.admin_token)
        assert reply.status == status, f"{method} {path}: {reply.status} {reply.body!r}"
        assert reply.headers["Content-Type"] == "application/problem+json"
        assert reply.json["status"] == status
        return reply.json["detail"]

    def get(self, path):
        return self.call("GET", path)

    def put(self, path, body):
        return self.call("PUT", path, body)

    def patch(self, path, body):
        return self.call("PATCH", path, body)

    def post(self, path, body=None):
        return self.call("POST", path, body or {})

    def delete(self, path):
        return self.call("DELETE", path)

    def read_everything(self, object_path):
        """The bodies of all GET routes. Each must have what it shows: shop, paris, a purge 1..."""
        queries = {"holders": f"?path={object_path}", "explain": f"?url=shop.test{object_path}"}
        bodies = []
        for path, operations in self.get("/openapi.json")["paths"].items():
            target = path.format(name="paris" if "surrogates" in path else "shop", file="app.js",
                                 id="current" if "placements" in path else 1)
            if "get" in operations:
                reply = self.request("GET", target + queries.get(path.rpartition("/")[2], ""),
                                     token=self.admin_token)
                assert reply.status == 200, path
                bodies.append(reply.body.decode())
        return bodies

    def make_token(self, name, role, **limits):
        return self.post("/tokens", {"name": name, "role": role, **limits})["token"]

    def put_certificate(self, site, made):
        return self.put(f"/sites/{site}/certificate",
                        {"certificate": made.path.read_text(), "key": made.key.read_text()})

    def restore(self, backup):
        done = self.run_once("--restore", backup)
        assert done.returncode == 0, done.stderr

    def join(self, name, identity, token=None):
        """Asks to join, as a surrogate does. Returns the reply, whatever it is."""
        return self.request("POST", f"/fleet/v1/join?name={name}", identity.application,
                            token or self.join_token)

    def await_placement(self, number, *states):
        """Returns the placement once it is in one of the states."""
        def arrived():
            placement = self.get(f"/placements/{number}")
            assert placement["state"] in (*states, "computing", "pushing"), placement
            return placement["state"] in states and placement

        return wait_until(arrived, f"placement {number} to be {' or '.join(states)}")

    def await_intervals(self, count):
        """Returns the current placement once that many more intervals in a row have kept it."""
        goals = {}

        def kept():
            reply = self.request("GET", "/api/v1/placements/current", token=self.admin_token)
            if reply.status != 200:
                return None
            goal = goals.setdefault(reply.json["id"], reply.json["intervals_kept"] + count)
            return reply.json["intervals_kept"] >= goal and reply.json

        return wait_until(kept, f"{count} intervals without a change")

    def ctl(self, *arguments, env=None):
        """Runs surrogatectl against it."""
        return run("surrogatectl", "--controller", self.url, "--token-file",
                   self.admin_token_file, *arguments, env=env)
