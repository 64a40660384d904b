#!/usr/bin/python3
"""Scores surrogated on a copy of the public suite http-tests/cache-tests.

    tests/cache_tests.py PATH [FLAG]...

PATH is the copy, with its Node.js dependencies in place, and the flags go to surrogated.
docs/concepts/caching.md names the commit. The exit status is 1 if a required test fails.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parent / "e2e"))

from harness.process import Processes, free_port  # noqa: E402
from harness.surrogate import Surrogate  # noqa: E402

# The suite's origin would listen on every interface.
ORIGIN = """
import net from 'node:net'
const listen = net.Server.prototype.listen
net.Server.prototype.listen = function (port) { return listen.call(this, port, '127.0.0.1') }
await import('./test-engine/server/server.mjs')
"""

# The suite judges, and counts a test only if those that it depends on pass.
JUDGE = """
import { readFileSync } from 'node:fs'
import suites from './tests/index.mjs'
import { determineTestResult, resultTypes } from './test-engine/lib/results.mjs'
const results = JSON.parse(readFileSync(0))
console.log(JSON.stringify(suites.flatMap(suite => suite.tests).filter(test => !test.browser_only)
  .map(({ id, kind }) => ({
    id, kind: kind ?? 'required', reason: results[id][1] ?? 'a test that it depends on fails',
    passed: [resultTypes.pass, resultTypes.yes].includes(determineTestResult(suites, id, results))
  }))))
"""

SCRIPT = ["node", "--no-warnings", "--input-type=module", "--eval"]


def run_suite(suite, flags, scratch):
    port = free_port()
    settings = {"protocol": "http", "port": port, "pidfile": scratch / "pid", "id": ""}
    env = {**os.environ, **{f"npm_package_config_{k}": str(v) for k, v in settings.items()}}
    with subprocess.Popen([*SCRIPT, ORIGIN], cwd=suite, env=env, stdout=subprocess.PIPE) as origin:
        try:
            origin.stdout.readline()
            with Processes(scratch, shows_logs=False) as processes:
                edge = Surrogate(processes, "--origin", f"http://127.0.0.1:{port}", *flags)
                return subprocess.check_output(
                    ["node", "--no-warnings", "test-engine/cli.mjs"], cwd=suite,
                    env={**env, "npm_config_base": f"http://127.0.0.1:{edge.port}"})
        finally:
            origin.terminate()


def main():
    if len(sys.argv) < 2 or not Path(sys.argv[1], "test-engine").is_dir():
        print(__doc__, file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as scratch:
        results = run_suite(sys.argv[1], sys.argv[2:], Path(scratch))
    tests = json.loads(subprocess.check_output([*SCRIPT, JUDGE], cwd=sys.argv[1], input=results))
    for kind in "required", "optimal":
        of_kind = [test for test in tests if test["kind"] == kind]
        print(f"{kind}: {sum(test['passed'] for test in of_kind)} of {len(of_kind)}")
        for test in of_kind:
            if not test["passed"]:
                print(f"  {test['id']}: {test['reason']}")
    return int(any(test["kind"] == "required" and not test["passed"] for test in tests))


if __name__ == "__main__":
    sys.exit(main())
