"""What is counted, how it is summed and rolled up, and what it costs."""

import csv
import io
import math
import random
import signal
import time
from datetime import datetime, timedelta, timezone

import pytest

from harness.clock import faked_clock
from harness.controller import Controller
from harness.credentials import make_identity
from harness.earlier import NO_STATUSES, write_narrow_accounts
from harness.fake_fleet import SITE, FakeFleet, FakeSurrogate
from harness.fleet import seed
from harness.origin import content
from harness.process import ROOT, wait_until
from harness.prometheus import samples

MINUTE, HOUR, DAY = 60, 3600, 86400


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        yield fleet


def utility(uploaded, downloaded):
    return 2 / math.pi * math.atan(uploaded / downloaded)


def total(controller, query=""):
    return controller.get(f"/accounts?{query}")["total"]


def column(controller, query, field):
    return {row.get("name") or row["from"]: row[field]
            for row in controller.get(f"/accounts?{query}")["rows"]}


def count_rows(controller, table):
    return controller.query(f"SELECT count(*) FROM {table}")[0][0]


class Travel:
    """A controller whose clock is set with each restart, and one surrogate that reports to it."""

    def __init__(self, processes, start):
        self.controller = Controller(processes, env=faked_clock(f"@{start}"))
        self.paris = FakeSurrogate(self.controller, "paris", make_identity(), beats=False)

    def to(self, instant):
        self.controller.daemon.env.update(faked_clock(f"@{instant}"))
        self.controller.daemon.restart()


def test_real_traffic_is_counted_by_source_surrogate_and_site(fleet, origin):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.settle()
    origin.serve("/a", content(1000))
    origin.script("/slow")(lambda request: (time.sleep(0.3), request.reply(content(500))))
    seed(london, paris, "/a")
    for path in "/a", "/a", "/a", "/slow":
        paris.get(path)
    wait_until(lambda: total(fleet.controller, "last=1h")["responses"] == 5)
    wait_until(lambda: total(fleet.controller, "last=1h")["uploaded_bytes"] == 5500)
    figures = total(fleet.controller, "last=1h&site=shop")
    assert figures.items() >= {
        "requests": 5, "dynamic_hits": 2, "peer_misses": 1, "origin_misses": 2, "hit_ratio": 0.4,
        "client_bytes": 4500, "hit_bytes": 2000, "origin_bytes": 1500, "downloaded_bytes": 2500,
        "byte_hit_ratio": pytest.approx(2000 / 4500), "origin_offload": pytest.approx(2 / 3),
        "utility": pytest.approx((utility(2000, 1000) + utility(3500, 1500)) / 2)}.items()
    assert figures["mean_response_ms"] >= 300 / 5
    assert column(fleet.controller, "last=1h", "hit_ratio") == {"london": 0, "paris": 0.5}


def test_statuses_are_counted_by_class_in_accounts_and_metrics(fleet, origin):
    paris, controller = fleet.add("paris"), fleet.controller
    fleet.settle()
    for status in 200, 301, 503, 999:
        origin.serve(f"/{status}", b"text", status=status)
    origin.script("/cut")(lambda request: request.hang_up())
    assert [paris.get(path).status for path in "/200 /200 /301 /absent /503 /999 /cut".split()] == [
        200, 200, 301, 404, 503, 999, 502]
    assert paris.get("/200", {"Host": "no-site.test"}).status == 421
    counted = {"2xx": 2, "3xx": 1, "4xx": 1, "5xx": 3}
    wait_until(lambda: total(controller, "last=1h")["statuses"] == counted)
    assert column(controller, "last=1h&by=site", "statuses") == {"shop": counted}
    assert column(controller, "last=1h", "statuses") == {"paris": counted}
    steps = column(controller, "last=1h&by=time", "statuses").values()
    assert {name: sum(step[name] for step in steps) for name in counted} == counted
    metrics = samples(paris.ask_admin("/metrics").body) | samples(
        controller.request("GET", "/metrics").body)
    for series in ('surrogated_site_statuses_total{site="shop"',
                   'surrogate_controller_site_statuses_total{site="shop"',
                   'surrogate_controller_surrogate_statuses_total{surrogate="paris"'):
        assert {name: metrics[f'{series},class="{name}"}}'] for name in counted} == counted
    table = [line.split()[-4:] for line in controller.ctl("accounts").stdout.splitlines()[2:]]
    assert table == [["2XX", "3XX", "4XX", "5XX"], *[["2", "1", "1", "3"]] * 2]
    assert "statuses" not in controller.ctl("statements", "--csv").stdout


@pytest.mark.sqlite
def test_accounts_from_before_statuses_were_counted_go_on(fakes):
    controller = fakes.start()
    paris = fakes.join("paris", beats=False)
    paris.account(requests=5, responses=5)
    controller.restart_after(NO_STATUSES)
    paris.account(requests=7, responses=7, statuses_4xx=2)
    assert total(controller, "last=1h").items() >= {
        "requests": 7, "statuses": {"2xx": 0, "3xx": 0, "4xx": 2, "5xx": 0}}.items()


@pytest.mark.parametrize("absence", [signal.SIGSTOP, signal.SIGKILL])
def test_a_killed_surrogate_keeps_what_an_absent_controller_did_not_take(fleet, origin, absence):
    """A frozen controller leaves a report hanging, which must not hold up the saving."""
    paris, controller = fleet.add("paris"), fleet.controller
    fleet.settle()
    origin.serve("/a", content(1000))
    paris.get("/a")
    wait_until(lambda: fleet.rows()["paris"]["uploaded_bytes"] == 1000)
    if absence == signal.SIGKILL:
        controller.daemon.kill()
    else:
        controller.daemon.send(absence)
    for sent in 2000, 3000, 4000:
        paris.get("/a")
        wait_until(lambda: sent in [row["uploaded_bytes"] for row in paris.saved("accounts.json")])
    paris.daemon.kill()
    if absence == signal.SIGSTOP:
        controller.daemon.kill()
    controller.daemon.start()
    paris.daemon.start()
    paris.get("/a")
    wait_until(lambda: fleet.rows()["paris"]["uploaded_bytes"] == 5000)
    for daemon in paris.daemon, controller.daemon:
        daemon.restart()
    assert total(controller, "last=1d").items() >= {"uploaded_bytes": 5000, "requests": 5}.items()


def test_rows_by_surrogate_site_and_time_add_up_to_the_total(fakes):
    controller = fakes.start()
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    paris, london, _ = map(fakes.join, ("paris", "london", "tokyo"))
    paris.account(requests=1, uploaded_bytes=100, downloaded_bytes=100)
    paris.account("blog", requests=20, uploaded_bytes=100)
    london.account(requests=300, uploaded_bytes=5)
    controller.delete("/surrogates/london")
    assert column(controller, "last=1h", "requests") == {"london": 300, "paris": 21, "tokyo": 0}
    assert column(controller, "last=1h&by=site", "requests") == {"blog": 20, "shop": 301}
    assert column(controller, "last=1h&by=site", "utility") == {"blog": 1, "shop": 0.75}
    assert column(controller, "last=1h&surrogate=paris&site=blog", "requests") == {"paris": 20}
    for query in "last=10s", "last=5m", "last=1h&step=7s", "last=30d", "last=2000d":
        steps = column(controller, f"by=time&{query}", "requests")
        assert sum(steps.values()) == total(controller, "last=1h")["requests"] == 321
    assert total(controller, "period=2001").items() >= dict.fromkeys(
        ("hit_ratio", "byte_hit_ratio", "origin_offload", "mean_response_ms", "utility")).items()
    controller.refusal(404, "GET", "/accounts?surrogate=oslo")
    controller.refusal(404, "GET", "/statements?site=none")


@pytest.mark.parametrize("query, start", [
    ("period=2026-13", "period:"), ("period=202603", "period:"), ("period=1969", "period:"),
    ("period=2026-03&last=1h", "period:"), ("last=1h&to=5", "last:"), ("last=soon", "last:"),
    ("by=path", "by:"), ("step=1m", "step:"), ("by=time&step=0", "step:"),
    ("by=time&last=1h&step=500ms", "step:"), ("by=time&last=1d&step=90s", "step: must be of whole"),
    ("by=time&last=1d&step=1m", "step: gives more"), ("by=time&from=0&to=9999-01-01", "step:"),
])
def test_a_bad_period_is_explained(fakes, query, start):
    assert fakes.start().refusal(400, "GET", f"/accounts?{query}").startswith(start)


def test_sums_stay_exact_and_the_database_small_over_years(processes):
    travel = Travel(processes, "2027-12-30 22:00:00")
    controller, dice = travel.controller, random.Random(1)
    now, booked = datetime(2027, 12, 30, 22, tzinfo=timezone.utc), {}
    for gap in [MINUTE] * 3 + [HOUR] * 4 + [DAY] * 4 + [29 * DAY] * 8 + [100 * DAY] * 8 + [HOUR]:
        now += timedelta(seconds=gap)
        travel.to(now.strftime("%F %T"))
        booked[now] = dice.randrange(1, 1 << 40)
        for _ in range(2):
            travel.paris.account(uploaded_bytes=sum(booked.values()))

    def expected(period):
        return sum(amount for at, amount in booked.items() if at.isoformat().startswith(period))

    # Each grain has those of its time: 2 seconds, minutes and hours; 9 days; 18 months.
    wait_until(lambda: count_rows(controller, "bucket") <= 2 * 3 + 9 + 18, "old buckets to go")
    assert count_rows(controller, "surrogate_bucket WHERE grain < 5") <= 2 * 3 + 9 + 18
    assert count_rows(controller, "surrogate_bucket WHERE grain > 5") <= 2 * 2
    for period in {at.isoformat()[:length] for at in booked for length in (4, 7)} | {"2029-02"}:
        assert total(controller, f"period={period}")["uploaded_bytes"] == expected(period)
    months = column(controller, "by=time&step=month&period=2028", "uploaded_bytes")
    assert months == {f"2028-{n:02}-01T00:00:00Z": expected(f"2028-{n:02}") for n in range(1, 13)}
    assert total(controller, "period=this-month")["uploaded_bytes"] == expected(f"{now:%Y-%m}")
    assert total(controller, "last=30m")["uploaded_bytes"] == booked[now]
    assert controller.get("/surrogates/paris")["uploaded_bytes"] == expected("")
    widened = controller.get("/accounts?from=2028-02-10&to=2028-02-11")
    assert (widened["from"][:10], widened["to"][:10]) == ("2028-02-01", "2028-03-01")


def test_a_boot_is_forgotten_only_long_after_its_surrogate_stopped_repeating_it(processes):
    travel = Travel(processes, "2028-01-01 00:00:00")
    controller, paris = travel.controller, travel.paris
    first = {"boot_id": paris.status["boot_id"], "site": "shop", "requests": 5}
    paris.report(accounts=[first], demand={"batch": 1, "objects": []})
    travel.to("2029-01-01 00:00:00")
    paris.update(boot_id="second")
    paris.report(accounts=[first, {**first, "boot_id": "second", "requests": 30}])
    travel.to("2029-06-01 00:00:00")
    # Boots are trimmed with the first buckets after a start, and then not for an hour.
    wait_until(lambda: count_rows(controller, "bucket WHERE grain = 0") == 0, "the first trim")
    paris.account(requests=30)
    assert (count_rows(controller, "account"), count_rows(controller, "boot")) == (2, 1)
    travel.to("2029-06-02 00:00:00")
    wait_until(lambda: count_rows(controller, "account") == 1, "the first boot to go")
    paris.account(requests=30)
    assert controller.get("/surrogates/paris")["requests"] == 35
    assert count_rows(controller, "boot") == 0


@pytest.mark.sqlite
def test_accounts_of_the_earlier_format_keep_their_sums_and_their_times(fakes):
    controller = fakes.start()
    paris = fakes.join("paris")
    controller.daemon.stop()
    now = int(time.time())
    today = now // DAY * DAY
    week, year = today - 7 * DAY, today - 365 * DAY
    recent, old = (now // MINUTE * MINUTE - age for age in (50 * MINUTE, 2 * HOUR))
    buckets = [(MINUTE, week, 10), (MINUTE, week + MINUTE, 20), (HOUR, week + HOUR, 400),
               (HOUR, year, 5000), (HOUR, year + HOUR, 60000), (DAY, year - 900 * DAY, 700000),
               (1, recent, 1), (1, recent + 1, 2), (1, old, 300), (1, old + 59, 4000),
               (1, old + 60, 50000)]
    everything = sum(amount for _, _, amount in buckets)
    write_narrow_accounts(
        controller, [("paris", paris.status["boot_id"], "shop", "uploaded_bytes", everything)],
        [(width * 10 ** 6, start * 10 ** 6, "paris", "shop", counter, amount)
         for width, start, amount in buckets for counter in ("uploaded_bytes", "errors")])
    controller.daemon.start()
    paris.account(uploaded_bytes=everything + 7)

    def uploaded(query):
        return controller.get(f"/utility?{query}")["surrogates"][0]["uploaded_bytes"]

    day = datetime.fromtimestamp(week, timezone.utc).date()
    expected = {
        "from=1": everything + 7, f"to={week}": 765000, f"from={today + 2 * DAY}": 0,
        f"from={week}&to={week + 1}": 30, f"from={year}&to={year + 1}": 65000,
        f"from={day}&to={day}T01:00:00Z": 30,
        f"from={day}T03:00:00.5%2B02:00&to={day}T00:00:00-02:00": 400,
        f"from={old + 5}&to={old + 6}": 4300, f"from={recent}&to={recent + 1}": 1,
        f"from={recent + 0.5}&to={recent + 1.25}": 3, f"from={old}&to={recent + 2}": 54303,
    }
    assert {query: uploaded(query) for query in expected} == expected
    assert controller.get("/surrogates/paris")["errors"] == everything
    controller.delete("/sites/shop")
    for begin, end in [(old + 5, old + 5), (recent + 0.5, recent + 0.5), (recent + 2, recent + 9)]:
        assert controller.get(f"/utility?site=shop&from={begin}&to={end}")["utility"] is None


def test_a_statement_follows_the_pricing_model(fakes):
    controller = fakes.start()
    paris, london = fakes.join("paris"), fakes.join("london")
    paris.account(requests=400_000, uploaded_bytes=100, downloaded_bytes=100)
    london.account(requests=100_000, uploaded_bytes=100)
    london.account("blog", requests=200_000_000, downloaded_bytes=1)
    assert controller.get("/statements?last=1h&site=shop")["statements"][0].items() >= {
        "result": 0, "warnings": ["no prices are set for this site"]}.items()

    controller.put("/pricing", (ROOT / "conf/pricing.json").read_bytes())
    controller.daemon.restart()
    blog, shop = controller.get("/statements?last=1h")["statements"]
    # V is half way to 400; tau is 1/19 of the way from 1e-5 to 5e-5; P half way from 20 to 200.
    assert shop.items() >= {
        "customer": "The web shop", "currency": "EUR", "surrogates": 2, "utility": 0.75,
        "value": 200, "speed_benefit": 6.05, "outsourcing_cost": 30, "price": 110,
        "result": 66.05, "warnings": []}.items()
    assert [blog[key] for key in ("value", "speed_benefit", "outsourcing_cost", "price")] == [
        20000, 2000, 50, 0]
    assert blog["warnings"][0].startswith("value: 200000000 is outside the table")
    [idle] = controller.get("/statements?period=2001-01&site=shop")["statements"]
    assert (idle["result"], idle["utility"], idle["to"]) == (-30, None, "2001-02-01T00:00:00Z")
    assert controller.get("/statements?period=2001-01") == {"statements": []}


def test_bad_prices_are_explained_and_change_nothing(fakes):
    controller = fakes.start()
    kept = controller.put("/pricing", {"currency": "JPY", "decimals": 0, "value": None})
    point = {"at": 1, "amount": 1}
    for document, start in [
        ({"value": [point, point]}, "value[1].at:"), ({"prize": []}, "prize:"),
        ({"price": [{"at": 80, "amount": 1}]}, "price[0].at:"), ({"decimals": 9}, "decimals:"),
        ({"sites": {"shop": {"price": [{"at": 0}]}}}, "sites.shop.price[0].amount:"),
        ({"sites": {"a b": {}}}, "sites:"), ({"outsourcing_cost": 1e300}, "outsourcing_cost:"),
    ]:
        assert controller.refusal(400, "PUT", "/pricing", document).startswith(start)
    assert controller.get("/pricing") == kept == {"currency": "JPY", "decimals": 0}


def test_csv_has_the_statements_and_its_text_stays_text(fakes):
    controller, paris = fakes.start(), fakes.join("paris")
    risky = ["=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1", "'x", "007", "1e5", "TRUE",
             "mar-1", "＝1+1"]
    plain = ['A "B", C\nD', "Überall", "Marble", ""]
    customers = {f"s{number:02}": text for number, text in enumerate(risky + plain)}
    controller.put("/pricing", {"outsourcing_cost": 12.5, "sites": {
        site: {"customer": text} for site, text in customers.items()}})
    for site in "2026-01", *customers:
        paris.account(site, requests=3, uploaded_bytes=1 << 55)
    reply = controller.request("GET", "/api/v1/statements.csv?last=1h",
                               token=controller.admin_token)
    dated, *rows = csv.DictReader(io.StringIO(reply.body.decode(), newline=""))
    assert [row["customer"] for row in rows] == ["'" + text for text in risky] + plain
    assert dated.items() >= {"site": "'2026-01", "result": "-12.5", "hit_ratio": "",
                             "uploaded_bytes": str(1 << 55), "utility": "1"}.items()
    assert datetime.fromisoformat(dated["from"]) < datetime.now(timezone.utc)
    assert dated.keys() == controller.get("/statements?last=1h")["statements"][0].keys()


def test_absurd_counts_of_one_surrogate_leave_the_accounts_readable(fakes):
    controller = fakes.start()
    paris, tokyo = fakes.join("paris"), fakes.join("tokyo")
    for number in range(8):
        paris.account(f"s{number}", uploaded_bytes=1 << 60)
    tokyo.account(uploaded_bytes=(1 << 55) + 1)
    assert column(controller, "last=1h&by=surrogate", "uploaded_bytes") == {
        "paris": (1 << 63) - 1, "tokyo": (1 << 55) + 1}
