"""What keeps the demo worth watching: settings for Prometheus, and a few visitors."""

import json
import random
from pathlib import Path
from typing import Iterator

from .fleet import Fleet
from .origin import Site
from .show import popularity

RULES = Path(__file__).resolve().parents[1] / "monitoring" / "alerts.yml"


def write_prometheus_settings(fleet: Fleet) -> Path:
    jobs = {"surrogate-controller": [fleet.controller.removeprefix("http://")],
            "surrogated": list(fleet.admin_addresses.values())}
    path = fleet.scratch / "prometheus.yml"
    path.write_text(json.dumps({  # JSON is YAML too.
        "global": {"scrape_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": name, "static_configs": [{"targets": targets}]}
                           for name, targets in jobs.items()]}, indent=2))
    return path


def visits(fleet: Fleet, site: Site) -> Iterator[tuple[str, str]]:
    """A surrogate and a path each. One in five is for a page that is seldom asked for."""
    dice = random.Random(2)
    while True:
        [path] = dice.choices(list(site.sizes), popularity(site))
        query = f"?view={int(dice.paretovariate(0.3))}" if dice.random() < 0.2 else ""
        yield dice.choice(list(fleet.surrogates.values())), path + query
