"""The site behind the demo: a folder that is served here, or a server that is explored."""

import contextlib
import functools
import http.server
import itertools
import os
import random
import threading
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path
from typing import Iterator, Optional
from urllib.parse import quote, urljoin, urlsplit

from . import network
from .web import DemoError, fetch

# Enough for a placement to show. The CDN serves the rest of a site all the same.
MOST_OBJECTS = 60
LARGEST_OBJECT = 16 << 20


@dataclass
class Site:
    url: str
    sizes: dict[str, int]  # by path, the most popular first
    is_distant: bool       # whether the demo can put a delay before it


def write_sample_site(folder: Path) -> Path:
    dice = random.Random(1)
    names = [f"page-{number}.html" for number in range(1, 24)]
    folder.mkdir()
    links = "".join(f'<li><a href="{name}">{name}</a>' for name in names)
    (folder / "index.html").write_text(f"<!doctype html><title>Surrogate</title><ul>{links}</ul>\n")
    for name in names:
        filling = "<p>This line only gives the page its size.\n" * dice.randrange(200, 2000)
        (folder / name).write_text(f"<!doctype html><title>{name}</title>\n{filling}")
    return folder


class FolderHandler(http.server.SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def parse_request(self) -> bool:
        is_valid = super().parse_request()
        if is_valid:
            network.travel(self.headers.get("Via", "").rpartition(" ")[2], "origin")
        return is_valid

    def log_message(self, format: str, *arguments: object) -> None:
        pass


class FolderServer(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request: object, client_address: object) -> None:
        """A surrogate that stops cuts its connections."""


def list_files(folder: Path) -> Iterator[tuple[str, int]]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(files, key=lambda name: (name != "index.html", name)):
            path = Path(parent, name)
            if path.is_file() and not name.startswith(".") and path.stat().st_size < LARGEST_OBJECT:
                yield "/" + quote(os.fsencode(path.relative_to(folder))), path.stat().st_size


@contextlib.contextmanager
def serve_folder(folder: Path) -> Iterator[Site]:
    sizes = dict(itertools.islice(list_files(folder), MOST_OBJECTS))
    if not sizes:
        raise DemoError(f"{folder} has no file under 16 MiB to take the tour with")
    handler = functools.partial(FolderHandler, directory=str(folder))
    with FolderServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield Site(f"http://127.0.0.1:{server.server_port}", sizes, is_distant=True)
        finally:
            server.shutdown()


class LinkFinder(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[str] = []

    def handle_starttag(self, tag: str, attributes: list[tuple[str, Optional[str]]]) -> None:
        self.links += [value for name, value in attributes if name in ("href", "src") and value]


def paths_on(server: str, page: str, links: list[str]) -> Iterator[str]:
    """Links with a query are left alone: following one may do something."""
    for link in links:
        with contextlib.suppress(ValueError):
            url = urlsplit(urljoin(server + page, link))
            if f"{url.scheme}://{url.netloc}" == server and not url.query:
                yield quote(url.path or "/", safe="/%:@!$&'()*+,;=~")


def explore(start: str) -> Site:
    """Follows the links from one page, and stays on its server."""
    url = urlsplit(start)
    server = f"{url.scheme}://{url.netloc}"
    queue = list(paths_on(server, "/", [url.path]))
    sizes: dict[str, int] = {}
    for path in itertools.islice(queue, 2 * MOST_OBJECTS):
        length = fetch(server, path, "HEAD").headers.get("Content-Length", "")
        if length.isdigit() and int(length) >= LARGEST_OBJECT:
            continue
        reply = fetch(server, path)
        finder = LinkFinder()
        if reply.status == 200 and reply.headers.get_content_type() == "text/html":
            finder.feed(reply.body.decode(errors="replace"))
        links = [reply.headers.get("Location", path), *finder.links]
        queue += [one for one in dict.fromkeys(paths_on(server, path, links)) if one not in queue]
        if reply.status == 200:
            sizes[path] = len(reply.body)
        if len(sizes) == MOST_OBJECTS:
            break
    if not sizes:
        raise DemoError(f"{start} is not a page that answers 200; give the URL of one that does")
    return Site(server, sizes, is_distant=False)
