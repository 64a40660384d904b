"""What a run does, and in which order. It depends on the seed alone."""

import random
from typing import NamedTuple

SURROGATES = "abcde"
WITH_TWO_DISKS = "e"
CONTROLLER = "controller"
ORIGIN = "origin"
MOST_AT_ONCE = 3

# A target has one fault at a time.
FAULTS = {
    "kill": [*SURROGATES, CONTROLLER],
    "stop": [*SURROGATES, CONTROLLER],
    "freeze": [*SURROGATES, CONTROLLER],
    "fill_disk": [*SURROGATES, CONTROLLER],
    "fail_writes": [*SURROGATES, CONTROLLER],
    "fail_reads": [*SURROGATES, CONTROLLER],
    "lose_a_disk": [WITH_TWO_DISKS],
    "cut_from_controller": [*SURROGATES],
    "cut_from_peers": [*SURROGATES],
    "break_peer_replies": [*SURROGATES],
    "jump_clock": [*SURROGATES, CONTROLLER],
    "hang_up": [ORIGIN],
    "answer_503": [ORIGIN],
    "stall_clients": [*SURROGATES],
    "crowd_a_sick_url": [*SURROGATES],
    "listen_to_a_stream": [*SURROGATES],
}
# With two controllers on PostgreSQL, which keep nothing on their own disks. Failovers count twice.
FAILOVER_FAULTS = {
    **FAULTS,
    **{fault: [*SURROGATES] for fault in ("fill_disk", "fail_writes", "fail_reads")},
    **{fault: [CONTROLLER] * 2 for fault in (
        "kill_until_replaced", "freeze_until_replaced", "cut_from_database", "crash_database",
        "freeze_database", "fail_over_database", "freeze_through_database_failover")},
}
CHORES = ["purge_paths"] * 3 + ["purge_prefix", "purge_tag", "change", "place", "pin", "add_site",
                                "reload", "reconfigure"]


class Step(NamedTuple):
    action: str  # a fault, a chore, or "heal"
    target: str
    seed: int  # for what the action chooses
    pause: float


def make_plan(seed, faults, kinds=FAULTS):
    dice = random.Random(seed)
    pairs = [(fault, target) for fault, targets in kinds.items() for target in targets]
    steps, broken = [], []

    def add(action, target):
        steps.append(Step(action, target, dice.getrandbits(32), dice.expovariate(1 / 0.06)))

    for _ in range(faults):
        fault, target = dice.choice([pair for pair in pairs if pair[1] not in broken])
        broken.append(target)
        add(fault, target)
        add(dice.choice(CHORES), dice.choice(SURROGATES))
        while len(broken) > dice.randrange(MOST_AT_ONCE):
            add("heal", broken.pop(dice.randrange(len(broken))))
    while broken:
        add("heal", broken.pop())
    return steps
