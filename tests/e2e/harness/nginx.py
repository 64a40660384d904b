"""A real nginx, with all its files in one folder."""

import contextlib
import os
import shutil
import subprocess

from .process import free_port, wait_until

COMPRESSING = "access_log off; gzip on; gzip_types *; gzip_vary on; gzip_proxied any;"


@contextlib.contextmanager
def nginx(folder, server, http=COMPRESSING):
    """Takes the directives of its two blocks, and yields its port."""
    port = free_port()
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{ {temporary} {http} server {{ listen 127.0.0.1:{port}; {server} }} }}""")
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    with subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"]) as process:
        try:
            wait_until((folder / "nginx.pid").exists, "nginx to start")
            yield port
        finally:
            process.terminate()
