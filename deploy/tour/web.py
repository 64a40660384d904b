"""Requests, and waiting for things."""

import http.client
import time
from dataclasses import dataclass
from email.message import Message
from typing import Callable, Optional, TypeVar
from urllib.parse import urlsplit

PATIENCE = 60

T = TypeVar("T")


class DemoError(Exception):
    """What stops the demo, as a sentence for its user."""


@dataclass
class Reply:
    status: int
    headers: Message
    body: bytes
    seconds: float


def fetch(server: str, target: str, method: str = "GET", body: Optional[bytes] = None,
          headers: Optional[dict[str, str]] = None) -> Reply:
    url = urlsplit(server)
    kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    connection = kind(url.netloc, timeout=PATIENCE)
    start = time.monotonic()
    try:
        connection.request(method, target, body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read(), time.monotonic() - start)
    except (OSError, http.client.HTTPException) as error:
        raise DemoError(f"cannot get {server}{target}: {error}") from error
    finally:
        connection.close()


def wait_for(what: str, attempt: Callable[[], T]) -> T:
    """Returns the first true result."""
    deadline = time.monotonic() + PATIENCE
    while not (result := attempt()):
        if time.monotonic() > deadline:
            raise DemoError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return result
