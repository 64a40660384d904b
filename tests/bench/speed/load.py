"""Sends requests with wrk, h2load or our http3_load, and refuses a run in which any went wrong."""

import json
import re
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness.process import BIN

from .measure import LOAD_CORE, pinned

HOST = "shop.test"

# What Chromium sends for an image, to a site that has set two cookies.
BROWSER_FIELDS = "".join(f"{line}\r\n" for line in [
    "Connection: keep-alive", 'sec-ch-ua-platform: "Linux"',
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/131.0.0.0 Safari/537.36",
    'sec-ch-ua: "Chromium";v="131", "Not_A Brand";v="24"', "sec-ch-ua-mobile: ?0",
    "Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: no-cors", "Sec-Fetch-Dest: image",
    f"Referer: https://{HOST}/products/garden-chairs",
    "Accept-Encoding: gzip, deflate, br, zstd", "Accept-Language: en-GB,en-US;q=0.9,en;q=0.8",
    "Cookie: _ga=GA1.1.1203948576.1735000000; consent=necessary%2Cstatistics"])

# Ready-made requests keep wrk from being the slower side.
SCRIPT = r"""
local ffi = require("ffi")
ffi.cdef("int kill(int, int); int getpid(void);")
local SIGINT = 2
local prefix, files, first, count, query, pause, is_checked, method, rest, is_once
local made, bodies, n = {}, {}, 0
wrong = 0
init = function(words)
  prefix, files, first, count = words[1], tonumber(words[2]), tonumber(words[3]), tonumber(words[4])
  query, pause, is_checked = words[5], tonumber(words[6]), words[7] ~= ""
  method, rest, is_once = words[8], words[9], words[10] == "True"
  if pause == 0 then delay = nil end
  if not is_checked then response = nil end
  for i = 0, is_checked and files - 1 or -1 do
    local file = io.open(words[7] .. "/" .. i); bodies[file:read("*a")] = true; file:close()
  end
end
request = function()
  if is_once and n == count - 1000 then
    wrk.thread:stop(); ffi.C.kill(ffi.C.getpid(), SIGINT)
  end
  local i = first + n * 7919 % count
  n = n + 1
  local text = made[i] or method .. " " .. prefix .. i % files .. "?" .. query .. i ..
                          " HTTP/1.1\r\nHost: HOST\r\n" .. rest
  if count <= 100000 and not is_once then made[i] = text end
  return text
end
delay = function() return pause end
response = function(status, fields, body) if not bodies[body] then wrong = wrong + 1 end end
local threads = {}
setup = function(thread) table.insert(threads, thread) end
done = function(sums, latency)
  local errors = sums.errors.connect + sums.errors.read + sums.errors.write + sums.errors.status +
                 sums.errors.timeout + threads[1]:get("wrong")
  print(string.format("[%d, %f, %f, %d, %d]", sums.requests, sums.duration / 1e6,
                      latency:percentile(99) / 1e6, sums.bytes, errors))
end
""".replace("HOST", HOST)


@dataclass(frozen=True)
class Objects:
    """`count` URLs. They share `files` bodies, by default one each."""

    size: int
    count: int = 1
    files: int = 0
    is_private: bool = False
    query: str = ""
    first: int = 0
    fields: str = ""  # lines of each request, beside Host
    upload: int = 0  # each request is a POST of this many bytes

    @property
    def prefix(self):
        folder = "/post" if self.upload else "/private" if self.is_private else ""
        return f"{folder}/{self.size}/"

    @property
    def file_count(self):
        return self.files or self.count

    @property
    def after_host(self):
        """The rest of a request."""
        length = f"Content-Length: {self.upload}\r\n" if self.upload else ""
        return f"{self.fields}{length}\r\n{'x' * self.upload}"

    def path(self, turn):
        """The one that wrk asks for at that turn. The stride is a prime, and so reaches all."""
        number = self.first + turn * 7919 % self.count
        return f"{self.prefix}{number % self.file_count}?{self.query}{number}"


@dataclass
class Result:
    requests: int
    seconds: float
    p99: float


class Wrk:
    """With `checks_against`, the origin's root, it compares each body with the files there.
    With `is_once`, it stops before it would ask for a URL again."""

    def __init__(self, url, objects, seconds, connections=64, pause_ms=0, checks_against=None,
                 cores=(LOAD_CORE,), is_once=False):
        self.objects = objects
        self.script = tempfile.NamedTemporaryFile("w", suffix=".lua")
        self.script.write(SCRIPT)
        self.script.flush()
        self.process = subprocess.Popen(
            list(map(str, [
                "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s",
                "-s", self.script.name, url, "--", objects.prefix, objects.file_count,
                objects.first, objects.count, objects.query, pause_ms,
                checks_against / str(objects.size) if checks_against else "",
                "POST" if objects.upload else "GET", objects.after_host, is_once])),
            stdout=subprocess.PIPE, text=True, preexec_fn=pinned(*cores))

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.result()

    def result(self):
        with self.script:
            report = self.process.communicate()[0]
        requests, seconds, p99, received, errors = json.loads(report.splitlines()[-1])
        assert requests and not errors and received >= requests * self.objects.size, report
        return Result(requests, seconds, p99)


def time_with_h2load(url, objects, protocol, *flags):
    """Each request's seconds."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        report = subprocess.run(
            ["h2load", "-t1", *flags, "-H", f":authority: {HOST}", "--log-file", log,
             url + objects.path(0)],
            capture_output=True, text=True, check=True, preexec_fn=pinned(LOAD_CORE)).stdout
        replies = [line.split() for line in log.read_text().splitlines()]
    received = int(re.search(r"\((\d+)\) data", report)[1])
    assert f"protocol: {protocol}" in report and " 0 failed, 0 errored" in report, report
    assert "TLSv1.3" in report and all(status == "200" for _, status, _ in replies), report
    assert received >= len(replies) * objects.size, report
    return [int(microseconds) / 1e6 for _, _, microseconds in replies]


def sum_up(times, seconds):
    return Result(len(times), seconds, sorted(times)[len(times) * 99 // 100])


def h2load(url, objects, seconds):
    """16 connections of 16 streams."""
    return sum_up(time_with_h2load(url, objects, "h2", "-c16", "-m16", f"-D{seconds}"), seconds)


def http3_load(port, objects, file, seconds, connections, streams):
    report = subprocess.check_output(
        list(map(str, [BIN.parent / "tests/bench/http3_load", port, HOST, objects.path(0), file,
                       connections, streams, seconds])), preexec_fn=pinned(LOAD_CORE))
    return Result(*json.loads(report))


def handshakes(url, objects, seconds):
    """64 connections at a time, each with a full handshake and one request."""
    times, start = [], time.monotonic()
    while time.monotonic() < start + seconds:
        times += time_with_h2load(url, objects, "http/1.1", "--h1", "-c64", "-n64")
    return sum_up(times, time.monotonic() - start)
