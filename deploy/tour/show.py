"""The tour itself. All that it prints comes from the running fleet."""

import collections
import random
import shlex
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

from .fleet import Fleet
from .origin import Site
from .web import DemoError, Reply, fetch, wait_for

REQUESTS = 600


def heading(text: str) -> None:
    print(f"\n== {text}")


def status_of(reply: Reply) -> str:
    return str(reply.headers.get_all("Cache-Status", [""])[-1])


def source_of(reply: Reply) -> str:
    detail = status_of(reply).rpartition("detail=")[2]
    return "peer" if detail.startswith('"peer:') else detail


def popularity(site: Site) -> list[int]:
    """Zipf's law."""
    return [1000 // rank for rank in range(1, len(site.sizes) + 1)]


def show_distances(fleet: Fleet, site: Site) -> None:
    heading("Three surrogates have joined the controller, and measure their distances")
    print(f"origin      {site.url}\ncontroller  {fleet.controller}")
    for name, url in fleet.surrogates.items():
        print(f"{name:<11} {url}")

    def is_measured() -> bool:
        fleet.check()
        table = fleet.api("/rtt")["rtt_ms"]
        return all(len(table.get(name, {})) == len(fleet.surrogates) for name in fleet.surrogates)

    wait_for("the surrogates to reach the origin and one another", is_measured)
    fleet.ctl("rtt")


def show_placement(fleet: Fleet, site: Site) -> None:
    heading(f"The controller places {len(site.sizes)} objects, and pushes them")
    fleet.api("/sites/demo/objects", "PUT", {"objects": [
        {"path": path, "size": size, "requests": requests}
        for (path, size), requests in zip(site.sizes.items(), popularity(site))]})
    fleet.ctl("place", "--wait")


def find_pushed(fleet: Fleet, site: Site) -> tuple[str, str]:
    for path in site.sizes:
        for holder in fleet.api(f"/sites/demo/holders?path={quote(path)}")["holders"]:
            name = holder["surrogate"]
            if source_of(fetch(fleet.surrogates[name], path, "HEAD")) == "static":
                return name, path
    raise DemoError("the origin lets none of its pages be reused: they are private, no-store or "
                    "no-cache, or they set cookies")


def show_request(fleet: Fleet, label: str, name: str, path: str, source: str) -> None:
    reply = fetch(fleet.surrogates[name], path)
    print(f"{label:<13} {reply.seconds * 1000:4.0f} ms  GET {path} from {name}\n"
          f"{'':<22} Cache-Status: {status_of(reply)}")
    if source_of(reply) != source:
        raise DemoError(f"that should have been a {label.lower()}")


def would_ask_peer(fleet: Fleet, name: str, path: str) -> bool:
    url = quote(fleet.surrogates[name] + path, safe="")
    rows = fleet.api(f"/explain?probe=false&url={url}")["surrogates"]
    return any(row["name"] == name and row.get("peer") for row in rows)


def show_sources(fleet: Fleet, site: Site) -> str:
    heading("The four ways in which a request is served")
    holder, path = find_pushed(fleet, site)
    unplaced = f"{path}?tour"  # to a cache, another object
    show_request(fleet, "Static hit", holder, path, "static")
    show_request(fleet, "Origin fetch", "paris", unplaced, "origin")
    show_request(fleet, "Dynamic hit", "paris", unplaced, "dynamic")
    wait_for("london to hear of the new copy", lambda: would_ask_peer(fleet, "london", unplaced))
    show_request(fleet, "Peer fetch", "london", unplaced, "peer")
    return path


def show_traffic(fleet: Fleet, site: Site) -> None:
    heading(f"{REQUESTS} requests, most of them for the popular objects")
    dice = random.Random(1)
    paths = dice.choices(list(site.sizes), popularity(site), k=REQUESTS)
    servers = dice.choices(list(fleet.surrogates.values()), k=REQUESTS)

    def ask(server: str, path: str) -> tuple[str, float]:
        reply = fetch(server, path)
        return source_of(reply), reply.seconds

    times = collections.defaultdict(list)
    with ThreadPoolExecutor(3) as clients:
        for source, seconds in clients.map(ask, servers, paths):
            times[source].append(seconds)
    for source in "static", "dynamic", "peer", "origin":
        if times[source]:
            mean = 1000 * sum(times[source]) / len(times[source])
            print(f"{source:<8} {len(times[source]):4} requests, {mean:5.1f} ms on average")


def tour(fleet: Fleet, site: Site) -> str:
    """Returns a path that is worth trying."""
    show_distances(fleet, site)
    show_placement(fleet, site)
    page = show_sources(fleet, site)
    show_traffic(fleet, site)
    heading("Utility: 0.5 is a plain relay, and 1 a surrogate that never needs to download")
    time.sleep(2)  # Reports reach the controller within two seconds.
    fleet.ctl("utility")
    fleet.ctl("status")
    return page


def invite(fleet: Fleet, page: str, prometheus_settings: Path) -> None:
    heading("It is yours now, until Ctrl-C. This address signs in to its dashboard")
    print(f"{fleet.controller}/#/?last=5m&token={fleet.token_file.read_text().strip()}")
    heading("Paste these lines into another terminal")
    print(f"export PATH={shlex.quote(str(fleet.programs))}:$PATH EDGE={fleet.surrogates['paris']}\n"
          f"export SURROGATECTL_CONTROLLER={fleet.controller}\n"
          f"export SURROGATECTL_TOKEN_FILE={shlex.quote(str(fleet.token_file))}")
    heading("Then try these, or put a site of your own on it as the README shows")
    for name, path in ("tokyo", page), ("paris", f"{page}?mine"), ("london", f"{page}?mine"):
        print(f"curl -sD - -o /dev/null {shlex.quote(fleet.surrogates[name] + path)}")
    print(f"surrogatectl explain {shlex.quote(fleet.surrogates['paris'] + page + '?mine')}"
          f"\n\nThe logs are in {fleet.scratch}, which is removed at the end. Its "
          f"{prometheus_settings.name} has Prometheus scrape the demo.")
