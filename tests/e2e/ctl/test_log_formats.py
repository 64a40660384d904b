"""The access logs of other servers, as simulate, plan and replay read them."""

import csv
import json

import pytest

from harness.client import Client
from harness.nginx import nginx
from harness.process import run, wait_until

# Each log below tells of these requests, which are a second apart, and then of a 404.
REQUESTS = [("shop.test", "/app.js", 70000), ("news.test", "/app.js", 70000),
            ("shop.test", "/a%20b?v=1", 300), ("shop.test", "/app.js", 70000)]
START = 1772614800  # 2026-03-04T09:00:00Z

CLOUDFRONT_COLUMNS = """date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem
    sc-status cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type
    x-edge-request-id x-host-header cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol
    ssl-cipher x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields
    c-port time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len
    sc-range-start sc-range-end""".split()
CHOSEN_COLUMNS = ["x-host-header", "cs-method", "cs-uri-stem", "cs-uri-query", "sc-status",
                  "sc-content-len", "date", "time"]

LOCAL = "[04/Mar/2026:10:00:0{n} +0100]"
HAPROXY = ("192.0.2.7:4711 [04/Mar/2026:09:00:0{n}.250] web~ app/s1 0/0/1/2/3 {status} {size} - - "
           "---- 1/1/0/0/0 0/0 ")
PROXY_MANAGER = ('{status} - GET https {host} "{target}" [Client 2001:db8::7] [Length {size}] '
                 '[Gzip -] ')
TEMPLATES = {
    "host first":
        '{host} 192.0.2.7 - - ' + LOCAL + ' "GET {target} HTTP/1.1" {status} {size} "-" "Mozilla"',
    "lighttpd": '192.0.2.7 {host} - ' + LOCAL + ' "GET {target} HTTP/1.1" {status} {size} "-" "-"',
    "caddy": '{{"level":"info","ts":{epoch}.25,"msg":"handled request","request":{{"method":"GET",'
             '"host":"{host}","uri":"{target}"}},"size":{size},"status":{status}}}',
    "caddy, in the journal":
        'Mar 04 09:00:00 web caddy[7]: {{"ts":"2026-03-04T10:00:0{n}.250+0100","request":{{'
        '"method":"GET","host":"{host}:443","uri":"{target}"}},"size":{size},"status":{status}}}',
    "caddy, for a console":
        '2026/03/04 09:00:0{n}.250\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t{{'
        '"request": {{"method": "GET", "host": "{host}", "uri": "{target}"}}, "size": {size}, '
        '"status": {status}}}',
    "squid": "{epoch}.250     12 192.0.2.7 TCP_MISS/{status} {size} GET http://{host}{target} - "
             "HIER_DIRECT/192.0.2.9 text/plain",
    "squid, combined": '192.0.2.7 - - ' + LOCAL + ' "GET http://{host}:81{target} HTTP/1.1" '
                       '{status} {size} "-" "curl" TCP_MEM_HIT:HIER_NONE',
    "haproxy": "Mar  4 09:00:00 lb haproxy[7]: " + HAPROXY +
               '{{Mozilla/5.0 (X11)|10.0.0.1|{host}}} {{nginx}} "GET {target} HTTP/1.1"',
    "haproxy, HTTP/2": HAPROXY + '"GET https://{host}{target} HTTP/2.0" 0/0/0/0/0 {host}/TLSv1.3/X',
    "proxy manager": LOCAL + " - 502, 200 " + PROXY_MANAGER + '[Sent-to app] "curl" "-"',
    "proxy manager, standard": LOCAL + " " + PROXY_MANAGER + '"curl" "-"',
}


def values():
    for n, (host, target, size) in enumerate([*REQUESTS, ("shop.test", "/absent", 9)]):
        yield {"n": n, "epoch": START + n, "host": host, "target": target, "size": size,
               "status": 200 if n < len(REQUESTS) else 404}


def written(template):
    return "".join(template.format(**one) + "\n" for one in values())


def cloudfront_rows(columns):
    for one in values():
        path, _, query = one["target"].replace("%", "%25").partition("?")
        known = {"date": "2026-03-04", "time": f"09:00:0{one['n']}", "x-edge-location": "CDG52-P1",
                 "sc-bytes": one["size"] + 400, "cs-method": "GET", "cs(Host)": "d1.cloudfront.net",
                 "cs-uri-stem": path, "sc-status": one["status"], "cs-uri-query": query,
                 "x-host-header": one["host"], "sc-content-len": one["size"]}
        yield {name: str(known.get(name) or "-") for name in columns}


def cloudfront(columns):
    return "".join("\t".join(row.values()) + "\n" for row in cloudfront_rows(columns))


LOGS = {
    **{name: written(template) for name, template in TEMPLATES.items()},
    **{name: f"#Version: 1.0\n#Fields: {' '.join(columns)}\n{cloudfront(columns)}"
       for name, columns in (("cloudfront", CLOUDFRONT_COLUMNS), ("chosen", CHOSEN_COLUMNS))},
    "cloudfront, no directives": cloudfront(CLOUDFRONT_COLUMNS),
    "cloudfront, json": "".join(json.dumps(row) + "\n"
                                for row in cloudfront_rows(CLOUDFRONT_COLUMNS)),
}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "access.log"


def simulate(log, *flags):
    return run("surrogatectl", "simulate", "--trace", log, "--capacity", "1M", "--json", *flags)


def assert_all_verbs_read(log, origin, *flags):
    """Returns the times of the requests."""
    rtt, record = log.with_name("rtt.csv"), log.with_name("record.csv")
    rtt.write_text(",paris,home\nparis,0,80\nhome,80,0\n")
    fleet = "--rtt", rtt, "--origin", "home"
    origin.other_script = lambda request: request.reply(b"any")
    for done in (
        simulate(log, *flags),
        simulate(log, *fleet, *flags),
        run("surrogatectl", "plan", *fleet, "--log", log, "--capacity", "1M", "--json", *flags),
        run("surrogatectl", "replay", "--trace", log, "--target", origin.url, "--speed", 1000,
            "--record", record, "--json", *flags),
    ):
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout).items() >= {
            "requests": 4, "objects": 3, "distinct_bytes": 140300, "skipped_lines": 1}.items()
        assert "1 with a status other than" in done.stderr
    assert sorted((seen.headers["Host"], seen.path) for seen in origin.seen) == sorted(
        request[:2] for request in REQUESTS)
    return sorted(float(row["time"]) for row in csv.DictReader(record.read_text().splitlines()))


@pytest.mark.parametrize("name", LOGS)
def test_a_known_format_is_recognised(log, origin, name):
    log.write_text(LOGS[name])
    fraction = 0.25 if ".25" in LOGS[name] else 0
    assert assert_all_verbs_read(log, origin) == [START + n + fraction for n in range(4)]


FORMATS = [
    "$time_iso8601|$host|$request_method|$request_uri|$status|$body_bytes_sent|$http_user_agent",
    "$http_user_agent $remote_addr:$remote_port $time_local $request $status "
    "$body_bytes_sent $host",
    "${msec}s\\t$request_method $scheme://$http_host$uri$is_args$args\\t$status\\t$body_bytes_sent",
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" rt=$request_time host=$host',
]
DIRECTIVES = [f"log_format own '{one}';" for one in FORMATS] + ["""
    log_format own escape=json '{"agent":"$http_user_agent","at":"$time_iso8601",'
        '"method":"$request_method","path":"$uri","query":"$args","host":"$host",'
        "\\"status\\":$status,\\"bytes\\":$body_bytes_sent}";"""]


def have_nginx_write(log, directive):
    folder = log.parent
    (folder / "app.js").write_bytes(bytes(70000))
    (folder / "a b").write_bytes(bytes(300))
    with nginx(folder, f"root {folder};", f"{directive} access_log {log} own;") as port:
        for one in values():
            with Client(port, one["host"]) as client:
                client.request(one["target"], {"User-Agent": 'a "b", 200 5|c\\'})
        wait_until(lambda: log.read_text().count("\n") == 5, "nginx to log")


@pytest.mark.parametrize("number", range(len(DIRECTIVES)))
def test_what_nginx_writes_is_read_by_its_log_format(log, origin, number):
    have_nginx_write(log, DIRECTIVES[number])
    assert_all_verbs_read(log, origin, "--log-format", DIRECTIVES[number])
    for alone in FORMATS[number:number + 1]:
        assert json.loads(simulate(log, "--log-format", alone).stdout)["objects"] == 3


@pytest.mark.parametrize("text, status, words", [
    ('%h %l %u %t "%r" %>s %b', 2, "log_format of nginx with $time_local, $time_iso8601 or $msec"),
    ("$msec $request $status", 2, "with $body_bytes_sent or $bytes_sent"),
    ("$msec $uri $status $bytes_sent", 2, "with $request or $request_method"),
    ("$msec $request $status$bytes_sent", 2, "where $status ends and $bytes_sent begins"),
    ("log_format main '$msec", 2, "a quote is not closed"),
    ("${msec $request", 2, "is not a variable"),
    ("$msec|$request|$status|$bytes_sent", 1, "access.log:1: expected a log in the format of"),
])
def test_a_format_that_cannot_serve_is_explained(log, text, status, words):
    log.write_text(LOGS["host first"])
    done = simulate(log, "--log-format", text)
    assert done.returncode == status and words in done.stderr, done.stderr


@pytest.mark.parametrize("text, words", [
    (written(FORMATS[0].replace("$", "")), "--log-format describes any other"),
    (LOGS["squid"].replace("?v=1", "?"), '1 of 4 URLs end in "?"'),
    (LOGS["haproxy, HTTP/2"].replace("https://news.test", ""), "1 of 4 requests name no host"),
])
def test_what_may_mislead_is_said(log, text, words):
    log.write_text(text)
    assert words in simulate(log).stderr
