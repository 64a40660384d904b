"""WordPress on PHP-FPM, MariaDB and nginx, behind a surrogate."""

import getpass
import json
import re
import shutil
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlencode

import pytest

from harness.process import free_port, wait_until
from software import UNPACKED, Edge, call, example

PASSWORD = "a password for this proof"
POST = "/hello-world/"
PURGE_PLUGIN = Path(__file__).with_name("purge.php")


class Visitor:
    """Keeps cookies, as a browser does."""

    def __init__(self, edge):
        self.edge = edge
        self.cookies = {}
        self.nonce = None

    def request(self, path, headers=None, method="GET", body=None):
        line = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        reply = self.edge.request(path, {**({"Cookie": line} if line else {}), **(headers or {})},
                                  method, body)
        for line in reply.headers.get_all("Set-Cookie", []):
            self.cookies |= {name: one.coded_value for name, one in SimpleCookie(line).items()}
        return reply

    get = request

    def submit(self, path, **fields):
        return self.request(path, {"Content-Type": "application/x-www-form-urlencoded",
                                   "Referer": self.edge.url + POST},
                            "POST", urlencode(fields).encode())

    def log_in(self):
        self.get("/wp-login.php")
        reply = self.submit("/wp-login.php", log="ann", pwd=PASSWORD, testcookie=1)
        assert (reply.status, reply.headers["Location"]) == (302, f"{self.edge.url}/wp-admin/")
        self.nonce = self.get("/wp-admin/admin-ajax.php?action=rest-nonce").body.decode()
        return self

    def write(self, path, **fields):
        reply = self.request(f"/wp-json/wp/v2{path}",
                             {"X-WP-Nonce": self.nonce, "Content-Type": "application/json"},
                             "POST", json.dumps(fields).encode())
        assert reply.status in (200, 201), reply.body
        return json.loads(reply.body)


def start_database(servers):
    port = free_port()
    options = ("--no-defaults", f"--datadir={servers.folder}/db", f"--user={getpass.getuser()}",
               "--innodb-log-file-size=8M", "--skip-name-resolve")
    call("mariadb-install-db", *options, "--skip-test-db")
    (servers.folder / "init.sql").write_text(
        "CREATE DATABASE blog;\n"
        f"GRANT ALL ON blog.* TO blog@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n")
    servers.start("mariadb", "/usr/sbin/mariadbd", *options, "--bind-address=127.0.0.1",
                  f"--port={port}", f"--socket={servers.folder}/db.sock",
                  f"--init-file={servers.folder}/init.sql", port=port)
    wait_until(lambda: "ready for connections" in servers.output("mariadb"), "MariaDB")
    return port


def start_php(servers):
    port = free_port()
    [program] = UNPACKED.glob("usr/sbin/php-fpm*")
    [library] = UNPACKED.glob("usr/lib/php/*/mysqli.so")
    (servers.folder / "php.ini").write_text(
        f"extension_dir = {library.parent}\nzend_extension = opcache\nsendmail_path = /bin/true\n"
        "display_errors = off\n" +
        "".join(f"extension = {name}\n" for name in ("mysqlnd", "mysqli", "ctype", "iconv")))
    (servers.folder / "fpm.conf").write_text(
        f"[global]\nerror_log = {servers.folder}/php.out\n"
        f"[www]\nlisten = 127.0.0.1:{port}\npm = static\npm.max_children = 4\n")
    servers.start("php", "env", "PHP_INI_SCAN_DIR=", program, "--nodaemonize",
                  "--allow-to-run-as-root", "-c", servers.folder / "php.ini",
                  "-y", servers.folder / "fpm.conf", port=port)
    return port


def configure_wordpress(root, edge, database_port):
    """It may make no request but to its own address."""
    constants = {"DB_NAME": "blog", "DB_USER": "blog", "DB_PASSWORD": PASSWORD,
                 "DB_HOST": f"127.0.0.1:{database_port}", "WP_HOME": edge.url,
                 "WP_SITEURL": edge.url, "WP_HTTP_BLOCK_EXTERNAL": True, "DISABLE_WP_CRON": True,
                 "VHP_VARNISH_IP": edge.address}
    (root / "wp-config.php").write_text(
        "<?php\n" + "".join(f"define('{name}', {json.dumps(value)});\n"
                            for name, value in constants.items()) +
        example("wordpress.md", "php", {}) +
        "$table_prefix = 'wp_';\nrequire ABSPATH . 'wp-settings.php';\n")
    (root / "wp-content/mu-plugins").mkdir()
    shutil.copy(PURGE_PLUGIN, root / "wp-content/mu-plugins")
    # Without these, WordPress would still ask the resolver about commenters and other sites.
    (root / "wp-content/mu-plugins/offline.php").write_text("""<?php
        add_filter('notify_moderator', '__return_false');
        add_filter('pre_http_request', fn($reply, $options, $url) =>
            str_starts_with($url, WP_HOME . '/') ? $reply : new WP_Error('offline'), 10, 3);""")


def install(edge):
    assert b"Success" in Visitor(edge).submit(
        "/wp-admin/install.php?step=2", weblog_title="Blog", user_name="ann", pw_weak=1,
        admin_password=PASSWORD, admin_password2=PASSWORD, admin_email="ann@blog.example").body
    ann = Visitor(edge).log_in()
    form = ann.get("/wp-admin/options-permalink.php").body.decode()
    ann.submit("/wp-admin/options-permalink.php", permalink_structure="/%postname%/",
               _wpnonce=re.search(r'name="_wpnonce" value="(\w+)"', form)[1])
    ann.get("/wp-admin/options-permalink.php")


@pytest.fixture
def edge(servers, processes, tmp_path):
    root = tmp_path / "wordpress"
    shutil.copytree(UNPACKED / "usr/share/wordpress", root, symlinks=True)
    origin = servers.start_nginx(root, f"""
        index index.php;
        location / {{ try_files $uri $uri/ /index.php$is_args$args; }}
        location ~ \\.php$ {{
            include {UNPACKED}/etc/nginx/fastcgi.conf;
            fastcgi_param HTTP_HOST $http_host;
            fastcgi_pass 127.0.0.1:{start_php(servers)};
        }}""")
    edge = Edge(processes, "wordpress.md",
                {"http://192.0.2.10:8080": origin, "192.0.2.10": "127.0.0.1"})
    configure_wordpress(root, edge, start_database(servers))
    install(edge)
    assert edge.request("/*", method="PURGE").status == 200
    return edge


def test_anonymous_pages_are_hits_and_a_login_gets_its_own(edge):
    ann = Visitor(edge).log_in()
    for path in "/", POST, "/sample-page/":
        assert b"wpadminbar" in ann.get(path).body
        first = edge.get(path)
        assert first.status == 200 and not first.is_hit and b"wpadminbar" not in first.body
        again = edge.get(f"{path}?utm_source=mail", {"Cookie": "_ga=1"})
        assert again.is_hit and again.body == first.body
        assert b"wpadminbar" in ann.get(path).body

    for path in "/wp-admin/", "/wp-admin/edit.php", "/wp-admin/post-new.php":
        assert b"Howdy" in ann.get(path).body
        assert "wp-login.php" in edge.get(path).headers["Location"]
    style = "/wp-admin/css/common.min.css?ver=1"
    assert edge.get(style).status == 200 and ann.get(style).is_hit
    for path in "/wp-json/wp/v2/users/me", "/?rest_route=/wp/v2/users/me":
        assert json.loads(ann.get(path, {"X-WP-Nonce": ann.nonce}).body)["name"] == "ann"
        assert edge.get(path).status == 401


def test_drafts_protected_posts_and_commenters_stay_private(edge):
    ann = Visitor(edge).log_in()
    draft = ann.write("/posts", title="Draft", content="unpublished words")
    for path in f"/?p={draft['id']}", f"/?p={draft['id']}&preview=true":
        assert b"unpublished words" in ann.get(path).body
        assert b"unpublished words" not in edge.get(path).body

    ann.write("/posts", slug="locked", content="guarded words", password="open", status="publish")
    reader = Visitor(edge)
    reader.submit("/wp-login.php?action=postpass", post_password="open")
    for _ in range(2):
        assert b"guarded words" in reader.get("/locked/").body
        assert b"guarded words" not in edge.get("/locked/").body

    bob = Visitor(edge)
    assert bob.submit("/wp-comments-post.php", comment="Hello", author="Bob", comment_post_ID=1,
                      email="bob@blog.example", **{"wp-comment-cookies-consent": 1}).status == 302
    for _ in range(2):
        assert b"bob@blog.example" in bob.get(POST).body
        assert b"bob@blog.example" not in edge.get(POST).body


def test_an_edit_purges_its_pages(edge):
    ann = Visitor(edge).log_in()
    for path in "/", POST, "/sample-page/":
        edge.get(path)
        assert edge.get(path).is_hit
    ann.write("/posts/1", title="A new title")
    for path in "/", POST:
        wait_until(lambda: b"A new title" in edge.get(path).body, f"the purge of {path}")
    assert edge.get("/sample-page/").is_hit
    ann.write("/settings", title="Another name")
    assert b"Another name" in edge.get("/sample-page/").body


def test_pages_stay_up_while_php_is_down(edge, servers):
    page = edge.get(POST).body
    assert edge.request(POST, method="SOFTPURGE").status == 200  # as if its TTL had passed
    servers.stop("php")
    assert edge.get("/sample-page/").status == 502
    for headers in {}, {"Cache-Control": "max-age=0"}:
        assert edge.get(POST, headers).body == page
    wait_until(lambda: f"502 {POST}" in servers.output("nginx"), "a failed revalidation")
    assert edge.get(POST).body == page

    edge.settings.write_text(edge.settings.read_text() + "stale_while_revalidate = 0s\n")
    edge.daemon.reload()
    servers.stop("nginx")
    assert edge.get(POST).body == page
