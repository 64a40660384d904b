"""A short fault run with two controllers, and proof that its checks can fail."""

import pytest

from chaos.failover import FailoverRun
from chaos.plan import CONTROLLER, FAILOVER_FAULTS, FAULTS, Step

pytestmark = pytest.mark.slow


@pytest.fixture
def run(processes, origin):
    with FailoverRun(processes, origin, seed=1) as started:
        yield started


def around_a_purge(fault):
    return [Step(fault, CONTROLLER, 1, 0.1), Step("purge_paths", "a", 1, 0.3),
            Step("heal", CONTROLLER, 1, 0.1)]


def test_no_promise_is_broken_by_any_failover(run):
    run.fleet.configure(consistency="strong")
    run.follow([step for fault in FAILOVER_FAULTS if fault not in FAULTS
                for step in around_a_purge(fault)])
    assert run.conclude() == []
    assert (run.judge.tally["takeovers"], run.judge.tally["failovers of the database"]) == (4, 2)
    assert run.judge.tally["purges completed"] and run.judge.tally["hits"]


def test_a_planted_breach_of_the_fencing_is_caught(run):
    """A takeover leaves the epoch as it was, so the database cannot tell the two apart."""
    run.fleet.controller.execute(
        "CREATE FUNCTION same_epoch() RETURNS TRIGGER LANGUAGE plpgsql AS"
        " 'BEGIN NEW.epoch = OLD.epoch; RETURN NEW; END';"
        "CREATE TRIGGER breach BEFORE UPDATE ON leader FOR EACH ROW EXECUTE FUNCTION same_epoch();"
        "CREATE FUNCTION skip() RETURNS TRIGGER LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';"
        "CREATE TRIGGER breach BEFORE INSERT OR DELETE ON live_epoch"
        " FOR EACH ROW EXECUTE FUNCTION skip()")
    # One that is frozen in a commit steps down for that, fenced or not. A verdict ends the plan.
    run.follow(around_a_purge("freeze_until_replaced") * 5)
    assert {kind for kind, _ in run.conclude()} == {"fence breached"}


def test_a_skipped_and_a_reused_purge_number_are_caught(run):
    for seed in 1, 2, 3:
        run.take(Step("purge_paths", "a", seed, 0))
    del run.operator.purges[1]
    run.fleet.controller.execute(
        "DELETE FROM purge WHERE number = 2;"
        "UPDATE purge SET request = (SELECT request FROM purge WHERE number = 3) WHERE number = 1")
    assert {kind for kind, _ in run.conclude()} == {"purge number skipped", "purge number reused"}
