"""Waits for what a controller's status says."""

from harness.process import wait_until


def problems(controller):
    return controller.get("/status")["problems"]


def await_problem(controller, words):
    """Returns the one problem that has these words."""
    [problem] = wait_until(lambda: [one for one in problems(controller) if words in one],
                           f'a problem with "{words}"')
    return problem


def await_no_problem(controller):
    try:
        wait_until(lambda: not problems(controller))
    except AssertionError:
        raise AssertionError(f"problems remain: {problems(controller)}") from None
