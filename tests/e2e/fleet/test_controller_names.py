"""Restarts of a surrogate, and two surrogates that run under one name."""

import pytest

from harness.fake_fleet import FakeFleet
from harness.process import wait_until

WARNING = "two running surrogates are named paris"


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def boot(fleet, port):
    """A process named paris that has reported once, and reports again only when told to."""
    return fleet.join("paris", beats=False, peer_address=f"127.0.0.1:{port}")


def holder(fleet):
    shown = fleet.controller.get("/surrogates/paris")
    return int(shown["peer_address"].split(":")[1]), shown["state"]


def status(surrogate):
    return surrogate.request("POST", "/report", surrogate.status).status


def duplicates(fleet):
    earlier, later = boot(fleet, 1), boot(fleet, 2)
    earlier.report()
    earlier.report()
    return earlier, later


def test_the_later_of_two_is_refused_and_publishes_nothing(fleet):
    earlier, later = duplicates(fleet)
    version = earlier.state()["version"]
    for _ in range(3):
        reply = later.request("POST", "/report", {**later.status, "accounts": [
            {"boot_id": later.status["boot_id"], "site": "shop", "requests": 1}]})
        assert reply.status == 409 and "give this one a --name" in reply.json["detail"]
        assert holder(fleet) == (1, "up") and earlier.state()["version"] == version
        earlier.report()
    assert fleet.controller.get("/surrogates/paris")["requests"] == 0
    [logged] = [line for line in fleet.controller.daemon.log.splitlines() if "warning:" in line]
    assert WARNING in logged and "127.0.0.1:2" in logged


def test_the_earliest_of_many_keeps_the_name(fleet):
    processes = [boot(fleet, port) for port in range(1, 5)]
    for process in 2 * processes[::-1]:
        status(process)
    assert [status(process) for process in processes] == [200, 409, 409, 409]


def test_the_refused_one_gets_the_name_when_the_other_stops(fleet):
    earlier, later = duplicates(fleet)
    assert status(later) == 409
    earlier.shut_down()
    assert status(later) == 200 and holder(fleet) == (2, "up")


def test_refused_reports_do_not_keep_a_dead_holder_up(fleet):
    _, later = duplicates(fleet)
    assert status(later) == 409
    wait_until(lambda: status(later) == 200, "the silent one to lose the name")
    assert holder(fleet) == (2, "up")


def test_a_restart_takes_over_at_once_even_beside_a_refused_one(fleet):
    _, later = duplicates(fleet)
    assert status(later) == 409
    restarted = boot(fleet, 3)
    assert [status(process) for process in (later, restarted) * 3] == [409, 200] * 3
    assert holder(fleet) == (3, "up")


@pytest.mark.parametrize("last_words", [["up"], ["up", "draining", "draining", "down"]])
def test_last_words_of_a_replaced_process_count_only_as_traffic(fleet, last_words):
    replaced, restarted = boot(fleet, 1), boot(fleet, 2)
    for count, state in enumerate(last_words, 1):
        replaced.status["state"] = state
        replaced.account(requests=count)
        assert holder(fleet) == (2, "up") and status(restarted) == 200
    assert fleet.controller.get("/surrogates/paris")["requests"] == len(last_words)
    assert WARNING not in fleet.controller.daemon.log


def test_the_earlier_one_still_wins_after_the_controller_restarts(fleet):
    earlier, later = duplicates(fleet)
    fleet.controller.daemon.restart()
    for process in (later, earlier, earlier):
        status(process)
    assert status(later) == 409 and holder(fleet) == (1, "up")
