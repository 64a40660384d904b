"""Pebble, the ACME server for tests, on loopback and with its random refusals left on."""

import contextlib
import http.client
import http.server
import json
import os
import re
import ssl
import subprocess
import threading
import time
from base64 import urlsafe_b64decode
from dataclasses import dataclass

from harness.certificates import make_certificate
from harness.client import Client
from harness.internet import Port80, Resolver
from harness.process import PATIENCE, free_port, wait_until

STEPS = {"/dir": "directory", "/nonce-plz": "nonce", "/sign-me-up": "account",
         "/my-account": "contact", "/order-plz": "new order", "/authZ": "authorization",
         "/chalZ": "challenge", "/my-order": "order", "/finalize-order": "finalize",
         "/certZ": "certificate", "/renewal": "renewal", "/draft-ietf-acme-ari-03": "renewal",
         "/rollover-account-key": "key change"}


@dataclass
class Exchange:
    step: str
    path: str
    payload: dict
    time: float
    status: int = 0

    @property
    def names(self):
        return sorted(one["value"] for one in self.payload["identifiers"])


def problem(status, kind, detail, retry_after=None, **more):
    """A response for `Pebble.before`."""
    return (status, {"Retry-After": str(retry_after)} if retry_after else {},
            json.dumps({"type": f"urn:ietf:params:acme:error:{kind}", "detail": detail, **more}))


class Front(http.server.BaseHTTPRequestHandler):
    """Stands before Pebble, so that a test can see each request, and answer some by itself."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.behind = self.server.pebble.connect(self.server.pebble.own_port)

    def handle(self):
        with contextlib.closing(self.behind), contextlib.suppress(OSError):
            super().handle()

    def forward(self, body):
        self.behind.request(self.command, self.path, body, dict(self.headers))
        reply = self.behind.getresponse()
        content = reply.read().decode()
        content = self.server.pebble.rewrite(self.path, content) or content
        if self.path == "/dir" and self.server.pebble.has_renewal_info is not None:
            directory = {**json.loads(content),
                         "renewalInfo": f"https://{self.headers['Host']}/renewal"}
            if not self.server.pebble.has_renewal_info:
                del directory["renewalInfo"]
            content = json.dumps(directory)
        return reply.status, {name: value for name, value in reply.headers.items()
                              if name not in ("Content-Length", "Transfer-Encoding")}, content

    def do_POST(self):
        pebble = self.server.pebble
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        payload = json.loads(body)["payload"] if body else ""
        exchange = Exchange(STEPS[re.match("/[^/]*", self.path)[0]], self.path,
                            json.loads(urlsafe_b64decode(payload + "==") or "{}"), time.time())
        exchange.status, headers, content = pebble.before(exchange) or self.forward(body)
        if "badNonce" not in content:
            pebble.exchanges.append(exchange)
            pebble.after(exchange)
        self.send_response_only(exchange.status)
        for name, value in {**headers, "Content-Length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content.encode())

    do_GET = do_HEAD = do_POST


class Pebble(contextlib.ExitStack):
    """`settings` go into its configuration."""

    def __init__(self, folder, **settings):
        super().__init__()
        self.resolver = self.enter_context(Resolver())
        self.port80 = self.enter_context(Port80())
        self.identity = make_certificate(folder / "pebble", "IP:127.0.0.1")
        self.tls = ssl.create_default_context(cafile=self.identity.path)
        self.own_port, self.admin_port = free_port(), free_port()
        self.config, self.log_path = folder / "pebble.json", folder / "pebble.log"
        self.config.write_text(json.dumps({"pebble": {
            "listenAddress": f"127.0.0.1:{self.own_port}", "httpPort": self.port80.port,
            "managementListenAddress": f"127.0.0.1:{self.admin_port}",
            "certificate": str(self.identity.path), "privateKey": str(self.identity.key),
            **settings}}))
        self.exchanges = []
        self.before = self.after = lambda exchange: None
        self.rewrite = lambda path, content: None
        self.has_renewal_info = None  # as Pebble has it; True if the test plays it, False for none
        self.start()
        self.callback(self.stop)
        self.url = f"https://127.0.0.1:{self.start_front()}/dir"

    def start(self):
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                ["pebble", "-strict", "-config", self.config, "-dnsserver", self.resolver.address],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env={"PATH": os.environ["PATH"], "PEBBLE_VA_NOSLEEP": "1"})
        root = wait_until(lambda: self.get(self.own_port, "/dir")
                          and self.get(self.admin_port, "/roots/0"), "Pebble to start")
        self.trusting = ssl.create_default_context(cadata=root)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def start_front(self):
        front = self.enter_context(
            http.server.ThreadingHTTPServer(("127.0.0.1", free_port()), Front))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.identity.path, self.identity.key)
        front.socket = context.wrap_socket(front.socket, server_side=True)
        front.pebble = self
        threading.Thread(target=front.serve_forever, args=[0.05], daemon=True).start()
        self.callback(front.shutdown)
        return front.server_port

    def connect(self, port):
        return http.client.HTTPSConnection("127.0.0.1", port, timeout=PATIENCE, context=self.tls)

    def get(self, port, path):
        assert self.process.poll() is None, self.log_path.read_text()
        with contextlib.closing(self.connect(port)) as client, contextlib.suppress(ConnectionError):
            client.request("GET", path)
            return client.getresponse().read().decode()

    @property
    def flags(self):
        return "--acme-agree-terms", "--acme-directory", self.url, "--acme-ca", self.identity.path

    def seen(self, step):
        """The requests of that step, but for those whose nonce it refused."""
        return [exchange for exchange in self.exchanges if exchange.step == step]

    def served(self, port, host):
        """The certificate that a client who trusts Pebble accepts for the host, or None."""
        with contextlib.suppress(ssl.SSLError), Client(port, host, tls=self.trusting) as client:
            return client.socket.getpeercert()

    def await_served(self, port, host, unless=None):
        return wait_until(lambda: (now := self.served(port, host)) != unless and now,
                          f"a certificate for {host}")
