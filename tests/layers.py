#!/usr/bin/python3
"""Checks the direction of includes: between folders, and that the controller has no cycle."""

import graphlib
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# From the top down. A file is in the first layer that names its module or its folder, and may
# include its own layer, those below it in the same list, and common/.
SURROGATED = ["", "front/front", "front/worker", "front/ports", "front/quic", "front",
              "agent", "serve", "access", "stats", "fill", "sites", "upstream",
              "peers", "routing", "cache", "body", "http", "runtime"]
CONTROLLER = ["ctl/main", "ctl/verbs", "ctl/offline", "ctl", "review", "sim", "sim/input",
              "main", "roles", "settings", "api/server", "api/routes", "api", "dashboard", "",
              "status", "logs", "placer", "sites", "tenants", "treatment", "acme", "push",
              "purge", "catalogue", "costs", "members", "usage", "auth", "core", "state",
              "election",
              "db/backup", "db/copy", "db/postgres", "db/sqlite", "db",
              "placement/algorithms", "placement/bound", "placement"]
COMMON = ["acme", "daemon", "policy", "cost", "routing", "plan", "site", "match", "config",
          "protocol", "base"]
LAYERS = {"surrogated": SURROGATED, "controller": CONTROLLER, "common": COMMON}


def read_includes() -> dict[str, set[str]]:
    """By module, which is a file's path without its suffix."""
    includes: dict[str, set[str]] = {}
    for path in sorted(path for top in LAYERS for path in (ROOT / top).rglob("*.[ch]")):
        module = str(path.relative_to(ROOT).with_suffix(""))
        found = re.findall(r'^#include "(.*)\.h"', path.read_text(), re.MULTILINE)
        includes.setdefault(module, set()).update(set(found) - {module})
    return includes


def layer_of(module: str) -> tuple[str, int]:
    top, _, rest = module.partition("/")
    for name in rest, rest.rpartition("/")[0]:
        if name in LAYERS[top]:
            return top, LAYERS[top].index(name)
    sys.exit(f"{module}: its folder is in no layer; add it to tests/layers.py")


def may_include(module: str, included: str) -> bool:
    (top, depth), (its_top, its_depth) = layer_of(module), layer_of(included)
    return depth <= its_depth if top == its_top else its_top == "common"


def find_faults(includes: dict[str, set[str]]) -> list[str]:
    faults = [f"{module} includes {included}.h, which is not below it"
              for module in includes for included in sorted(includes[module])
              if not may_include(module, included)]
    try:
        graphlib.TopologicalSorter({module: included for module, included in includes.items()
                                    if module.startswith("controller/")}).prepare()
    except graphlib.CycleError as cycle:
        faults.append("a cycle of includes: " + " -> ".join(reversed(cycle.args[1])))
    return faults


if __name__ == "__main__":
    sys.exit("\n".join(find_faults(read_includes())) or 0)
