"""What the dashboard's tests share."""

MARKUP = "/<img/src=x/onerror=document.title='broken'>&amp;\"'" + "x" * 300
TRAFFIC = {"requests": 100, "static_hits": 50, "dynamic_hits": 25, "peer_misses": 15,
           "origin_misses": 10, "client_bytes": 4 << 20, "hit_bytes": 2 << 20,
           "origin_bytes": 1 << 20, "uploaded_bytes": 4 << 20, "downloaded_bytes": 4 << 20,
           "responses": 100, "response_microseconds": 1_250_000,
           "statuses_2xx": 93, "statuses_4xx": 5, "statuses_5xx": 2}


def site(name, **keys):
    return {"name": name, "hosts": [f"{name}.test"], "origins": ["http://127.0.0.1:9"], **keys}


def call_module(browser, module, body, *arguments):
    """Runs JavaScript that has one of the dashboard's modules as `module`, and these as `given`."""
    return browser.run(f"const given = arguments; return import('./dashboard/{module}')"
                       f".then(module => {{ {body} }})", *arguments)
