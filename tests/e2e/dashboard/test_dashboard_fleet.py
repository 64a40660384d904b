"""Surrogates, round-trip times and placements."""

import re
import shlex

import pytest
from selenium.webdriver.common.keys import Keys

from harness.dashboard import MARKUP
from harness.fake_fleet import ALGORITHMS
from harness.process import free_port, wait_until
from harness.surrogate import Surrogate


def test_a_surrogate_is_added_by_the_command_that_is_shown_and_removed(page, controller, processes):
    page.open("surrogates?tab=add")
    page.type("Name", "paris" + Keys.ENTER)
    assert "has that name already" in page.message_at("Name")
    page.type("Name", "tokyo" + Keys.ENTER)
    page.see("Waiting for tokyo to join")
    token, _, command = page.run(
        "return [...document.querySelectorAll('pre')].map(one => one.textContent)")
    (processes.folder / "join.token").write_text(token)
    flags = dict(zip(*[iter(shlex.split(command)[1:])] * 2))
    Surrogate(processes, "--controller", flags["--controller"],
              "--token-file", processes.folder / flags["--token-file"],
              "--peer-listen", f"127.0.0.1:{free_port()}", name=flags["--name"])
    page.see("tokyo has joined")

    page.follow("State")
    page.press("Remove london")
    page.confirm("Remove")
    page.await_rows("Surrogates", ["paris", "tokyo"])


@pytest.mark.slow
def test_one_rtt_is_found_among_many_and_those_out_of_service_look_old(page, fakes):
    paris, london = fakes.surrogates
    page.open("surrogates?tab=rtt")
    page.await_rows("Round-trip times", ["london", "paris"])
    assert page.table("Round-trip times")["paris"] == {
        "From": "paris", "london": "10", "paris": "–", "origin:shop": "100"}
    london.shut_down()
    page.await_cell("Round-trip times", "paris", "london (down)", "(10)")
    fakes.controller.post("/surrogates/paris/drain")
    page.await_cell("Round-trip times", "paris (draining)", "origin:shop", "(100)")

    names = [f"s{number:02}" for number in range(44)]
    for one in [fakes.join(name, beats=name in ("s42", "s43")) for name in names]:
        one.update(rtt_ms={name: 100 + int(name[1:]) for name in names if name != one.name})
    page.see("Type a name above for any other")
    page.type("From", "s43")
    page.type("To", "s42")
    page.wait(lambda: page.rows("Round-trip times") == [{"From": "s43", "s42": "142"}], "the RTT")


def test_a_placement_is_previewed_afresh_applied_for_good_and_told_truly(page, fakes, controller):
    paris, london = fakes.surrogates
    page.go("Placements")
    page.press("Compare the algorithms")
    wait_until(lambda: page.table("Preview").keys() == set(ALGORITHMS))
    preview = controller.get("/placements/1")
    assert re.search(r"Lower bound ([\d.]+) ms", page.text())[1] == format(
        preview["bound_ms"], ".2f" if 0 < preview["bound_ms"] < 1 else ".1f")
    [best] = [name for name, row in page.table("Preview").items() if "best" in row["Remark"]]
    costs = {row["algorithm"]: row["total_cost_ms"] for row in preview["comparison"]}
    assert costs[best] == pytest.approx(min(costs.values()), rel=0.01, abs=0.1)
    page.see(f"{best} was best: it had the lowest total cost")

    fakes.place(algorithm="popularity")
    page.see("another placement since this comparison")
    assert "Fetches" not in page.table("Preview")["lat-cdn"]
    trial = fakes.compute(algorithm="hybrid", dry_run=True)
    assert trial["removed_replicas"] > 0
    page.press("Apply hybrid")
    assert f"and {trial['removed_replicas']} replicas would be withdrawn" in page.dialog()
    page.confirm("Cancel")

    page.press("Apply random")
    page.confirm("Apply")
    page.see("The controller places with random")
    page.lose_sight_of("another placement since this comparison")
    number = controller.get("/placements/current")["id"]
    assert fakes.compute(dry_run=True)["algorithm"] == "random"
    paris.acknowledge(pending=2)
    page.await_cell("Pushes", "paris", "Pending", "2")
    paris.acknowledge(failures=[MARKUP])
    london.acknowledge()
    page.await_cell("History", str(number), "State", "partly failed")
    assert {name: row["Push"] for name, row in page.table("Pushes").items()} == {
        "london": "done", "paris": "partly failed"}
    page.see(f"Failed on paris: shop {MARKUP}")
    page.press("Go back to auto")
    page.confirm("Go back")
    page.see("The controller places with auto,")
