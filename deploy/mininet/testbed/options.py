"""The command line."""

import argparse
import math
from collections.abc import Callable, Iterable
from pathlib import Path

from .systems import DEFAULT, SYSTEMS
from .tools import ROOT

STUDIES = "compare", "expiry", "crowd", "sweeps"
COMPARISONS = "compare", "expiry"  # the studies that give one row for each system
OWN_MATRIX = ROOT / "deploy" / "mininet" / "rtt.csv"
OWN_ORIGIN = "Ashburn"


def number(kind: type, least: float, most: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not (least <= value <= most and math.isfinite(value)):
            limit = f"to {most:g}" if math.isfinite(most) else "up"
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a {'whole ' * (kind is int)}number from {least:g} {limit}")
        return value

    return parse


def some_of(choices: Iterable[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = list(dict.fromkeys(name.strip() for name in text.split(",")))
        if not set(names) <= set(choices):
            raise argparse.ArgumentTypeError(f"choose from {', '.join(choices)}")
        return names

    return parse


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="deploy/mininet/experiment",
        description="Compares this CDN with its alternatives on a Mininet network, in namespaces "
                    "of its own. It needs root, and uses sudo. Defaults stand in brackets.")
    add = parser.add_argument
    add("--quick", action="store_true",
        help="only nginx, il2p, optimize and auto, once, on up to ten places; no files")
    add("--json", action="store_true", help="print compare, or else expiry, as JSON")
    add("--prompt", action="store_true", help="start one system, and give Mininet's prompt")
    add("--out", type=Path, metavar="DIR", help="a new folder for CSV and plots [results]")
    add("--studies", type=some_of(STUDIES), metavar="LIST", help=f"[{','.join(STUDIES)}]")
    add("--systems", type=some_of(SYSTEMS), metavar="LIST", help=f"[{','.join(SYSTEMS)}]")
    add("--seeds", type=number(int, 1), metavar="N", help="sites and traces to repeat it on [3]")

    add = parser.add_argument_group("the network").add_argument
    add("--rtt", type=Path, metavar="FILE", help="a matrix in ms [21 cities]")
    add("--origin", metavar="PLACE", help="needed with --rtt")
    add("--surrogates", metavar="LIST", help="places [all others]")
    add("--bandwidth", type=number(int, 1), default=100, metavar="MBIT",
        help="what a surrogate can send [100]")
    add("--origin-bandwidth", type=number(int, 1), default=1000, metavar="MBIT", help="[1000]")
    add("--delay", choices=["netem", "tun"], help="[netem, if the kernel has it]")

    add = parser.add_argument_group("the workload").add_argument
    add("--pages", type=number(int, 10), default=3000, metavar="N", help="[3000]")
    add("--sizes", choices=["log-t", "lognormal", "equal"], default="log-t", help="[log-t]")
    add("--capacity", type=number(float, 0.1, 100), default=10, metavar="PERCENT",
        help="each place's storage, of the site [10]")
    add("--model", choices=["zipf", "walk", "media"], default="zipf", help="[zipf]")
    add("--zipf", type=number(float, 0, 10), default=0.8, metavar="R", help="[0.8]")
    add("--regional", type=number(float, 0, 1), default=0, metavar="R", help="[0]")
    add("--requests", type=number(int, 50), metavar="N",
        help="that count, for each surrogate [750; 500 if quick]")
    add("--warm-up", type=number(int, 50), metavar="N",
        help="requests before those, sent twice as fast [twice as many]")
    add("--rate", type=number(float, 0.1), metavar="R",
        help="requests a second for each surrogate [250 among all, and 50 at most]")
    add("--inside", action="store_true", help=argparse.SUPPRESS)
    return parser


def read_options() -> argparse.Namespace:
    parser = make_parser()
    options = parser.parse_args()
    if options.rtt and not options.origin:
        parser.error("--rtt needs --origin")
    if options.prompt and len(options.systems or []) > 1:
        parser.error("--prompt starts one system")
    options.rtt = options.rtt or OWN_MATRIX
    options.origin = options.origin or OWN_ORIGIN
    options.requests = options.requests or (500 if options.quick else 750)
    options.warm_up = options.warm_up or 2 * options.requests
    options.seeds = options.seeds or (1 if options.quick else 3)
    options.studies = options.studies or (["compare"] if options.quick else STUDIES)
    options.systems = [SYSTEMS[name] for name in options.systems or (
        [DEFAULT.name] if options.prompt else
        ["nginx", "il2p", "optimize", DEFAULT.name] if options.quick else SYSTEMS)]
    options.comparisons = [study for study in COMPARISONS if study in options.studies]
    if options.json and not options.comparisons:
        parser.error("--json prints the study compare or expiry, and --studies leaves both out")
    if not (options.out or options.quick or options.prompt):
        options.out = Path("results")
    if options.out and options.out.exists() and not (
            options.out.is_dir() and not any(options.out.iterdir())):
        parser.error(f"{options.out} is not an empty folder; name a new one with --out")
    return options
