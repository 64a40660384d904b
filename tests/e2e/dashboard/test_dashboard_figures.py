"""The overview's charts, and the accounts."""

import csv
import re
import time

import pytest

from harness.dashboard import TRAFFIC, call_module, site
from harness.earlier import RECOUNT_SURROGATES
from harness.process import wait_until

# The heights of a line chart's points, from 0 to 100.
READ_LINE = """
    const path = document.querySelector(`[aria-label="${arguments[0]}, by time"] .line`);
    return [...path.getAttribute('d').matchAll(/ ([^h]+)h0/g)].map(([, y]) => 100 - y)"""


def test_the_overview_follows_the_fleet(page, fakes):
    for words in ("2 of 2 surrogates up", "Hit ratio 75.0% 50.0% of the bytes",
                  "Origin offload 75.0% 3.0 MiB saved", "Response time 12.5 ms", "Utility 0.500",
                  "Server errors 2.0% 5xx, beside 5.0% 4xx",
                  "Static 50.0% Dynamic 25.0% Peer 15.0% Origin 10.0% Error 0.0%"):
        assert words in page.text()
    heights = page.run(
        "return [...document.querySelectorAll('.area')].map(a => a.getBBox().height)")
    assert heights == pytest.approx([50, 25, 15, 10, 0])
    fakes.controller.put("/sites/blog", site("blog"))
    page.choose("Site", "blog")
    page.see("0 B served")

    fakes.surrogates[1].account("blog", requests=1, client_bytes=1000, origin_bytes=63_585)
    page.see("Origin offload none origins sent 62.1 KiB, counting pushes")
    page.go("Sites")
    page.await_cell("Sites", "blog", "Offload", "none")


def test_a_month_of_steady_traffic_is_level_to_its_newest_point_and_can_be_tapped(page, controller):
    """The last 31 days get 10 requests a second, in buckets of seconds, minutes and hours."""
    counters = ", ".join(name for name in TRAFFIC if name != "requests")
    written = int(time.time())
    controller.restart_after(f"""
        CREATE TEMP TABLE model AS SELECT * FROM bucket WHERE grain = 2;
        DELETE FROM bucket WHERE grain < 3;
        WITH RECURSIVE ages (back) AS (SELECT 0 UNION SELECT back + 1 FROM ages WHERE back < 744),
            grains (number, span) AS (VALUES (0, 1), (1, 60), (2, 3600))
        INSERT INTO bucket (grain, start, surrogate, site, requests, {counters})
        SELECT number, ({written} / span - back) * span * CAST(1000000 AS BIGINT), surrogate, site,
            10 * CASE back WHEN 0 THEN {written} % span ELSE span END, {counters}
        FROM model, ages, grains;
        {RECOUNT_SURROGATES}""")
    page.choose("Time", "Last 30 days")
    points = page.wait(lambda: (line := page.run(READ_LINE, "Requests a second"))[:1] == [100]
                       and line, "the month")
    assert len(points) >= 60
    assert points[:-1] == pytest.approx([100] * (len(points) - 1), abs=0.5)
    # Only the seconds since the rows were written are missing from the newest step.
    now = time.time()
    assert 104 > points[-1] > 99.5 - 100 * (now - written + 2) / max(now % (12 * 3600), 30)

    page.emulate(360)
    plot = page.find('//div[@aria-label="Requests a second, by time"]')
    middle = page.run("arguments[0].scrollIntoView({block: 'center'});"
                      "const { x, y } = arguments[0].getBoundingClientRect();"
                      "return {x: x + 100, y: y + 50}", plot)
    for kind, fingers in ("touchStart", [middle]), ("touchEnd", []):
        page.driver.execute_cdp_cmd("Input.dispatchTouchEvent",
                                    {"type": kind, "touchPoints": fingers})
    page.wait(lambda: re.search(r"Requests a second 10 from \d+ \w+ ", page.text()), "the figure")


def test_a_step_that_is_not_over_ends_now_and_has_no_rate_at_first(page):
    def newest(now):
        steps = [{"from": "2030-01-01T00:00:00Z", "to": "2030-01-01T01:00:00Z"},
                 {"from": "2030-01-01T01:00:00Z", "to": "2030-01-01T02:00:00Z"}]
        step = call_module(page, "pages/overview.js", "return module.settled(...given)",
                           steps, f"2030-01-01T{now}Z")[1]
        return step["to"][11:19], step["hasJustBegun"]

    assert newest("01:00:02") == ("01:00:02", True)
    assert newest("01:10:00") == ("01:10:00", False)
    assert newest("02:00:01") == ("02:00:00", False)


def test_a_share_is_rounded_neither_to_all_nor_to_none(page):
    assert call_module(page, "core/format.js", "return [...given].map(module.percent)",
                       0, 0.0001, 0.5, 0.9999, 1, None) == [
        "0.0%", "<0.1%", "50.0%", "99.9%", "100.0%", "–"]


def test_the_month_is_shown_and_its_statements_are_downloaded(page, controller):
    controller.put("/pricing", {"currency": "<b>€", "outsourcing_cost": 1234.5})
    page.go("Accounts")
    page.await_cell("Sites", "shop", "Utility", "0.500")
    assert page.table("Sites")["shop"]["5xx"] == "2.0%"
    page.await_cell("Statements", "shop", "= Result", "-1,234.50")
    assert page.table("Statements")["shop"]["Currency"] == "<b>€"
    page.press("Download as CSV")
    [path] = wait_until(lambda: list(page.downloads.glob("statements-*.csv")), "the download")
    [row] = wait_until(lambda: list(csv.DictReader(path.read_text().splitlines())))
    assert (row["site"], row["result"]) == ("shop", "-1234.5")
