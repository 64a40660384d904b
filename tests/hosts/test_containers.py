"""deploy/compose.yaml under Docker, with the images that buildah has made."""

import json

import pytest

from world import PAYLOAD, sh, wait_until

PORTS = {"paris": 8081, "london": 8082, "tokyo": 8083}


def compose(words):
    return sh(f"COMPOSE_HTTP_TIMEOUT=300 docker-compose -f {PAYLOAD}/deploy/compose.yaml {words}")


def ctl(words):
    command = f"docker exec deploy_controller_1 surrogatectl --json {words}"
    return json.loads(sh(f"{command} 2>/dev/null"))


def cache_status(name):
    return sh(f"curl -s -o /dev/null -w '%{{http_code}} %header{{cache-status}}' "
              f"http://127.0.0.1:{PORTS[name]}/", check=False)


def start():
    compose("up --detach --no-build")
    wait_until(lambda: ctl("status")["surrogates"]["up"] == 3, "the surrogates")


@pytest.fixture(scope="module", autouse=True)
def fleet():
    sh(f"systemctl start docker; for image in {PAYLOAD}/*.tar; do docker load -i $image; done")
    start()
    yield
    print(compose("logs --tail 20"))


def test_each_is_healthy_and_none_is_root():
    for name in "controller", *PORTS:
        wait_until(lambda: sh(f"docker inspect -f '{{{{.State.Health.Status}}}}' deploy_{name}_1")
                   == "healthy", f"{name} to be healthy")
        assert sh(f"docker exec deploy_{name}_1 stat -c %u /proc/1") == "10480"


def test_the_fleet_caches_places_and_purges():
    wait_until(lambda: cache_status("paris") == "200 paris; hit; detail=dynamic", "a hit")
    wait_until(lambda: [len(row) for row in ctl("rtt")["rtt_ms"].values()] == [3, 3, 3],
               "each to reach its peers and the origin")
    assert ctl("purge demo / --wait")["state"] == "complete"
    assert "uri-miss" in cache_status("paris")
    assert ctl("place --wait")["state"] == "active"
    assert cache_status("tokyo") == "200 tokyo; hit; detail=static"


def test_the_volumes_keep_sites_identities_and_objects():
    def keys():
        return [row["key_id"] for row in ctl("surrogates")["surrogates"]]

    ctl("sites put demo --host '*' --origin http://origin --default-ttl 1h")
    before = keys()
    compose("down")
    start()
    assert (keys(), ctl("sites show demo")["default_ttl"]) == (before, "1h")
    wait_until(lambda: cache_status("tokyo").startswith("200"), "tokyo to serve")
    assert ctl("surrogates show tokyo")["static_objects"] == 1
