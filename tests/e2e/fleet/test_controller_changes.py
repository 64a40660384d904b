"""What the controller answers to a surrogate that says which state or manifest it has."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.certificates import make_certificate
from harness.fake_fleet import SITE, FakeFleet
from harness.states import apply_changes, apply_patch, digest, many_sites


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        fleet.start()
        yield fleet


def ask(surrogate, since="", site_format=5):
    return surrogate.call("POST", "/state", query=f"&site_format={site_format}&since={since}")


def names_in(reply):
    return {f"{section}/{name}" for section, entries in reply["changes"].items()
            for name in entries}


def test_each_write_travels_alone_and_leads_to_the_state_of_a_fresh_start(fakes, tmp_path):
    controller, paris = fakes.controller, fakes.join("paris", beats=False)
    made = make_certificate(tmp_path / "shop")
    writes = [
        (lambda: controller.post("/apply", many_sites(2)), "sites/site-000 sites/site-001"),
        (lambda: controller.put_certificate("shop", made), "certificates/shop"),
        (lambda: controller.patch("/sites/shop", {"consistency": "strong"}),
         "sites/shop values/terms"),
        (lambda: controller.post("/sites/shop/rollback", {"version": 1}),
         "sites/shop values/terms"),
        (lambda: fakes.join("london", beats=False), "roster/london"),
        (lambda: paris.update(public={"latitude": 48.86, "longitude": 2.35}), "roster/paris"),
        (lambda: controller.post("/surrogates/london/drain"), "roster/london"),
        (lambda: controller.delete("/surrogates/london"), "roster/london"),
        (lambda: controller.put("/routing", {"ttl": "7s"}), "values/routing"),
        (lambda: controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 1}]}),
         "values/manifest_version"),
        (lambda: controller.delete("/sites/shop/certificate"), "certificates/shop"),
        (lambda: controller.put_certificate("shop", made), "certificates/shop"),
        (lambda: controller.delete("/sites/shop"),
         "sites/shop certificates/shop values/manifest_version"),
        (lambda: controller.post("/apply", {**many_sites(1), "prune": True}), "sites/site-001"),
    ]
    states = [ask(paris)]
    for write, expected in writes:
        write()
        reply = ask(paris, states[-1]["version"])
        assert names_in(reply) == set(expected.split())
        states.append(apply_changes(states[-1], reply))
        assert states[-1] == ask(paris)
    for state in states:
        assert apply_changes(state, ask(paris, state["version"])) == states[-1]

    controller.daemon.restart()
    assert ask(paris) == states[-1]
    assert names_in(ask(paris, states[-1]["version"])) == set()
    assert ask(paris, states[0]["version"]) == states[-1]


def test_an_older_format_and_most_of_a_large_state_come_whole(fakes):
    paris = fakes.join("paris", beats=False)
    first = ask(paris)["version"]
    fakes.controller.patch("/sites/shop", {"compress_uncached": True})
    older = ask(paris, first, site_format=4)
    assert older["version"] == ask(paris)["version"] + "-format4"
    assert "compress_uncached" not in older["sites"][0] and "changes" not in older
    fakes.controller.post("/apply", many_sites(1200))
    assert len(ask(paris, first)["sites"]) == 1201


def test_no_state_has_a_part_of_a_write(fakes):
    paris = fakes.join("paris", beats=False)

    def write():
        for number in range(60):
            pair = [{**SITE, "name": f"{side}-{number}", "hosts": [f"{side}-{number}.test"],
                     "consistency": "strong"} for side in "ab"]
            fakes.controller.post("/apply", {"sites": pair, "prune": True})
            fakes.controller.post("/apply", {"sites": [
                {**site, "consistency": "available"} for site in pair]})
            fakes.controller.post("/apply", {"sites": pair})

    def follow():
        state, count = ask(paris), 0
        while not writer.done():
            state = apply_changes(state, ask(paris, state["version"]))
            sites = [site for site in state["sites"] if site["name"] != "shop"]
            assert len(state["sites"]) == (2 if sites else 1)
            assert len({(site["name"][2:], site["consistency"]) for site in sites}) <= 1
            assert not state["terms"] or sites[0]["consistency"] == "strong"
            count += 1
        return count

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        assert follow() > 1
        writer.result()


def fetch_manifest(surrogate, held):
    reply = surrogate.request("GET", "/manifest", query=f"&since={digest(held)}")
    if "patch" not in reply.json:
        return reply.body, len(reply.body)
    text = apply_patch(held, reply.json["patch"])
    assert digest(text) == reply.json["digest"]
    return text, len(reply.body)


def test_a_manifest_comes_as_a_patch_to_the_last_one(fakes):
    paris, _ = fakes.join_measured("paris", "london", static_capacity=10**8)
    fakes.list_objects({f"/é/{number}": 5000 - number for number in range(3000)})
    fakes.compute(algorithm="popularity")
    first, size = fetch_manifest(paris, b"")
    assert size > 150_000

    fakes.controller.post("/sites/shop/pins", {"objects": [{"path": "/new", "size": 1}]})
    second, size = fetch_manifest(paris, first)
    assert size < 20_000 and json.loads(second) == paris.manifest()
    assert json.loads(second)["objects"][0]["path"] == "/new"
    assert fetch_manifest(paris, first) == (second, len(second))

    fakes.controller.daemon.restart()
    again, size = fetch_manifest(paris, second)
    assert again == second and size < 100
