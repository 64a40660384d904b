"""Problems that only the surrogate can see, and so reports itself."""

import contextlib
import json
import time

from harness.certificates import make_certificate
from harness.clock import faked_clock
from harness.origin import Origin
from harness.process import free_port, wait_until
from harness.status import await_no_problem, await_problem
from harness.surrogate import Surrogate

DAY = 86400


def make_aged_certificate(stem, days_left, monkeypatch):
    """openssl makes them for 30 days."""
    with monkeypatch.context() as patch:
        for name, value in faked_clock(f"{days_left - 30:+}d").items():
            patch.setenv(name, value)
        return make_certificate(stem)


def test_its_own_certificate_that_is_about_to_expire(fleet, tmp_path, monkeypatch):
    lasting = make_certificate(tmp_path / "lasting")
    aged = make_aged_certificate(tmp_path / "aged", 5, monkeypatch)
    paris = fleet.add("paris", "--listen-tls", f"127.0.0.1:{free_port()}", *lasting.flags,
                      *aged.flags)
    await_problem(fleet.controller, "paris has a --tls-cert that expires within 14 days")
    assert "--tls-cert has expired, or will" in paris.daemon.log
    left = paris.metric("certificate_expiry_timestamp_seconds") - time.time()
    assert round(left / DAY) == 5
    make_certificate(tmp_path / "aged")
    paris.daemon.reload()
    await_no_problem(fleet.controller)


def test_connections_near_their_limit(fleet):
    paris = fleet.add("paris", "--max-connections", 100)
    with contextlib.ExitStack() as clients:
        for _ in range(98):
            clients.enter_context(paris.connect())
        await_problem(fleet.controller, "paris is at its limit of CPU or connections")
    await_no_problem(fleet.controller)


def test_a_controller_that_takes_reports_but_fails_the_other_calls(fleet):
    paris = Surrogate(fleet.processes, "--controller", fleet.controller.url, "--peer-listen",
                      f"127.0.0.1:{free_port()}", "--token-file", fleet.controller.join_token_file)
    wait_until(lambda: paris.saved("fleet.json").get("sites"), "the state")
    state = {**paris.saved("fleet.json"), "version": "next", "manifest_version": "next",
             "routing": {"ttl": "soon"}}
    fleet.controller.daemon.stop()
    kinds, states = set(), iter([state])

    def answer(request):
        call = request.path.partition("?")[0].removeprefix("/fleet/v1/")
        if call == "report":
            kinds.update(one["kind"] for one in json.loads(request.body).get("problems", []))
            request.reply(b"{}")
        elif call == "state" and (news := next(states, None)):
            request.reply(json.dumps(news).encode())
        else:
            request.reply(b"{}", status=500 if call == "manifest" else 502)

    class Everything(dict):
        def get(self, target, default):
            return answer

    impostor = Origin(port=fleet.controller.port)
    impostor.scripts = Everything()
    with impostor:
        wait_until(lambda: kinds >= {"manifest", "routing", "purges"}, "three problems")
