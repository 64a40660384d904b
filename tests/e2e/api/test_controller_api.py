"""What all routes share, and the routes of sites and their objects."""

import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.origin import Origin
from harness.process import PATIENCE, free_port, wait_until

OBJECTS = "/sites/shop/objects"


@pytest.fixture
def controller(processes):
    started = Controller(processes)
    started.put("/sites/shop", SITE)
    return started


def sizes(controller):
    return {item["path"]: item["size"] for item in controller.get(OBJECTS)["objects"]}


def unsized(*paths):
    return {"objects": [{"path": path} for path in paths]}


def use_origins(controller, *urls, **keys):
    controller.put("/sites/shop", {**SITE, "origins": urls, **keys})


def test_unknown_routes_methods_and_parameters_are_explained(controller):
    assert "openapi.json" in controller.refusal(404, "GET", "/site")
    reply = controller.request("POST", "/api/v1/sites/shop", {}, controller.admin_token)
    assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD, PUT, PATCH, DELETE")
    assert controller.request("HEAD", "/healthz").status == 200
    assert '"from"' in controller.refusal(400, "GET", "/utility?form=1")
    assert controller.refusal(400, "GET", "/sites?limit=0").startswith("limit:")
    assert controller.refusal(400, "GET", "/sites?limit=1&limit=2").startswith("limit:")
    assert controller.refusal(400, "GET", "/sites?after=%ff").startswith("after:")
    for name in ("shop%00x", "%ff%fe", "-dash", "x" * 64):
        assert controller.refusal(400, "DELETE", f"/sites/{name}").startswith("name:")
    assert controller.get("/sites/shop")["name"] == "shop"


def test_bad_json_names_the_field_and_changes_nothing(controller):
    controller.put(OBJECTS, {"objects": [{"path": "/kept", "size": 7}]})
    before = controller.get("/sites"), controller.get(OBJECTS)
    good = {"path": "/a", "size": 1}
    for path, body, start in [
        ("/sites/shop", b'{"hosts": [', "the body is not JSON: line 1"),
        ("/sites/shop", b"[" * 100000, "the body is not JSON"),
        ("/sites/shop", b'{"hosts": ["\xff"]}', "the body is not JSON"),
        ("/sites/shop", {"hosts": ["a.test"]}, "origins:"),
        ("/sites/shop", {**SITE, "hosts": "a.test"}, "hosts:"),
        ("/sites/shop", {**SITE, "origins": ["ftp://a.test"]}, "origins:"),
        ("/sites/shop", {**SITE, "preserve_hots": True}, "preserve_hots:"),
        (OBJECTS, [], "the body:"),
        (OBJECTS, b"", "objects: is missing"),
        (OBJECTS, {"objects": good}, "objects: must be a list"),
        (OBJECTS, {"objects": [good, 5]}, "objects[1]: must be an object"),
        (OBJECTS, {"objects": [good, {"size": 1}]}, "objects[1].path:"),
        (OBJECTS, {"objects": [good, {"path": "b", "size": 1}]}, "objects[1].path:"),
        (OBJECTS, {"objects": [{"path": "/a\r\nX: y"}]}, "objects[0].path:"),
        (OBJECTS, {"objects": [{"path": "/a\0b", "size": 1}]}, "objects[0].path:"),
        (OBJECTS, {"objects": [good, good]}, "objects[1].path:"),
        (OBJECTS, {"objects": [{**good, "size": -1}]}, "objects[0].size:"),
        (OBJECTS, {"objects": [{**good, "size": 1.5}]}, "objects[0].size:"),
        (OBJECTS, {"objects": [{**good, "size": "1"}]}, "objects[0].size:"),
        (OBJECTS, {"objects": [{**good, "size": 2 ** 62}]}, "objects[0].size:"),
        (OBJECTS, {"objects": [{**good, "requests": 1e300}]}, "objects[0].requests:"),
        (OBJECTS, {"objects": [{**good, "reqests": 1}]}, "objects[0].reqests:"),
    ]:
        assert controller.refusal(400, "PUT", path, body).startswith(start), body
    assert (controller.get("/sites"), controller.get(OBJECTS)) == before


def test_bodies_are_bounded(controller):
    assert "1.0 MiB" in controller.refusal(413, "POST", "/purges", b" " * (2 << 20))
    controller.refusal(413, "POST", "/purges", iter([b" " * (1 << 20)] * 2))
    with socket.create_connection(("127.0.0.1", controller.port), PATIENCE) as connection:
        connection.sendall(f"PUT /api/v1{OBJECTS} HTTP/1.1\r\nHost: x\r\n"
                           f"Authorization: Bearer {controller.admin_token}\r\n"
                           f"Content-Length: {1 << 40}\r\n\r\n".encode())
        assert connection.makefile("rb").readline().startswith(b"HTTP/1.1 413")


def test_a_site_is_stored_replaced_and_deleted_with_its_objects(controller):
    stored = controller.put("/sites/shop", {"hosts": ["Shop.Test"], "origins": ["http://A.test/"]})
    assert (stored["hosts"], stored["origins"]) == (["shop.test"], ["http://a.test"])
    controller.put(OBJECTS, {"objects": [{"path": "/a", "size": 1}]})
    assert controller.put("/sites/shop", stored) == stored == controller.get("/sites/shop")
    assert sizes(controller) == {"/a": 1}
    controller.delete("/sites/shop")
    for method, path, body in [("GET", "/sites/shop", None), ("DELETE", "/sites/shop", None),
                               ("GET", OBJECTS, None), ("PUT", OBJECTS, {"objects": []}),
                               ("GET", "/sites/shop/holders?path=/a", None)]:
        assert '"shop"' in controller.refusal(404, method, path, body)
    controller.put("/sites/shop", SITE)
    assert sizes(controller) == {}


def test_two_sites_cannot_claim_one_host(controller):
    rival = {**SITE, "hosts": ["blog.test", "SHOP.test"]}
    assert '"shop.test" belongs to site "shop"' in controller.refusal(409, "PUT", "/sites/b", rival)
    controller.refusal(404, "GET", "/sites/b")
    controller.put("/sites/shop", {**SITE, "hosts": ["store.test"]})
    assert controller.put("/sites/b", rival)["hosts"] == ["blog.test", "shop.test"]


def test_put_replaces_the_list_of_objects_and_post_adds_to_it(controller):
    controller.put(OBJECTS, {"objects": [{"path": "/old", "size": 1}]})
    receipt = controller.put(OBJECTS, {"objects": [{"path": "/a", "size": 10, "requests": 5},
                                                   {"path": "/b", "size": 0, "requests": 0.25}]})
    assert receipt == {"listed_objects": 2, "listed_bytes": 10}
    controller.post(OBJECTS, {"objects": [{"path": "/c", "size": 3.0}]})
    assert [(item["path"], item["size"], item["requests"])
            for item in controller.get(OBJECTS)["objects"]] == [
                ("/a", 10, 5), ("/b", 0, 0.25), ("/c", 3, 0)]


def test_pages_give_every_item_once(controller):
    paths = sorted(["/a?x=1&y=%20+", "/b\"\\", "/café", "/" + "%" * 16000, "/d", "/e"])
    controller.put(OBJECTS, {"objects": [{"path": path, "size": 1} for path in paths]})
    seen, cursor = [], ""
    while cursor is not None:
        page = controller.get(f"{OBJECTS}?limit=1&after={quote(cursor)}")
        [item] = page["objects"]
        seen.append(item["path"])
        cursor = page["next"]
    assert seen == paths


def test_a_missing_size_is_asked_of_the_origin(controller, origin):
    use_origins(controller, origin.url)
    expected = {f"/{size}/../x?y": len(origin.serve(f"/{size}/../x?y", b"x" * size))
                for size in range(1, 30)}
    body = unsized(*expected)
    body["objects"].append({"path": "/given", "size": 5})
    controller.put(OBJECTS, body)
    assert sizes(controller) == {**expected, "/given": 5}
    assert sorted((seen.method, seen.path) for seen in origin.seen) == [
        ("HEAD", path) for path in sorted(expected)]


def test_a_size_that_head_does_not_tell_comes_from_get(controller, origin):
    @origin.script("/chunked")
    def chunked(request):
        request.head({"Transfer-Encoding": "chunked"})
        if request.command == "GET":
            for piece in (b"x" * 700, b"y" * 77, b""):
                request.chunk(piece)

    @origin.script("/no-head")
    def no_head(request):
        request.reply(b"x" * 90000, status=405 if request.command == "HEAD" else 200)

    origin.serve("/empty", b"")
    use_origins(controller, origin.url)
    controller.put(OBJECTS, unsized("/chunked", "/no-head", "/empty"))
    assert sizes(controller) == {"/chunked": 777, "/no-head": 90000, "/empty": 0}


def test_trailers_are_not_taken_for_a_head_that_was_cut_off(controller, origin):
    @origin.script("/a")
    def _(request):
        request.head({"Transfer-Encoding": "chunked"})
        if request.command == "GET":
            request.write(b"5\r\n12345\r\n0\r\nServer-Timing: total\r\n\r\n")

    use_origins(controller, origin.url)
    controller.put(OBJECTS, unsized("/a"))
    assert sizes(controller) == {"/a": 5}


def test_sizes_come_from_the_next_origin_and_under_a_preserved_host(controller, origin):
    origin.serve("/a", b"12345")
    use_origins(controller, f"http://127.0.0.1:{free_port()}", origin.url, preserve_host=True)
    controller.put(OBJECTS, unsized("/a"))
    assert sizes(controller) == {"/a": 5}
    assert origin.seen[0].headers["Host"] == "shop.test"


def test_an_object_without_a_size_is_named_and_nothing_is_listed(controller, origin):
    @origin.script("/cut")
    def cut(request):
        request.write(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n")
        request.hang_up()

    origin.serve("/a", b"12345")
    origin.serve("/moved", b"", {"Location": "/a"}, status=301)
    origin.serve("/broken", b"", status=503)
    use_origins(controller, origin.url)
    for path, status, cause in [("/gone", 422, "404"), ("/moved", 422, "301"),
                                ("/broken", 502, "503"), ("/cut", 502, "cut off")]:
        message = controller.refusal(status, "PUT", OBJECTS, unsized("/a", path))
        assert message.startswith("objects[1]") and path in message and cause in message
    assert sizes(controller) == {}


def test_a_stalled_origin_holds_up_neither_other_calls_nor_a_stop(controller, origin):
    released = threading.Event()
    origin.script("/slow")(lambda request: released.wait(PATIENCE))
    use_origins(controller, origin.url)
    with ThreadPoolExecutor() as pool:
        stalled = pool.submit(controller.call, "PUT", OBJECTS, unsized("/slow"))
        wait_until(lambda: origin.seen)
        controller.put(OBJECTS, {"objects": [{"path": "/a", "size": 1}]})
        assert not stalled.done()
        controller.daemon.restart()
        assert stalled.exception() is not None
    released.set()
    assert sizes(controller) == {"/a": 1}


def test_an_https_origin_must_have_a_trusted_certificate(processes, tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=origin", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
                   check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Origin(tls) as origin:
        origin.serve("/a", b"12345")
        wary = Controller(processes)
        use_origins(wary, origin.url)
        assert "certificate" in wary.refusal(502, "PUT", OBJECTS, unsized("/a"))
        for trusting in (Controller(processes, "--origin-ca", certificate),
                         Controller(processes, env={"SSL_CERT_FILE": str(certificate)})):
            use_origins(trusting, origin.url)
            assert trusting.put(OBJECTS, unsized("/a"))["listed_bytes"] == 5
