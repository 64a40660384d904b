"""Both daemons' metrics and health, the fleet's status, and the alert rules."""

import math
import re
import resource
import time

import pytest

from harness.certificates import make_certificate
from harness.client import Client
from harness.clock import faked_clock
from harness.controller import Controller
from harness.fake_fleet import SITE, FakeFleet
from harness.origin import content
from harness.process import ROOT, wait_until
from harness.prometheus import promtool, samples

MONITORING = ROOT / "deploy/monitoring"


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        yield fleet


def ask_admin(surrogate, path):
    with Client(surrogate.admin_port) as client:
        return client.request(path)


def health(surrogate):
    return ask_admin(surrogate, "/healthz").status, ask_admin(surrogate, "/readyz").status


def read(controller):
    return {name.removeprefix("surrogate_controller_"): value
            for name, value in samples(controller.request("GET", "/metrics").body).items()}


def test_a_surrogate_times_its_replies_by_source(edge, origin):
    @origin.script("/slow")
    def _(request):
        time.sleep(0.03)
        request.head({"Content-Length": 1, "Cache-Control": "max-age=99"})
        time.sleep(0.3)
        request.write(b"x")

    series = samples(ask_admin(edge, "/metrics").body).keys()
    for path in "/slow", "/slow", "/slow", *(f"/absent/{number}" for number in range(20)):
        edge.get(path)
    edge.await_metric("responses_total", 23)
    body = ask_admin(edge, "/metrics").body
    promtool("check", "metrics", text=body.decode())
    values = samples(body)
    assert values.keys() == series, "no request adds a series"
    heads, ends = "surrogated_first_byte_duration_seconds", "surrogated_request_duration_seconds"
    hits = values[heads + '_count{source="dynamic"}']
    assert hits + values[heads + '_bucket{source="origin",le="+Inf"}'] == 23 and hits >= 1
    misses = values[ends + '_count{source="origin"}']
    assert values[heads + '_bucket{source="origin",le="0.025"}'] < misses
    assert values[ends + '_bucket{source="origin",le="0.25"}'] < misses
    assert values[ends + '_sum{source="origin"}'] >= values[heads + '_sum{source="origin"}'] >= 0.03
    assert [values[f'surrogated_statuses_total{{class="{n}xx"}}'] for n in (2, 4, 5)] == [3, 20, 0]
    assert values["process_resident_memory_bytes"] > 1 << 20


def test_evictions_and_a_failing_disk_are_counted(start_edge, origin):
    edge = start_edge("--capacity", "8M", "--policy", "lru", before_exec=lambda: resource.setrlimit(
        resource.RLIMIT_FSIZE, (2 << 20, 2 << 20)))
    for number in range(12):
        origin.serve(f"/{number}", content(1 << 20))
        edge.get(f"/{number}")
    wait_until(lambda: edge.metric("evictions_total") == 12 - edge.metric("dynamic_objects") > 0)
    assert edge.metric("write_failures_total") == 0
    large = origin.serve("/large", content(3 << 20))
    assert edge.get("/large").body == large
    edge.await_metric("write_failures_total", 1)


def test_a_surrogate_is_alive_throughout_and_ready_only_while_it_should_get_clients(fleet):
    controller = fleet.controller
    controller.daemon.stop()
    paris = fleet.add("paris")
    assert health(paris) == (200, 503) and b"not yet heard" in ask_admin(paris, "/readyz").body
    assert (paris.metric("ready"), paris.metric("controller_in_touch")) == (0, 0)
    controller.daemon.start()
    wait_until(lambda: "paris" in fleet.rows())
    for change, status in [(lambda: None, 200),
                           (lambda: controller.post("/surrogates/paris/drain"), 503),
                           (lambda: controller.delete("/surrogates/paris/drain"), 200)]:
        change()
        wait_until(lambda: health(paris) == (200, status))
    paris.await_metric("controller_in_touch", 1)
    controller.daemon.stop()
    paris.daemon.restart()
    assert health(paris) == (200, 200), "it serves without its controller"
    controller.daemon.start()
    controller.delete("/surrogates/paris")
    wait_until(lambda: health(paris) == (200, 503))


@pytest.mark.sqlite
def test_the_controller_is_not_ready_while_it_cannot_write(processes):
    controller = Controller(processes, before_exec=lambda: resource.setrlimit(
        resource.RLIMIT_FSIZE, (500000, 500000)))
    controller.put("/sites/shop", SITE)
    assert controller.request("GET", "/readyz").status == 200
    many = [{"path": f"/{number}/" + "x" * 200, "size": 1} for number in range(3000)]
    controller.refusal(500, "PUT", "/sites/shop/objects", {"objects": many})
    assert controller.request("GET", "/readyz").status == 503
    assert controller.request("GET", "/healthz").status == 200
    assert "cannot write its database" in controller.get("/status")["problems"][0]
    # A part of the upload, and then the removal of the parts before it.
    assert read(controller).items() >= {"ready": 0, "write_failures_total": 2}.items()


def test_the_controller_gives_the_fleets_figures(fakes, tmp_path):
    controller = fakes.start()
    promtool("check", "metrics", text=controller.request("GET", "/metrics").body.decode())
    paris, london = fakes.join_measured("paris", "london", static_bytes=7)
    paris.account(requests=3, response_microseconds=1_500_000)
    london.account(requests=4)
    london.account('a"\\\n', requests=50)
    fakes.list_objects({"/a": 1})
    placement = fakes.place()
    london.shut_down()
    controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    controller.post("/purges", {"site": "shop", "prefix": "/"})
    controller.daemon.restart()
    controller.get("/sites/shop")
    promtool("check", "metrics", text=controller.request("GET", "/metrics").body.decode())
    values = read(controller)
    assert values.items() >= {
        'surrogate_state{surrogate="london",state="down"}': 1, "sites": 1, "push_held_objects": 2,
        'surrogate_state{surrogate="london",state="up"}': 0,
        'surrogate_static_bytes{surrogate="paris"}': 7, 'site_requests_total{site="shop"}': 7,
        'surrogate_requests_total{surrogate="london"}': 54,
        r'site_requests_total{site="a\"\\\n"}': 50, 'site_response_seconds_total{site="shop"}': 1.5,
        "placement_cost_seconds": pytest.approx(placement["cost_ms"] / 1000),
        'call_duration_seconds_count{operation="getSite"}': 1}.items()
    assert values['surrogate_purge_lag_seconds{surrogate="london"}'] > 0
    assert values['site_certificate_expiry_timestamp_seconds{site="shop"}'] == pytest.approx(
        time.time() + 30 * 86400, abs=3600)


def test_both_daemons_give_the_utility_that_the_accounts_do(fleet, origin):
    london, paris, controller = fleet.add("london"), fleet.add("paris"), fleet.controller
    fleet.settle()
    assert math.isnan(read(controller)["utility_ratio"])
    assert math.isnan(samples(ask_admin(paris, "/metrics").body)["surrogated_utility_ratio"])
    for surrogate, times in (london, 1), (paris, 3):
        origin.serve(f"/{times}", content(1000))
        for _ in range(times):
            surrogate.get(f"/{times}")
    wait_until(lambda: controller.get("/status")["last_hour"]["uploaded_bytes"] == 4000)
    of_paris = pytest.approx(2 / math.pi * math.atan(3))
    mean = pytest.approx((0.5 + of_paris.expected) / 2)
    assert controller.get("/status")["last_hour"]["utility"] == mean
    assert read(controller).items() >= {
        "utility_ratio": mean, 'site_utility_ratio{site="shop"}': mean,
        'surrogate_utility_ratio{surrogate="paris"}': of_paris}.items()
    assert samples(ask_admin(paris, "/metrics").body).items() >= {
        "surrogated_utility_ratio": of_paris,
        'surrogated_site_utility_ratio{site="shop"}': of_paris}.items()


def test_the_controllers_metrics_need_a_token_unless_the_caller_is_local(fakes):
    controller = fakes.start()
    reader = {"Authorization": f"Bearer {controller.make_token('prometheus', 'read')}"}
    for name in "Forwarded", "X-Forwarded-For", "X-Real-IP":
        with Client(controller.port) as client:
            assert client.request("/metrics", {name: "192.0.2.1"}).status == 401
        with Client(controller.port) as client:
            assert client.request("/metrics", {name: "192.0.2.1", **reader}).status == 200


def test_the_status_names_the_next_step_and_then_each_problem(fakes, tmp_path):
    def status():
        return controller.get("/status")

    controller = fakes.start("--rtt-wait", "100ms")
    controller.delete("/sites/shop")
    assert status()["next_step"] == "add_surrogate"
    paris, london = fakes.join("paris"), fakes.join("london")
    assert status()["next_step"] == "add_site"
    controller.put("/sites/shop", SITE)
    assert status()["next_step"] == "send_traffic"
    paris.account(origin_requests=1000, origin_failures=1)
    controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    assert status().items() >= {"next_step": None, "problems": [], "placement": None}.items()

    fakes.list_objects({"/a": 1})
    assert fakes.compute()["state"] == "failed"
    assert re.fullmatch(r"Placement 1 failed: .*origin.*", *status()["problems"])
    paris.update(rtt_ms={"origin:shop": 50, "london": 5})
    fakes.compute()
    paris.acknowledge(failures=["/a"])
    controller.post("/purges", {"site": "shop", "prefix": "/"})
    london.shut_down()
    controller.daemon.env.update(faked_clock("+20d"))
    controller.daemon.restart()
    controller.post("/surrogates/paris/drain")
    paris.update(time=int(time.time() * 1e6))
    paris.account(origin_requests=1100, origin_failures=51)
    expected = ["london is down", "clock of surrogate paris", "No surrogate is in service",
                "failed 50 of 100", "paris has not confirmed a purge",
                "certificate of site shop expires", "1 of the pushes failed"]
    problems = status()["problems"]
    for words, problem in zip(expected, problems, strict=True):
        assert words in problem
    assert status()["surrogates"] == {"up": 0, "draining": 1, "down": 1}


def test_a_failing_origin_shows_though_stale_copies_hide_it_from_clients(fleet, origin):
    paris, controller = fleet.add("paris"), fleet.controller
    fleet.settle()
    origin.serve("/a", b"old", {"Cache-Control": "max-age=0, stale-if-error=999"})
    paris.get("/a")
    for script in lambda request: request.reply(status=500), lambda request: request.hang_up():
        origin.script("/a")(script)
        assert paris.get("/a").body == b"old"
    wait_until(lambda: "failed 2 of 3" in "".join(controller.get("/status")["problems"]))
    controller.delete("/sites/shop")
    assert controller.get("/status")["problems"] == []


def test_every_alert_is_tested_and_passes():
    rules, tests = (MONITORING / "alerts.yml").read_text(), MONITORING / "alerts_test.yml"
    assert set(re.findall(r"alert: (\w+)", rules)) == set(
        re.findall(r"- alertname: (\w+)", tests.read_text()))
    promtool("check", "rules", "--lint-fatal", MONITORING / "alerts.yml")
    promtool("check", "config", "--syntax-only", MONITORING / "prometheus.yml")
    promtool("test", "rules", tests)
