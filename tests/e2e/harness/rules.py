"""What the tests of rules share: a site from its JSON, an origin that echoes, and credentials."""

import base64
import hmac
import json
import subprocess
import time

from harness.origin import FRESH

COUNTRIES = {"192.0.2.0/24": "DE", "198.51.100.0/24": "FR", "2001:db8::/32": "JP"}
GERMAN, FRENCH, NOWHERE = "192.0.2.7", "198.51.100.7", "203.0.113.7"


def settings_of(site, name="shop"):
    """The section of a settings file that says the same as the JSON."""
    lines = [f"[site {name}]"]
    for key, value in site.items():
        if isinstance(value, dict) or key == "rules":
            value = json.dumps(value).replace("#", "\\u0023").replace(";", "\\u003b")
        lines += [f"{key} = {item}" for item in (value if isinstance(value, list) else [value])]
    return "\n".join(lines) + "\n"


def echo(origin, name="main", fields=(), headers=FRESH):
    """Has the origin answer with its name, the target, and the values of those fields."""
    origin.other_script = lambda request: request.reply(" ".join(
        [name, request.requestline.split(" ")[1],
         *("|".join(request.headers.get_all(field, ["-"])) for field in fields)]).encode(), headers)


def sent_by(address, **fields):
    """For a surrogate that trusts loopback as a proxy."""
    return {"X-Forwarded-For": address, **fields}


def user_line(user, password, cost=4):
    return subprocess.run(["htpasswd", "-nbB", "-C", str(cost), user, password], check=True,
                          capture_output=True, text=True).stdout.strip()


def login(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def token_for(directory, key, lifetime=600):
    expires = int(time.time()) + lifetime
    digest = hmac.new(key.encode(), f"{expires}:{directory}".encode(), "sha256").hexdigest()
    return f"{expires}-{digest}"
