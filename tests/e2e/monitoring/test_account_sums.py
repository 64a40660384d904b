"""However the controller sums the accounts, the result is that of adding up all that was booked."""

import random
import time
from datetime import datetime, timezone

import pytest

from harness.earlier import NO_SURROGATE_BUCKETS, RECOUNT_SURROGATES
from harness.fake_fleet import SITE, FakeFleet
from harness.process import Processes
from harness.tenant import make_tenant

SITES = [f"s{number:02}" for number in range(80)]
SURROGATES = ["london", "paris", "removed"]
NOW = int(time.time()) - 120
MINUTE, HOUR, DAY = 60, 3600, 86400


def starts_of(at):
    month = datetime.fromtimestamp(at, timezone.utc).replace(day=1, hour=0, minute=0, second=0)
    return [at - at % width for width in (1, MINUTE, HOUR, DAY)] + [int(month.timestamp())]


@pytest.fixture(scope="module")
def booked():
    dice = random.Random(1)
    return [(NOW - dice.randrange(dice.choice([1800, DAY, 40 * DAY])), dice.choice(SURROGATES),
             dice.choice(SITES), dice.randrange(1, 1000)) for _ in range(1500)]


@pytest.fixture(scope="module")
def controller(tmp_path_factory, booked):
    """In SQLite, its buckets are from the format before `surrogate_bucket`."""
    with Processes(tmp_path_factory.mktemp("sums")) as processes, FakeFleet(processes) as fakes:
        controller = fakes.start()
        controller.post("/apply", {"sites": [{**SITE, "name": name, "hosts": [f"{name}.test"]}
                                             for name in SITES]})
        rows = ", ".join(f"({grain}, {start * 10 ** 6}, '{surrogate}', '{site}', {requests})"
                         for at, surrogate, site, requests in booked
                         for grain, start in enumerate(starts_of(at)))
        controller.restart_after(f"""
            WITH booked (grain, start, surrogate, site, requests) AS (VALUES {rows})
            INSERT INTO bucket (grain, start, surrogate, site, requests)
            SELECT grain, start, surrogate, site, sum(requests) FROM booked GROUP BY 1, 2, 3, 4;
            {RECOUNT_SURROGATES if controller.database else NO_SURROGATE_BUCKETS}""")
        yield controller


def add_up(booked, window, sites=SITES, surrogates=SURROGATES):
    start, end = (datetime.fromisoformat(window[edge]).timestamp() for edge in ("from", "to"))
    return sum(requests for at, surrogate, site, requests in booked
               if start <= at < end and site in sites and surrogate in surrogates)


@pytest.mark.parametrize("last", ["17m", "5h", "35d"])
def test_each_way_of_summing_gives_the_same(controller, booked, last):
    callers = {count: make_tenant(controller, f"t{count}-{last}", "read", SITES[:count])
               for count in (3, 70)} | {80: controller}
    for count, caller in callers.items():
        for query, sites in ("", SITES[:count]), ("&site=s01", ["s01"]):
            table = caller.get(f"/accounts?by=time&last={last}{query}")
            assert [row["requests"] for row in [table["total"], *table["rows"]]] == [
                add_up(booked, window, sites) for window in [table, *table["rows"]]]
        named = caller.get(f"/accounts?by=site&last={last}&name=s02&name=s02&name=s75")
        assert named["total"]["requests"] == add_up(booked, named, SITES[:count])
        assert {row["name"]: row["requests"] for row in named["rows"]} == {
            site: requests for site in {"s02", "s75"} & set(SITES[:count])
            if (requests := add_up(booked, named, [site]))}


@pytest.mark.parametrize("limit", [7, 70])
@pytest.mark.parametrize("surrogates", [SURROGATES, ["removed"]])
def test_the_pages_of_sites_make_up_the_whole_table(controller, booked, limit, surrogates):
    query = f"/accounts?by=site&from={NOW - 3 * DAY}&to={NOW - 70}" + "&surrogate=removed" * (
        surrogates != SURROGATES)
    rows, after = [], ""
    while after is not None:
        page = controller.get(f"{query}&limit={limit}&after={after}")
        rows, after = rows + page["rows"], page["next"]
    assert rows == controller.get(query)["rows"]
    assert {row["name"]: row["requests"] for row in rows} == {
        site: requests for site in SITES if (requests := add_up(booked, page, [site], surrogates))}


def test_a_report_is_booked_for_its_surrogate_at_every_width(processes):
    with FakeFleet(processes) as fakes:
        controller = fakes.start()
        paris = fakes.join("paris")
        paris.report(accounts=[
            {"boot_id": "1", "site": site, "requests": 2, "client_bytes": 1 << 60}
            for site in SITES[:9]])
        paris.account("s00", requests=1)
        now = int(time.time())
        for width in (MINUTE, 15 * MINUTE, HOUR, 12 * HOUR, DAY):
            end = now - now % width + width
            table = controller.get(f"/accounts?by=time&from={end - 2 * width}&to={end}"
                                   f"&step={width}s")
            assert (table["total"]["requests"], table["total"]["client_bytes"]) == (19, 2 ** 63 - 1)
