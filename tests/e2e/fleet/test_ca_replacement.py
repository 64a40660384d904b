"""Real surrogates while the fleet's CA is replaced."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.authority import (CONTROLLER_NAME, Signer, await_stage, await_token_files, in_form,
                               retire)
from harness.credentials import Identity, fingerprint, make_identity
from harness.fleet import assert_cooperate, pair
from harness.process import wait_until
from harness.status import await_no_problem, await_problem


def trusted_by(surrogate):
    return [fingerprint(one) for one in surrogate.saved("identity.json")["authorities"]]


def own_token(fleet, tmp_path, name):
    """A join token that the controller does not rewrite."""
    path = tmp_path / f"{name}.token"
    path.write_text(fleet.controller.make_token(name, "join"))
    return path


def test_peers_keep_fetching_from_each_other_throughout(fleet, origin, gate):
    controller = fleet.controller
    london, paris = pair(fleet)
    old = controller.get("/ca")["fingerprint"]
    fetched = []

    def load():
        for number in itertools.takewhile(lambda _: not gate.is_set(), itertools.count()):
            holder, asker = (london, paris) if number % 2 else (paris, london)
            known = asker.metric("peer_copies")
            origin.serve(f"/{number}", b"body")
            assert holder.get(f"/{number}").body == b"body"
            asker.await_metric("peer_copies", known + 1)
            reply = asker.get(f"/{number}")
            assert reply.body == b"body" and "peer:" in reply.cache_status
            holder.await_metric("peer_copies", number + 1)
            fetched.append(number)

    def await_fetches():
        goal = len(fetched) + 3
        wait_until(lambda: len(fetched) >= goal or running.done() and running.result())

    with ThreadPoolExecutor() as pool:
        running = pool.submit(load)
        try:
            await_fetches()
            assert controller.ctl("ca", "replace").returncode == 0
            new = await_stage(controller, "issuing")["fingerprint"]
            assert trusted_by(london) == trusted_by(paris) == [old, new]
            await_problem(controller, "then run: surrogatectl ca retire")
            await_fetches()
            retire(controller)
            await_stage(controller, "settled")
            await_fetches()
        finally:
            gate.set()
        running.result()
    assert trusted_by(london) == trusted_by(paris) == [new]
    assert "TLS failed" not in london.daemon.log + paris.daemon.log
    assert "cannot report" not in london.daemon.log + paris.daemon.log
    fleet.purge_all_through(prefix="/")
    await_no_problem(controller)


@pytest.mark.slow
def test_each_stage_survives_kills(fleet, origin, tmp_path):
    controller = fleet.controller
    london, paris = pair(fleet, "--token-file", own_token(fleet, tmp_path, "paris"))
    keys = [one.saved("identity.json")["key"] for one in (london, paris)]

    def kill_all(stage, **holdouts):
        """The surrogates come back first, and so have only their disks to go by."""
        before = await_stage(controller, stage, **holdouts)
        for one in controller, london, paris:
            one.daemon.kill()
        for one in london, paris:
            one.daemon.start()
        for one in london, paris:
            one.await_metric("peers", 1)
        controller.daemon.start()
        assert await_stage(controller, stage, **holdouts) == before
        fleet.await_pending(fleet.purge(paths=["/other"]), *holdouts)

    assert controller.join("oslo", make_identity()).status == 200
    controller.post("/ca/replace")
    kill_all("announcing", oslo="unheard")
    controller.delete("/surrogates/oslo")
    kill_all("issuing")
    retire(controller)
    kill_all("settled")
    assert "names a retired CA" in paris.daemon.log and "retired" not in london.daemon.log
    assert_cooperate(london, paris, origin, "/a")
    assert [one.saved("identity.json")["key"] for one in (london, paris)] == keys


@pytest.mark.slow
def test_one_that_was_down_holds_up_the_retirement_and_catches_up(fleet, origin, tmp_path):
    controller = fleet.controller
    token = own_token(fleet, tmp_path, "paris")
    london, paris = pair(fleet, "--token-file", token)
    key = paris.saved("identity.json")["key"]
    controller.delete("/tokens/paris")
    paris.daemon.stop()
    controller.post("/ca/replace")
    new = await_stage(controller, "issuing", paris="down")["fingerprint"]
    refused = controller.ctl("ca", "retire")
    assert refused.returncode == 1 and "paris is down" in refused.stderr
    assert "Start it, or remove it" in await_problem(controller, "has not learned the new CA")

    token.write_text(in_form(token.read_text(), new))
    paris.link.is_accepting = False
    paris.daemon.start()
    assert_cooperate(london, paris, origin, "/a")  # by the cross-certificate
    paris.link.is_accepting = True
    assert await_stage(controller, "issuing")["can_retire"]
    await_token_files(controller, new)
    tokyo = fleet.add("tokyo")
    fleet.settle()
    assert fingerprint(wait_until(lambda: tokyo.saved("identity.json"))["authority"]) == new
    await_stage(controller, "issuing")
    retire(controller)
    await_stage(controller, "settled")
    assert paris.saved("identity.json")["key"] == key


def test_those_that_were_cut_off_say_so_and_come_back_with_their_caches(fleet, origin, tmp_path):
    controller = fleet.controller
    tokens = {name: own_token(fleet, tmp_path, name) for name in ("london", "paris")}
    london, paris = (fleet.add(name, "--token-file", path) for name, path in tokens.items())
    fleet.settle()
    origin.serve("/a", b"a")
    for one in london, paris:
        one.get("/a")
        one.await_metric("dynamic_objects", 1)
        one.daemon.stop()
    controller.post("/ca/replace")
    new = retire(controller, force=True)["fingerprint"]
    await_stage(controller, "retiring", london="cut_off", paris="cut_off")
    assert "delete identity.json" in await_problem(controller, "paris trusts only a retired CA")

    paris.daemon.start()
    wait_until(lambda: f"delete {paris.cache_dir}/identity.json" in paris.daemon.log)
    assert paris.get("/a").is_hit
    paris.daemon.stop()
    (paris.cache_dir / "identity.json").unlink()
    paris.daemon.start()
    wait_until(lambda: "between this token's two dots" in paris.daemon.log)
    paris.daemon.stop()

    tokens["paris"].write_text(controller.make_token("again", "join"))
    tokens["london"].write_text(in_form(tokens["london"].read_text(), new))
    for one in london, paris:
        one.daemon.start()
    await_stage(controller, "settled")
    fleet.purge_all_through(paths=["/other"])
    assert london.get("/a").is_hit and paris.get("/a").is_hit
    fleet.settle()
    assert_cooperate(london, paris, origin, "/b")


@pytest.mark.slow
def test_nobody_accepts_a_certificate_of_the_retired_key(fleet, tmp_path):
    controller = fleet.controller
    london, paris = pair(fleet)
    old = Signer(controller, tmp_path / "old")
    controller.post("/ca/replace")
    await_stage(controller, "issuing")
    retire(controller)
    await_stage(controller, "settled")
    new = Signer(controller, tmp_path / "new")
    member = Identity(london.saved("identity.json")["key"], "").key_id + ".member.surrogate.invalid"

    with old.serve_as(CONTROLLER_NAME) as as_controller, old.serve_as(member) as as_peer:
        paris.link.target_port, london.relay.target_port = as_controller.port, as_peer.port
        london.daemon.kill()  # so long polls from before the retirement connect again
        controller.daemon.kill()
        wait_until(lambda: "not from a CA that this surrogate trusts" in paris.daemon.log)
        paris.await_metric("peers", 0)
        paris.daemon.restart()
        for words in "not from a CA that this surrogate trusts", "does not answer: TLS failed":
            wait_until(lambda: words in paris.daemon.log.rpartition("info: stopping")[2], words)
        assert not as_controller.seen and not as_peer.seen
        for shown in old, new:
            as_controller.serve("/ca.pem", shown.certificate.encode())
            done = controller.ctl("sites", "--controller", as_controller.url)
            assert done.returncode == 1 and "the token was not sent" in done.stderr
        assert not any(seen.headers["Authorization"] for seen in as_controller.seen)

    # The same servers are believed with the present key, so only the key was at fault.
    with new.serve_as(CONTROLLER_NAME) as as_controller, new.serve_as(member) as as_peer:
        paris.link.target_port, london.relay.target_port = as_controller.port, as_peer.port
        wait_until(lambda: as_controller.seen and as_peer.seen)


def test_a_surrogate_that_cannot_save_the_new_ca_holds_it_up(fleet):
    controller = fleet.controller
    paris = fleet.add("paris")
    fleet.settle()
    identity = paris.cache_dir / "identity.json"
    wait_until(identity.exists)
    identity.unlink()
    identity.mkdir()
    controller.post("/ca/replace")
    await_problem(controller, "paris cannot save")
    await_stage(controller, "announcing", paris="learning")
    identity.rmdir()
    await_stage(controller, "issuing")


def test_a_restore_from_before_an_unfinished_replacement_undoes_it(fleet, origin, tmp_path):
    controller = fleet.controller
    london, paris = pair(fleet)
    old = controller.get("/ca")["fingerprint"]
    assert controller.ctl("backup", tmp_path / "backup.db").returncode == 0
    controller.post("/ca/replace")
    await_stage(controller, "issuing")
    controller.daemon.stop()
    controller.lose_state()
    controller.restore(tmp_path / "backup.db")
    controller.daemon.start()
    wait_until(lambda: trusted_by(london) == trusted_by(paris) == [old])
    assert_cooperate(london, paris, origin, "/a")
