"""tests/run knows each part, so that no test is left out of them all."""

import re
import subprocess

from harness.process import ROOT

RUN = ROOT / "tests" / "run"


def test_an_unknown_part_is_refused_with_a_list_of_the_parts():
    done = subprocess.run([RUN, "cashe"], capture_output=True, text=True)
    folders = sorted({path.parent.name for path in ROOT.glob("tests/e2e/*/test_*.py")})
    assert done.returncode == 2 and "cashe" in done.stderr
    assert f"The parts are: {' '.join(folders)}\n" in done.stderr


def test_each_unit_test_belongs_to_a_part():
    table = re.search(r"^PARTS='(.*?)'", RUN.read_text(), re.M | re.S)[1]
    unit = ROOT / "tests" / "unit"
    places = [unit / place for row in table.splitlines() for place in row.split()[1:]]
    assert [source for source in unit.rglob("test_*.c")
            if not any(map(source.is_relative_to, places))] == []
