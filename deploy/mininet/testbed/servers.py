"""The daemons of one trial, and nginx as the origin and as a cache."""

import contextlib
import shutil
import subprocess
from pathlib import Path

from .network import Host
from .tools import SCRATCH, ExperimentError, wait_for

PORT = 8080

NGINX = """\
daemon off;
pid {folder}/pid;
error_log stderr notice;
worker_rlimit_nofile 20000;
events {{ worker_connections 8192; }}
http {{
    client_body_temp_path {folder}/temp;
    proxy_temp_path {folder}/temp;
    fastcgi_temp_path {folder}/temp;
    scgi_temp_path {folder}/temp;
    uwsgi_temp_path {folder}/temp;
    default_type application/octet-stream;
    sendfile on;
    keepalive_requests 1000000;
    {rest}
}}
"""

ORIGIN = """\
log_format bytes $body_bytes_sent;
    server {{
        listen {port} backlog=4096;
        access_log {log} bytes;
        root {site};
        add_header Cache-Control max-age=86400;
        location = / {{ return 204; }}
    }}"""

CACHE = """\
proxy_cache_path {folder}/cache keys_zone=cache:10m max_size={capacity} inactive=1d
                     use_temp_path=off;
    upstream origin {{
        server {origin}:{port};
        keepalive 256;
        keepalive_requests 1000000;
    }}
    map $upstream_cache_status $outcome {{
        HIT hit;
        default fwd=uri-miss;
    }}
    server {{
        listen {port} backlog=4096;
        access_log off;
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_cache cache;
            add_header Cache-Status "nginx; $outcome";
        }}
    }}"""


class Servers(contextlib.AbstractContextManager["Servers"]):
    folder = SCRATCH / "trial"

    def __init__(self) -> None:
        self.folder.mkdir()
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.origin_log = self.folder / "origin.bytes"

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def check(self) -> None:
        for name, daemon in self.daemons.items():
            if daemon.poll() is not None:
                raise ExperimentError(f"{name} has stopped:\n{self.log(name)[-2000:]}")

    def start(self, host: Host, *command: object) -> None:
        name = host.node.name
        self.daemons[name] = host.start(self.folder / f"{name}.log", *command)

    def await_all(self) -> None:
        def are_ready() -> bool:
            self.check()
            return all("info: ready" in log or "start worker process " in log
                       for log in map(self.log, self.daemons))

        wait_for("the daemons to start", are_ready)

    def start_nginx(self, host: Host, template: str, **values: object) -> None:
        folder = self.folder / host.node.name
        folder.mkdir()
        settings = folder / "nginx.conf"
        settings.write_text(NGINX.format(
            folder=folder, rest=template.format(folder=folder, port=PORT, **values)))
        self.start(host, "nginx", "-e", "stderr", "-c", settings)

    def start_origin(self, host: Host, site: Path) -> None:
        self.start_nginx(host, ORIGIN, site=site, log=self.origin_log)

    def start_cache(self, host: Host, origin: Host, capacity: int) -> None:
        self.start_nginx(host, CACHE, origin=origin.address, capacity=capacity)

    def origin_bytes(self) -> int:
        return sum(map(int, self.origin_log.read_text().split()))

    def __exit__(self, *_: object) -> None:
        for daemon in self.daemons.values():
            daemon.terminate()
        for daemon in self.daemons.values():
            daemon.wait()
        shutil.rmtree(self.folder)
