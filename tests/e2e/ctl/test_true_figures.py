"""Figures and states that would mislead if they were shown as the API has them."""

import re

import pytest

from harness.fake_fleet import FakeFleet
from harness.process import wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def test_an_offload_below_zero_is_said_in_words(fleet):
    fleet.join("paris").account(requests=1, client_bytes=100, origin_bytes=6400)
    assert fleet.controller.get("/status")["last_hour"]["origin_offload"] == -63
    for verb in ("status", "accounts"):
        shown = fleet.controller.ctl(verb).stdout
        assert "-6300" not in shown and "  none  " in shown and "just after a push" in shown


def test_a_push_with_failures_or_on_a_dead_surrogate_is_not_plain_done(fleet):
    controller = fleet.controller
    fakes = fleet.join_measured("a-whole", "b-half", "c-none", "d-dead")
    fleet.list_objects({"/a": 2, "/b": 1})
    number = fleet.compute(algorithm="popularity")["id"]
    for fake, failures in zip(fakes, ([], ["/a"], ["/a", "/b"], [])):
        fake.acknowledge(failures=failures)
    fakes[3].shut_down()
    push = controller.await_placement(number, "active")["push"]
    assert [(row["state"], row.get("shortfall"), row.get("surrogate_state")) for row in push] == [
        ("done", None, None), ("done", "partial", None), ("done", "failed", None),
        ("done", None, "down")]
    shown = controller.ctl("placements", "show").stdout
    assert re.search(r"State +active\nResult +incomplete: 3 failed", shown)
    assert re.findall(r"^\w-\w+ .*?iB  ([a-z][a-z, ]*[a-z])", shown, re.M) == [
        "done", "partly failed", "failed", "done, now down"]
    assert "is active, with failures" in controller.ctl("status").stdout


def test_the_last_rtts_of_a_dead_surrogate_are_not_shown_as_current(fleet):
    london, _ = fleet.join_measured("london", "paris")
    london.shut_down()
    reply = fleet.controller.get("/rtt")
    assert (reply["down"], reply["rtt_ms"]["paris"]["london"]) == (["london"], 10)
    assert [line.split() for line in fleet.controller.ctl("rtt").stdout.splitlines()[1:]] == [
        ["london", "-", "down", "down"], ["paris", "down", "-", "100.0", "ms"]]


def test_rows_of_time_that_are_called_complete_never_grow(fleet):
    paris = fleet.join("paris")
    seen = {}
    sent = 0

    def a_row_with_traffic_is_complete():
        nonlocal sent
        sent += 1
        paris.account(requests=sent)
        table = fleet.controller.get("/accounts?by=time&last=10s&step=1s")
        assert table["rows"][-1]["to"] > table["complete_until"]
        for row in table["rows"]:
            if row["to"] <= table["complete_until"]:
                assert seen.setdefault(row["to"], row["requests"]) == row["requests"]
        return any(seen.values())

    wait_until(a_row_with_traffic_is_complete, "a complete row with traffic")
