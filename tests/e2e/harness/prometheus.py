"""Reads and checks metrics."""

import subprocess


def promtool(*arguments, text=None):
    done = subprocess.run(["promtool", *map(str, arguments)], input=text, capture_output=True,
                          text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def samples(body):
    """{name with its labels: value}"""
    pairs = [line.rpartition(" ")[::2] for line in body.decode().splitlines()
             if not line.startswith("#")]
    assert len(pairs) == len(dict(pairs)), "a series is there twice"
    return {name: float(value) for name, value in pairs}
