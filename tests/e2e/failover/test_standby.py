"""Controllers that share a database: what a standby shows, and how the two hand over."""

import json
import shutil
import ssl
import urllib.request

import pytest

from harness.cluster import await_active, epoch_of
from harness.controller import SQLITE, Controller
from harness.postgres import shared_server
from harness.process import run, wait_until


def url_of(controller):
    return f"https://127.0.0.1:{controller.port}"


def states(controller):
    return {row["url"]: row["state"] for row in controller.get("/status")["controllers"]}


def works(controller, token):
    return controller.request("GET", "/api/v1/whoami", token=token).status == 200


def hand_over(cluster):
    former = cluster.controller
    former.daemon.stop()
    successor = cluster.await_successor()
    former.daemon.start()
    return successor


def token_in(controller):
    return (controller.state_dir / "admin.token").read_text().strip()


def test_a_standby_does_nothing_and_names_the_active_one(cluster):
    active, standby = cluster.controllers
    for method, path in [("GET", "/readyz"), ("GET", "/api/v1/sites"),
                         ("DELETE", "/api/v1/sites/shop"), ("POST", "/fleet/v1/report?name=a")]:
        reply = standby.request(method, path, token=active.admin_token)
        assert (reply.status, reply.headers["Surrogate-Active-Controller"]) == (503, url_of(active))
        assert url_of(active) in reply.json["detail"] and "Surrogate-Epoch" not in reply.headers
    assert active.get("/sites/shop")["hosts"] == ["shop.test"]
    assert standby.request("GET", "/healthz").status == 200
    assert standby.ca_file.read_bytes() == active.request("GET", "/ca.pem").body
    refused = standby.ctl("sites")
    assert refused.returncode == 1 and url_of(active) in refused.stderr

    ours, theirs = (one.request("GET", "/metrics").body.decode() for one in (active, standby))
    assert "surrogate_controller_active 1\n" in ours and "surrogate_controller_standbys 1\n" in ours
    assert "surrogate_controller_active 0\n" in theirs and "_sites " not in theirs


def test_status_lists_the_controllers_and_misses_one_that_has_died(cluster, processes):
    active, standby = cluster.controllers
    third = Controller(processes, "--advertise", "https://hub3.test:7480",
                       database=active.database, tokens_of=active)
    assert states(active) == {url_of(active): "active", url_of(standby): "standby",
                              "https://hub3.test:7480": "standby"}
    assert f"{url_of(standby)} (standby)" in cluster.ctl("status").stdout
    third.daemon.stop()
    standby.daemon.kill()
    wait_until(lambda: states(active) == {url_of(active): "active", url_of(standby): "down"})
    assert active.get("/status")["problems"] == [
        f"The controller at {url_of(standby)} is down, and no other stands by."]
    standby.daemon.start()
    assert active.get("/status")["problems"] == []


def test_of_controllers_that_find_nobody_active_one_takes_over(cluster, processes):
    first = cluster.founder
    others = cluster.standbys() + [Controller(processes, database=first.database, tokens_of=first)
                                   for _ in range(2)]
    earlier = epoch_of(first)
    first.daemon.stop()
    winner = await_active(*others)
    wait_until(lambda: all(one.request("GET", "/readyz").headers["Surrogate-Active-Controller"]
                           == url_of(winner) for one in others if one is not winner))
    assert epoch_of(winner) > earlier
    assert sum(one.daemon.log.count("is now the active controller") for one in others) == 1


def test_a_controller_that_restarts_on_its_folder_does_not_wait_for_itself(cluster):
    first, second = cluster.controllers
    second.daemon.stop()
    first.daemon.kill()
    first.daemon.start()
    assert epoch_of(first)


def test_a_copy_of_the_state_folder_stands_by(cluster, processes, tmp_path):
    first = cluster.founder
    shutil.copytree(first.state_dir, tmp_path / "copy")
    copy = Controller(processes, database=first.database, state_dir=tmp_path / "copy")
    assert not epoch_of(copy) and epoch_of(first)


def test_each_controller_has_its_own_token_files_and_all_tokens_work_on_all(cluster):
    first, second = cluster.controllers
    assert hand_over(cluster) is second
    assert token_in(second) != token_in(first)
    assert works(second, token_in(first)) and works(second, token_in(second))
    own = (second.state_dir / "controller.id").read_text().strip()
    assert [row["name"] for row in second.get("/tokens")["tokens"]] == [
        "admin.token", f"admin.token.{own}", "join.token", f"join.token.{own}"]

    revoked = token_in(first)
    second.delete("/tokens/admin.token")
    second.daemon.stop()
    await_active(first)
    assert not works(first, revoked), "A takeover must not bring it back from its file."
    assert works(first, token_in(first)) and works(first, token_in(second))


def test_a_revoked_token_that_an_operator_made_does_not_come_back(cluster):
    first, second = cluster.controllers
    made = "a-secret-from-a-vault-0123456789abcdef"
    for one in cluster.controllers:
        (one.state_dir / "admin.token").write_text(made)
        one.admin_token = made
    second.daemon.stop()
    first.daemon.restart()
    first.delete("/tokens/admin.token")
    second.daemon.start()
    hand_over(cluster)
    assert not works(second, made)
    assert works(second, token_in(first)) and works(second, token_in(second))


@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
def test_a_standbys_revoked_token_does_not_come_back_with_a_restore(cluster, processes, tmp_path,
                                                                    engine):
    """The backup is later than the revocation, but the token is still in the standby's file."""
    first, second = cluster.controllers
    hand_over(cluster)
    revoked = token_in(first)
    second.admin_token_file, second.admin_token = second.state_dir / "admin.token", token_in(second)
    second.delete("/tokens/admin.token")
    assert second.ctl("backup", tmp_path / "backup").returncode == 0
    first.daemon.stop()
    database = shared_server().create_database() if engine == "postgresql" else SQLITE
    done = run("surrogate-controller", "--state-dir", first.state_dir, "--restore",
               tmp_path / "backup", *(["--database", database] if database else []))
    assert done.returncode == 0, done.stderr
    restored = Controller(processes, database=database, state_dir=first.state_dir)
    assert not works(restored, revoked)
    assert works(restored, token_in(first)) and works(restored, token_in(second))


def test_a_standby_follows_a_new_ca(cluster):
    active, standby = cluster.controllers
    active.post("/ca/replace")
    wait_until(lambda: active.get("/ca")["can_retire"])
    active.read_tokens()
    active.post("/ca/retire")
    wait_until(lambda: standby.ca_file.read_text() == active.ca_file.read_text())
    context = ssl.create_default_context(cafile=active.ca_file)
    with urllib.request.urlopen(url_of(standby) + "/healthz", context=context) as reply:
        assert json.load(reply) == {"status": "ok"}


def test_the_ca_is_not_recovered_under_an_active_controller(cluster, tmp_path):
    done = run("surrogate-controller", "--state-dir", tmp_path / "other", "--database",
               cluster.founder.database, "--recover-ca")
    assert done.returncode == 1 and "another controller is active" in done.stderr


def test_a_controller_of_an_earlier_release_makes_way_after_a_migration(cluster):
    active, standby = cluster.controllers
    active.execute("UPDATE surrogate_format SET steps = steps + 1; DELETE FROM live_epoch")
    wait_until(lambda: all("written by a newer release" in one.daemon.log
                           for one in cluster.controllers))
    assert not epoch_of(active) and not epoch_of(standby)


def test_a_last_controller_of_another_fleet_overrides_those_of_an_alias(cluster, processes):
    other = Controller(processes, database=SQLITE)
    done = cluster.ctl("sites", "--json", "--controller", other.url, "--token-file",
                       other.admin_token_file)
    assert json.loads(done.stdout)["sites"] == []
