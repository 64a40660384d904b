"""The origin: nginx on the load's core, with files that all differ.

    /SIZE/N           a file of SIZE bytes, fresh for a day, whatever the query
    /private/SIZE/N   the same, but not to be stored
    /post/SIZE/N      the same, for a POST, once its body has come
"""

import random

from harness.certificates import make_certificate
from harness.client import Client

from .load import HOST
from .measure import GIB, LOAD_CORE
from .servers import Nginx, Upstream

CAPACITY = 4 * GIB


class Site(Nginx):
    name = "the origin"
    cores = (LOAD_CORE,)

    def __init__(self, folder):
        folder.chmod(0o755)
        self.folder = folder
        super().__init__(self)
        self.capacity = CAPACITY  # of the caches that are started in front of it
        self.questions = 0
        self.is_probed = False  # by a surrogate in a fleet, once a second at most
        self.root = self.folder / "files"
        self.certificate = make_certificate(self.folder / "site", f"DNS:{HOST},IP:127.0.0.1")
        self.upstream = Upstream(self.port)  # of the caches that are started in front of it

    def settings(self):
        return f"""
          default_type application/octet-stream; output_buffers 2 64k;
          map $request_uri $file {{ ~^/post/([^?]*) $1; }}
          server {{
            listen 127.0.0.1:{self.port} backlog=4096; root {self.root};
            listen 127.0.0.1:{self.tls_port} ssl; {self.tls_settings()}
            location / {{ add_header Cache-Control max-age=86400; }}
            location /private/ {{
              alias {self.root}/; add_header Cache-Control "private, no-store"; }}
            location /post/ {{
              alias {self.root}/; mirror /nowhere; error_page 405 =200 /private/$file; }}
            location = /nowhere {{ return 204; }}  # A mirror makes nginx read the body first.
            location = /status {{ stub_status; }} }}"""

    def file(self, path):
        return self.root / path.partition("?")[0].removeprefix("/private").removeprefix("/post")[1:]

    def make_files(self, size, count):
        (self.root / str(size)).mkdir(parents=True, exist_ok=True)
        for number in range(count):
            file = self.file(f"/{size}/{number}")
            if not file.exists():
                file.write_bytes(random.Random(f"{size}/{number}").randbytes(size))

    def requests(self):
        """How many it has had, these questions aside."""
        self.questions += 1
        with Client(self.port) as client:
            return int(client.request("/status").body.splitlines()[2].split()[2]) - self.questions
