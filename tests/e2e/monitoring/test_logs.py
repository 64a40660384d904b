"""The search of the fleet's recent requests, and its top clients."""

import json
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from harness.fake_fleet import FakeFleet
from harness.process import BIN, wait_until

KNOWS_CLIENTS = "--trusted-proxy", "127.0.0.1"


def logs(controller, **query):
    return controller.get(f"/logs?{urlencode(query)}")


def targets(controller, **query):
    return [row["target"] for row in logs(controller, **query)["requests"]]


def ask(edge, *paths, client="192.0.2.1", **headers):
    """Returns the ids. A request is logged before its connection is closed."""
    with edge.connect() as connection:
        replies = [connection.request(path, {
            "X-Forwarded-For": client, **headers, **({"Connection": "close"} if is_last else {})})
            for path, is_last in zip(paths, [False] * (len(paths) - 1) + [True])]
        assert connection.is_closed()
    return [reply.headers["X-Request-Id"] for reply in replies]


def test_a_search_covers_every_surrogate_and_takes_each_filter(fleet, origin, tmp_path):
    controller, log = fleet.controller, tmp_path / "access.log"
    fleet.configure(cooperate=False, paths=[{"prefix": "/paid/", "signing_keys": ["k" * 32]}],
                    rules=[{"name": "fermé", "if": {"path": ["/admin"]}, "deny": 403}])
    controller.put("/sites/blog", {**fleet.site, "hosts": ["blog.test"]})
    paris = fleet.add("paris", *KNOWS_CLIENTS, "--access-log", log, "--access-log-format", "json")
    london = fleet.add("london", *KNOWS_CLIENTS)
    fleet.settle()
    origin.serve("/a", b"12345")
    origin.serve("/sick", b"", {}, 503)
    miss, hit = ask(paris, "/a", "/a", **{"User-Agent": 'a"\\é', "Referer": "http://r.test/"})
    ask(london, "/sick", client="2001:db8::1")
    ask(paris, "/admin", client="198.51.100.7")
    ask(london, "/post", Host="blog.test")
    ask(london, "/paid/a?expires=1&signature=SECRET", Referer="http://shop.test/~token=SECRET/a")
    ask(paris, "/lost", Host="no-site.test")
    with paris.connect() as client:
        client.write(b"\x16\x03 not HTTP")
        unread = client.reply().headers["X-Request-Id"]

    found = wait_until(lambda: len((reply := logs(controller))["requests"]) == 8 and reply)
    rows = found["requests"]
    assert [(row["surrogate"], row["site"], row["target"], row["status"], row["rule"])
            for row in rows] == [
        ("paris", None, None, 400, None), ("paris", None, "/lost", 421, None),
        ("london", "shop", "/paid/a?expires=1", 403, "/paid/"),
        ("london", "blog", "/post", 404, None), ("paris", "shop", "/admin", 403, "fermé"),
        ("london", "shop", "/sick", 503, None), *[("paris", "shop", "/a", 200, None)] * 2]
    assert "SECRET" not in json.dumps(found) and rows[0]["request_id"] == unread
    assert (found["unanswered"], found["more"]) == ([], False) and found["since"] < rows[-1]["time"]
    assert rows[-1].items() >= {
        "request_id": miss, "client": "192.0.2.1", "method": "GET", "scheme": "http",
        "host": "shop.test", "protocol": "HTTP/1.1", "bytes": 5, "cache": "origin",
        "source": "origin", "origin_status": 200, "origin_request_id": miss,
        "user_agent": 'a"\\Ã©', "referer": "http://r.test/"}.items()
    assert 0 < rows[-1]["origin_seconds"] <= rows[-1]["seconds"]
    assert rows[-2].items() >= {"request_id": hit, "source": "dynamic", "origin_status": None,
                                "origin_seconds": None, "origin_request_id": None}.items()

    for query, expected in [
            ({"site": "blog"}, ["/post"]), ({"request_id": hit}, ["/a"]), ({"request_id": "x"}, []),
            ({"origin_request_id": miss}, ["/a"]), ({"status": "5xx"}, ["/sick"]),
            ({"status": 403, "surrogate": "paris"}, ["/admin"]), ({"cache": "dynamic"}, ["/a"]),
            ({"client": "198.51.100.7"}, ["/admin"]), ({"client": "2001:db8::/32"}, ["/sick"]),
            ({"client": "198.51.100.0/24", "status": "2xx"}, []), ({"target": "SECRET"}, []),
            ({"target": "ost"}, ["/lost", "/post"]), ({"limit": 2}, [None, "/lost"])]:
        assert targets(controller, **query) == expected, query
    assert controller.get("/top-clients?site=shop&limit=2")["clients"] == [
        {"client": "192.0.2.1", "requests": 3, "bytes": 10 + rows[2]["bytes"], "errors": 1},
        {"client": "198.51.100.7", "requests": 1, "bytes": rows[4]["bytes"], "errors": 1}]

    lines = controller.ctl("logs", "--site", "shop", "--status", "2xx").stdout.splitlines()
    assert [line.split()[1:6] + line.split()[7:] for line in lines] == [
        [miss, "paris", "192.0.2.1", "200", "origin", "GET", "shop.test/a"],
        [hit, "paris", "192.0.2.1", "200", "dynamic", "GET", "shop.test/a"]]
    assert ["Origin's", "status", "200"] in map(
        str.split, controller.ctl("logs", "--request-id", miss).stdout.splitlines())
    assert controller.ctl("clients", "--status", "5xx").stdout.split()[4:] == [
        "2001:db8::1", "1", "0", "B", "1"]
    paris.daemon.stop()
    logged = {line["request_id"]: line for line in map(json.loads, log.read_text().splitlines())}
    assert [logged[miss], logged[hit]] == [rows[-1], rows[-2]]


def test_a_tenant_sees_only_its_own_sites_requests(fleet):
    controller, blog = fleet.controller, {**fleet.site, "hosts": ["blog.test"]}
    controller.put("/sites/blog", blog)
    paris = fleet.add("paris", *KNOWS_CLIENTS)
    fleet.settle()
    ask(paris, "/former-owner", Host="blog.test")
    controller.delete("/sites/blog")
    controller.put("/sites/blog", blog)
    fleet.configure(compress=False)
    token = controller.make_token("customer", "read", sites=["blog"])
    [others] = ask(paris, "/shop")
    ask(paris, "/lost", Host="no-site.test")
    ask(paris, "/own", Host="blog.test", client="198.51.100.7")

    def get(path):
        return controller.request("GET", f"/api/v1{path}", token=token)

    assert len(targets(controller)) == 4
    for query, expected in ("", ["/own"]), ("site=blog", ["/own"]), ("after=1", ["/own"]), (
            f"request_id={others}", []), ("client=192.0.2.1", []):
        assert [row["target"] for row in get(f"/logs?{query}").json["requests"]] == expected
    assert [row["client"] for row in get("/top-clients").json["clients"]] == ["198.51.100.7"]
    assert {get(f"/{route}?site={site}").status
            for route in ("logs", "top-clients") for site in ("shop", "absent")} == {403}


def test_a_cursor_gives_each_request_once_under_load_and_tells_of_gaps(fleet, origin):
    controller = fleet.controller
    paris, small = fleet.add("paris"), fleet.add("small", "--recent-requests", "64K")
    fleet.add("mute", "--recent-requests", "off")
    fleet.settle()
    origin.serve("/a", b"a")
    ask(paris, "/before")
    first = logs(controller)
    assert (first["unanswered"], first["reasons"]) == (["mute"], {"mute": "off"})
    seen, cursor = [], first["next"]
    with ThreadPoolExecutor(4) as pool:
        sent = [pool.submit(ask, edge, *["/a"] * count)
                for edge, count in ((paris, 300), (paris, 300), (paris, 300), (small, 50))]
        while True:
            is_over = all(one.done() for one in sent)
            reply = logs(controller, after=cursor, limit=70)
            assert reply["gaps"] == [] and len(reply["requests"]) <= 70
            seen += [row["request_id"] for row in reversed(reply["requests"])]
            cursor = reply["next"]
            if is_over and not reply["more"]:
                break
    assert len(seen) == len(set(seen)) == 950
    for one in sent:
        assert [seen_id for seen_id in seen if seen_id in set(one.result())] == one.result()

    # These take more than the small buffer, and more than one answer of the other.
    heavy = {"User-Agent": "é" * 2000}
    latest = ask(small, *["/a"] * 100, **heavy)
    reply = logs(controller, after=cursor, surrogate="small")
    kept = [row["request_id"] for row in reversed(reply["requests"])]
    assert reply["gaps"] == ["small"] and 20 < len(kept) < 64 and kept == latest[-len(kept):]
    assert reply["since"] > first["since"]
    latest = ask(paris, *["/a"] * 150, **heavy)
    assert [row["request_id"] for row in logs(controller, limit=150)["requests"]] == latest[::-1]


def test_following_outlasts_restarts(fleet, tmp_path):
    controller, output, errors = fleet.controller, tmp_path / "output", tmp_path / "errors"
    paris = fleet.add("paris")
    fleet.settle()
    sent = ask(paris, "/before")

    def await_printed():
        wait_until(lambda: output.read_text().count("\n") >= len(sent), "the requests' lines")

    with open(output, "w") as out, open(errors, "w") as err, subprocess.Popen(
            [BIN / "surrogatectl", "--controller", controller.url, "--token-file",
             controller.admin_token_file, "logs", "--follow", "--json"], stdout=out,
            stderr=err) as follower:
        try:
            await_printed()
            controller.daemon.stop()
            sent += ask(paris, "/while-it-is-away")
            wait_until(lambda: "Waiting for the controller" in errors.read_text())
            controller.daemon.start()
            await_printed()
            paris.daemon.restart()
            sent += ask(paris, "/after")
            await_printed()
        finally:
            follower.send_signal(signal.SIGTERM)
    assert [json.loads(line)["request_id"] for line in output.read_text().splitlines()] == sent
    assert "Some requests of paris may be missing" in errors.read_text()


def test_the_figures_of_a_client_that_one_surrogate_hardly_sees_are_exact(fleet, origin):
    """A surrogate lists at most 1,000 clients at first."""
    paris, london = fleet.add("paris", *KNOWS_CLIENTS), fleet.add("london", *KNOWS_CLIENTS)
    fleet.settle()
    origin.serve("/a", b"a")
    with paris.connect() as client:
        for number in range(2 * 1001):
            client.send("/a", {"X-Forwarded-For": f"2001:db8::{number // 2 + 1:x}"})
            client.reply()
    ask(paris, "/a")
    ask(london, *["/a"] * 5)
    assert fleet.controller.get("/top-clients?limit=1")["clients"] == [
        {"client": "192.0.2.1", "requests": 6, "bytes": 6, "errors": 0}]


class Keeper(threading.Thread):
    """Answers for a fake with a request at each of these times, until it is asked for clients."""

    def __init__(self, fake, times):
        super().__init__()
        self.fake, self.times, self.given = fake, sorted(times, reverse=True), 0
        self.start()

    def run(self):
        version = ""
        while True:
            state = self.fake.state(version)
            version = state["version"]
            for question in state["questions"]:
                self.fake.call("POST", "/answers", {"answers": [{"id": question["id"], "log": {
                    "horizon": 10**9, "complete_after": 1, "since": 1, **self.find(question)}}]})
                if question["log"] == "clients":
                    return

    def find(self, question):
        left = [at for at in self.times if at < question.get("before", 10**9)]
        taken = left[:question["limit"]] if question["log"] == "requests" else []
        self.given += len(taken)
        row = {"time": "", "surrogate": "forged", "client": "::1", "status": 200, "bytes": 0,
               "cache": "dynamic", "seconds": 0, "source": "dynamic"}
        return {"more": 0 < len(taken) < len(left), "requests": [
            {"stamp": at, "at": at, "request": {**row, "request_id": str(at)}} for at in taken]}


def test_the_work_follows_the_limit_and_nothing_waits_for_an_older_release(processes):
    with FakeFleet(processes) as fakes:
        controller = fakes.start()
        released = fakes.join("released")
        fakes.join("stopped", recent_requests=True).shut_down()
        assert logs(controller).items() >= {
            "requests": [], "since": None, "unanswered": ["released", "stopped"],
            "reasons": {"released": "older_release", "stopped": "down"}}.items()
        assert "released: its release keeps no requests" in controller.ctl("logs").stderr
        # The first has the newest requests, but for one of each other.
        times = [range(5000, 6000, 2), *([*range(n, 4000, 20), 6001 - 4 * n] for n in range(1, 20))]
        keepers = [Keeper(fakes.join(f"edge{n}", recent_requests=True), own)
                   for n, own in enumerate(times)]
        try:
            reply = logs(controller, limit=100)
        finally:
            controller.get("/top-clients")
        assert [int(row["request_id"]) for row in reply["requests"]] == sorted(
            (at for own in times for at in own), reverse=True)[:100]
        assert reply["more"] and reply["requests"][0]["surrogate"] == "edge0"
        assert sum(keeper.given for keeper in keepers) < 600
        assert released.state()["questions"] == []

        for query, message in {
                "status=6xx": "status: must be a status", "status=40": "status: must be a status",
                "client=shop.test": "client: ", "cache=hit": "cache: ", "after=1abc": "after: ",
                "request_id=": "request_id: ", "limit=1001": "at most 1000"}.items():
            assert message in controller.refusal(400, "GET", f"/logs?{query}")
        for query in "site=absent", "surrogate=absent":
            assert "absent" in controller.refusal(404, "GET", f"/top-clients?{query}")


def test_a_surrogate_that_does_not_answer_keeps_its_place_in_the_cursor(fleet):
    paris = fleet.add("paris")
    fleet.settle()
    ask(paris, "/before")
    cursor = logs(fleet.controller)["next"]
    ask(paris, "/after")
    paris.daemon.freeze()
    reply = logs(fleet.controller, after=cursor)
    assert (reply["requests"], reply["unanswered"], reply["next"]) == ([], ["paris"], cursor)
    paris.daemon.send(signal.SIGCONT)
    assert wait_until(lambda: targets(fleet.controller, after=cursor)) == ["/after"]
