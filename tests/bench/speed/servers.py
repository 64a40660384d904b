"""The servers that are compared, each with one worker, no log, and the same room."""

import os
import shutil
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness.process import BIN, PATIENCE, free_port, wait_until
from harness.surrogate import read_metric

from .load import HOST
from .measure import KIB, MIB, SERVER_CORE, pin_threads, pinned

MEMORY_TIER = 256 * MIB

NGINX = """daemon off; pid nginx.pid; error_log stderr crit; worker_processes 1;
worker_rlimit_nofile 16384; events { worker_connections 16000; }
http {
  access_log off; keepalive_requests 1000000000; keepalive_timeout 600;
  open_file_cache max=10000 inactive=600; open_file_cache_valid 600;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  %s
}
"""


@dataclass(frozen=True)
class Upstream:
    """Where a cache sends its misses. It verifies the certificate of a secure one."""

    port: int
    is_secure: bool = False

    @property
    def scheme(self):
        return "https" if self.is_secure else "http"

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.port}"


class Server:
    """A program with a folder of its own. `site` says what it stands in front of."""

    name = ""
    speaks_tls = True
    has_disk = True
    cores = (SERVER_CORE,)

    def __init__(self, site):
        self.site = site
        self.folder = Path(tempfile.mkdtemp(dir=site.folder))
        self.folder.chmod(0o777)  # Under root, the peers switch to users of their own.
        (self.folder / "log").touch()
        self.port, self.tls_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None

    def command(self):
        """Writes its settings, and returns what starts it."""
        raise NotImplementedError

    def environment(self):
        return {}

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def is_listening(self):
        assert self.process.poll() is None, f"{self.name} did not start:\n{self.log}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                list(map(str, self.command())), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=self.folder, env={**os.environ, **self.environment()},
                preexec_fn=pinned(*self.cores))
        wait_until(self.is_listening, f"{self.name} to listen")
        pin_threads(self.pid, self.cores)

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.process:
            self.stop()
        shutil.rmtree(self.folder)


class Surrogated(Server):
    name = "surrogated"

    def __init__(self, site, *flags, cores=Server.cores, controller=None, has_http3=False):
        super().__init__(site)
        self.cores = cores
        self.admin_port, self.peer_port = free_port(), free_port()
        self.flags = [
            "--origin", site.upstream.url, "--origin-ca", site.certificate.path,
        ] if controller is None else [
            "--controller", f"https://127.0.0.1:{controller.port}",
            "--token-file", controller.join_token_file,
            "--peer-listen", f"127.0.0.1:{self.peer_port}"]
        self.flags += [*flags, *["--listen-quic", f"127.0.0.1:{self.tls_port}"] * has_http3]

    def command(self):
        return [BIN / "surrogated", "--name", f"edge{self.port}", "--workers", 1,
                "--listen", f"127.0.0.1:{self.port}", "--listen-tls", f"127.0.0.1:{self.tls_port}",
                "--admin-listen", f"127.0.0.1:{self.admin_port}", *self.site.certificate.flags,
                "--cache-dir", self.folder / "cache", "--capacity", self.site.capacity,
                "--memory", MEMORY_TIER, "--client-timeout", "10m", *self.flags]

    def start(self):
        starts = self.log.count("info: ready")
        super().start()
        wait_until(lambda: self.log.count("info: ready") > starts, "surrogated to be ready")

    def metric(self, name):
        return read_metric(self.admin_port, name)

    def files(self):
        return [Path(parent, name) for parent, _, names in os.walk(self.folder / "cache")
                for name in names]


class Nginx(Server):
    """With tcp_nopush, each reply of 100 KiB stalls for 40 ms."""

    name = "nginx"

    def __init__(self, site, sends_files=False, has_http3=False):
        super().__init__(site)
        self.sends_files, self.has_http3 = sends_files, has_http3

    def tls_settings(self):
        return (f"ssl_protocols TLSv1.3; ssl_certificate {self.site.certificate.path}; "
                f"ssl_certificate_key {self.site.certificate.key};")

    def settings(self):
        upstream = self.site.upstream
        http3 = f"listen 127.0.0.1:{self.tls_port} quic rcvbuf=4m sndbuf=4m; quic_gso on;"
        return f"""
          sendfile {"on" if self.sends_files else "off"};
          output_buffers 2 64k; proxy_buffer_size 32k; proxy_buffers 8 64k;
          proxy_cache_path cache levels=1:2 keys_zone=all:64m max_size={self.site.capacity}
                           inactive=1d use_temp_path=off;
          upstream origin {{
            server 127.0.0.1:{upstream.port}; keepalive 256; keepalive_requests 1000000000; }}
          server {{
            listen 127.0.0.1:{self.port} backlog=4096; listen 127.0.0.1:{self.tls_port} ssl http2;
            {self.tls_settings()} {http3 * self.has_http3}
            proxy_ssl_protocols TLSv1.3; proxy_ssl_verify on; proxy_ssl_name {HOST};
            proxy_ssl_trusted_certificate {self.site.certificate.path};
            location / {{
              proxy_pass {upstream.scheme}://origin; proxy_http_version 1.1;
              proxy_set_header Connection ""; proxy_set_header Host $host;
              proxy_cache all; }} }}"""

    def command(self):
        (self.folder / "nginx.conf").write_text(NGINX % self.settings())
        return ["/usr/sbin/nginx", "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]


class HAProxy(Server):
    """Its cache is in memory alone. A body that fits its buffer goes out in one write."""

    name = "HAProxy"
    has_disk = False

    def __init__(self, site, body_size=0, has_http3=False):
        super().__init__(site)
        self.has_http3 = has_http3
        self.buffer_size = 16 * KIB if body_size < 8 * KIB else min(2 * body_size, 256 * KIB)

    def command(self):
        certificate, upstream = self.site.certificate, self.site.upstream
        (self.folder / "site.pem").write_text(
            certificate.path.read_text() + certificate.key.read_text())
        tls = f"ssl ca-file {certificate.path} verifyhost {HOST}" if upstream.is_secure else ""
        (self.folder / "haproxy.cfg").write_text(f"""
          global
            nbthread 1
            maxconn 4000
            tune.bufsize {self.buffer_size}
            ssl-default-bind-options ssl-min-ver TLSv1.3
            {"limited-quic" * self.has_http3}
          cache all
            total-max-size {MEMORY_TIER // MIB}
            max-object-size {8 * MIB}
            max-age 86400
          listen edge
            mode http
            timeout connect 5s
            timeout client 10m
            timeout server 1m
            bind 127.0.0.1:{self.port}
            bind 127.0.0.1:{self.tls_port} ssl crt site.pem alpn h2,http/1.1
            {f"bind quic4@127.0.0.1:{self.tls_port} ssl crt site.pem alpn h3" * self.has_http3}
            http-reuse always
            http-request cache-use all
            http-response cache-store all
            server origin 127.0.0.1:{upstream.port} {tls}\n""")
        return ["/usr/sbin/haproxy", "-db", "-f", "haproxy.cfg"]


class Varnish(Server):
    """It has a thread for each request, and keeps its objects in memory alone."""

    name = "Varnish"
    speaks_tls = has_disk = False

    def command(self):
        (self.folder / "edge.vcl").write_text(f"""vcl 4.1;
          backend origin {{ .host = "127.0.0.1"; .port = "{self.site.port}"; }}
          sub vcl_req_cookie {{ return; }}  # By default it passes a request with a cookie.
          """)
        return ["/usr/sbin/varnishd", "-F", "-n", self.folder / "state", "-j", "none", "-T", "none",
                "-a", f"127.0.0.1:{self.port}", "-f", self.folder / "edge.vcl",
                "-s", f"malloc,{self.site.capacity}",
                "-p", "thread_pools=1", "-p", "thread_pool_min=200",
                "-p", "timeout_idle=600", "-p", "vsl_mask=" + ",".join(
                    f"-{kind}{part}" for kind in ("Req", "Resp", "Bereq", "Beresp")
                    for part in ("Header", "Unset", "Protocol")) + ",-Timestamp,-VCL_call,"
                "-VCL_return"]


class TrafficServer(Server):
    name = "Traffic Server"

    def records(self):
        return {
            "http.server_ports": f"{self.port}:ip-in=127.0.0.1 {self.tls_port}:ssl:ip-in=127.0.0.1",
            "admin.user_id": "#-1", "crash_log_helper": "NULL", "log.logging_enabled": 0,
            "exec_thread.autoconfig": 0, "exec_thread.limit": 1, "exec_thread.affinity": 0,
            "accept_threads": 0, "task_threads": 1, "http.wait_for_cache": 2,
            "cache.ram_cache.size": MEMORY_TIER, "cache.ram_cache_cutoff": 8 * MIB,
            "cache.ram_cache.use_seen_filter": 0, "cache.min_average_object_size": 8000,
            "cache.threads_per_disk": 2, "http.keep_alive_no_activity_timeout_in": 600,
            "http.insert_request_via_str": 0, "http2.max_concurrent_streams_in": 128,
            "ssl.client.CA.cert.filename": self.site.certificate.path,
            "ssl.client.verify.server.policy": "ENFORCED", "url_remap.pristine_host_hdr": 1,
            "body_factory.template_sets_dir": "/etc/trafficserver/body_factory"}

    def environment(self):
        return {"PROXY_CONFIG_CONFIG_DIR": self.folder, "PROXY_CONFIG_LOG_LOGFILE_DIR": self.folder,
                "PROXY_CONFIG_LOCAL_STATE_DIR": self.folder}

    def command(self):
        certificate = self.site.certificate
        for name, text in {
            "records.config": "".join(
                f"CONFIG proxy.config.{key} {'INT' if isinstance(value, int) else 'STRING'} "
                f"{value}\n" for key, value in self.records().items()),
            "remap.config": f"map / {self.site.upstream.url}/\n",
            "storage.config": f"{self.folder} {self.site.capacity}\n",
            "ssl_multicert.config":
                f"dest_ip=* ssl_cert_name={certificate.path} ssl_key_name={certificate.key}\n",
            "ip_allow.yaml": "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow}]\n",
            "plugin.config": "",
        }.items():
            (self.folder / name).write_text(text)
        return ["/usr/bin/traffic_server"]


class Floor(Server):
    name = "floor"
    speaks_tls = False

    def __init__(self, site, path):
        super().__init__(site)
        self.file = site.file(path)

    def command(self):
        return [BIN.parent / "tests/bench/floor", self.port, self.file]


class RingFloor(Floor):
    name = "floor with io_uring"

    def command(self):
        return [*super().command(), "io_uring"]
