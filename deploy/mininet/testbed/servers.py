"""The daemons of one trial, and nginx as the origin and as a cache."""

import contextlib
import os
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
log_format bytes "$status $body_bytes_sent";
    server {{
        listen {port} backlog=4096;
        access_log {log} bytes;
        root {site};
        add_header Cache-Control max-age={max_age};
        location = / {{ return 204; }}
    }}"""

CACHE = """\
proxy_cache_path {folder}/cache keys_zone=cache:10m max_size={capacity} inactive=1d
                     use_temp_path=off manager_files=100000;
    proxy_cache_path {folder}/pacer keys_zone=pacer:10m inactive=1s manager_files=1
                     manager_sleep=100ms;
    server {{
        listen 127.0.0.1:1;
        access_log off;
        location / {{
            proxy_pass http://127.0.0.1:1/end;
            proxy_cache pacer;
            proxy_cache_key $uri;
            proxy_cache_valid 1d;
        }}
        location /end {{ return 200; }}
    }}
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
            proxy_cache_revalidate on;
            proxy_cache_lock {lock};
            proxy_hide_header Cache-Status;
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

    def start_origin(self, host: Host, site: Path, max_age: int) -> None:
        self.start_nginx(host, ORIGIN, site=site, log=self.origin_log, max_age=max_age)

    def start_cache(self, host: Host, origin: Host, capacity: int, is_shield: bool = False) -> None:
        """Only a shield collapses misses: a request that waits for nginx's lock sleeps 500 ms."""
        self.start_nginx(host, CACHE, origin=origin.address, capacity=capacity,
                         lock="on" if is_shield else "off")

    def pace_caches(self, hosts: list[Host], seconds: float) -> None:
        """Holds nginx to its storage for that long.

        It enforces max_size every 10 s, and at this pace would hold much more in between. While a
        second cache has expired entries to remove, one at a time, it looks at both every 100 ms.
        """
        count = round(10 * (seconds + 30))
        for host in hosts:
            host.run("curl", "--silent", "--noproxy", "*", f"http://127.0.0.1:1/[1-{count}]")
        pacers = [self.folder / host.node.name / "pacer" for host in hosts]
        wait_for("nginx to enforce its size",
                 lambda: all(len(os.listdir(pacer)) < count for pacer in pacers))

    def stored_bytes(self, host: Host) -> int:
        total = 0
        for path in (self.folder / host.node.name / "cache").rglob("*"):
            with contextlib.suppress(FileNotFoundError):
                total += path.stat().st_blocks * 512
        return total

    def origin_totals(self) -> dict[str, int]:
        words = self.origin_log.read_text().split()
        statuses, sizes = words[::2], words[1::2]
        return {"origin_bytes": sum(map(int, sizes)), "origin_requests": len(statuses),
                "origin_304s": statuses.count("304")}

    def __exit__(self, *_: object) -> None:
        for daemon in self.daemons.values():
            daemon.terminate()
        for daemon in self.daemons.values():
            daemon.wait()
        shutil.rmtree(self.folder)
