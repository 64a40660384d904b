"""X-Request-Id, from the client's reply to the origin and the access log."""

import json
import re
import socket
import struct

from harness.client import Client
from harness.fake_fleet import xxh3
from harness.http2 import Http2
from harness.origin import FRESH
from harness.process import wait_until

JSON_LOG = "--access-log", "-", "--access-log-format", "json"


def id_of(message):
    [value] = message.headers.get_all("X-Request-Id")
    return value


def stop_and_read(edge):
    edge.daemon.stop()
    lines = [json.loads(line) for line in edge.daemon.log.splitlines() if line.startswith("{")]
    return {line["request_id"]: line for line in lines}


def test_every_reply_has_an_id_of_its_own(with_rules, origin, tmp_path):
    edge = with_rules({"if": {"path": ["/moved"]}, "redirect": "/a"},
                      {"if": {"path": ["/closed"]}, "deny": 403},
                      error_pages={"403": "<p>No"},
                      flags=("--access-log", tmp_path / "log", "--access-log-format=combined-ids"))
    origin.serve("/a", b"a" * 1000, {**FRESH, "X-Request-Id": "the-origins", "ETag": '"1"',
                                     "Content-Type": "text/plain"})
    origin.script("/cut")(lambda request: request.hang_up())
    replies = [edge.get("/a"), edge.get("/a"), edge.get("/a", {"If-None-Match": '"1"'}),
               edge.get("/a", {"Accept-Encoding": "gzip"}),
               edge.get("/a", {"Range": "bytes=5000-"}),
               edge.request("/a", {}, "POST", b"x"), edge.get("/cut"), edge.get("/moved"),
               edge.get("/closed"), edge.get("/a", {"Host": "no-site.test"}), edge.get("/a b")]
    with edge.connect() as client:
        client.send("/a", {"Transfer-Encoding": "chunked"}, "POST").write(b"not a chunk\r\n")
        replies.append(client.reply())
    edge.daemon.restart()
    replies.append(edge.get("/a"))
    assert [reply.status for reply in replies] == [
        200, 200, 304, 200, 416, 200, 502, 301, 403, 421, 400, 400, 200]
    ids = [id_of(reply) for reply in replies]
    assert all(re.fullmatch("[0-9a-f]{32}", one) for one in ids)
    assert len({one[:8] for one in ids}) == len({one[-8:] for one in ids}) == len(ids)
    assert [id_of(seen) for seen in origin.requests("/a")[:2]] == [ids[0], ids[5]]
    edge.daemon.stop()
    lines = {line.split()[-2]: line for line in (tmp_path / "log").read_text().splitlines()}
    assert lines.keys() == set(ids)
    assert re.fullmatch(rf'127.0.0.1 - - \[.*\] "GET /a HTTP/1.1" 200 1000 "-" "-" origin '
                        rf'\d+\.\d\d\d "shop.test" {ids[0]} {ids[0]}', lines[ids[0]])
    assert lines[ids[1]].endswith(f'"shop.test" {ids[1]} -')


def test_http2_has_ids_too(edge, origin):
    origin.serve("/a", b"a")
    with edge.connect() as client:
        session = Http2(client)
        streams = [session.get("/a", [("x-request-id", "forged")]), session.get("/a"),
                   session.get("/a", [("x-long", "x" * 30_000)] * 3)]
    assert [stream.status for stream in streams] == [200, 200, 431]
    ids = [stream.headers["x-request-id"] for stream in streams]
    assert len(set(ids)) == 3 and {len(one) for one in ids} == {32}
    assert [id_of(seen) for seen in origin.requests("/a")] == ids[:1]


def test_only_a_trusted_proxy_may_give_the_id_and_only_a_plain_one(start_edge, origin):
    edge = start_edge("--trusted-proxy", "127.0.0.2")

    def pass_through(source, headers):
        with Client(edge.port, source=source) as client:
            reply = client.request("/a", headers, "POST", b"")
        assert id_of(origin.seen[-1]) == id_of(reply)
        assert "X_Request_Id" not in origin.seen[-1].headers
        return id_of(reply)

    for kept in "f47ac10b-58cc-4372-a567-0e02b2c3d479", "7F000001:8296_7F00001E:1F90.a", "x" * 64:
        assert pass_through("127.0.0.2", {"X-Request-Id": kept}) == kept
        assert pass_through("127.0.0.1", {"X-Request-Id": kept, "X_Request_Id": kept}) != kept
    for headers in (*({"X-Request-Id": text} for text in ("", "-", "a b", 'a"', "é", "x" * 65)),
                    {"X-Request-Id": "one", "x-request-id": "two"}):
        assert re.fullmatch("[0-9a-f]{32}", pass_through("127.0.0.2", headers)), headers


def test_a_reply_that_varies_by_the_id_is_not_shared(edge, origin):
    origin.serve("/a", b"a", {**FRESH, "Vary": "X-Request-Id"})
    assert not edge.get("/a").is_hit and not edge.get("/a").is_hit


def test_the_log_has_the_origins_answer_when_the_client_gets_another(start_edge, origin):
    edge = start_edge(*JSON_LOG)
    origin.serve("/a", b"a", {"Cache-Control": "max-age=0, stale-if-error=600", "ETag": '"1"'})
    edge.get("/a")
    origin.serve("/a", b"", {}, 304)
    confirmed = id_of(edge.get("/a"))
    origin.serve("/a", b"", {}, 503)
    stale = id_of(edge.get("/a"))
    origin.script("/cut")(lambda request: request.hang_up())
    failed = id_of(edge.get("/cut"))
    log = stop_and_read(edge)
    assert [(log[one]["status"], log[one]["cache"], log[one]["source"], log[one]["origin_status"])
            for one in (confirmed, stale, failed)] == [
        (200, "revalidated", "origin", 304), (200, "stale", "dynamic", 503),
        (502, "error", "none", None)]
    assert log[failed]["origin_request_id"] == failed and log[failed]["origin_seconds"] > 0


def test_clients_that_give_up_on_a_slow_origin_lead_to_its_request(start_edge, origin, gate):
    edge = start_edge(*JSON_LOG)
    origin.script("/slow")(lambda request: gate.wait())
    with edge.connect() as leader, edge.connect() as follower:
        leader.send("/slow")
        [seen] = wait_until(lambda: origin.requests("/slow"))
        follower.send("/slow")
        edge.await_metric("requests_total", 2)
        for client in leader, follower:
            client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert [(line["status"], line["origin_request_id"], line["origin_status"],
             line["origin_seconds"]) for line in stop_and_read(edge).values()] == [
        (499, id_of(seen), None, None)] * 2


def test_an_id_that_an_older_release_stored_is_not_replayed(edge, origin):
    """That release's head is made by renaming a field, under the store's own checksum."""
    origin.serve("/a", b"a", {**FRESH, "X-Request-Ie": "stored"})
    edge.get("/a")
    wait_until(edge.body_ids)
    edge.daemon.stop()
    with edge.index() as index:
        [(total, key, head, *numbers)] = index.execute(
            "SELECT body_checksum, key, head, size, received, initial_age, lifetime, never_stale,"
            " stale_while_revalidate, stale_if_error, kind, piece_offset, size, suits_any_coding,"
            " version FROM objects JOIN contents USING (id)")
        head = head.replace(b"X-Request-Ie", b"X-Request-Id")
        for text in key, b"", b"", head:
            total = xxh3(text.decode(), total)
        for number in numbers:
            total = xxh3("", total ^ number)
        index.execute("UPDATE contents SET head = ?, head_checksum = ?",
                      (head, total - (total >> 63 << 64)))
    edge.daemon.start()
    reply = edge.get("/a")
    assert reply.is_hit and len(id_of(reply)) == 32 and "X-Request-Ie" not in reply.headers
