"""The experiment itself, once it is inside its namespaces."""

import argparse
import json
import os
from collections.abc import Iterator

from . import studies, tables
from .fleet import STATE
from .inputs import Places, Site
from .launch import hand_back
from .network import Network
from .servers import PORT
from .tools import Row, tell
from .trial import Trial

# Of all surrogates together. Two cores can carry it.
USUAL_RATE = 250


def build(places: Places, options: argparse.Namespace) -> Network:
    network = Network(places, options)
    tell(f"{len(places.surrogates)} surrogates, the origin in {places.origin}, delays by "
         + ("netem" if network.delay == "netem" else "a router on TUN devices"))
    return network


def give_prompt(places: Places, options: argparse.Namespace) -> None:
    os.environ["SURROGATECTL_TOKEN_FILE"] = str(STATE / "admin.token")
    network = build(places, options)
    site = Site(options, places, seed=1)
    trace = site.usual_trace("trace")
    with Trial(network, site, options.systems[0]):
        for host in network.surrogates.values():
            tell(f"  {host.node.name} and its clients c{host.node.name[1:]}: {host.place}")
        tell(f"Try:\n  c1 ping -c 3 origin\n  c1 curl -sI http://{network.hosts[2].address}:{PORT}"
             f"/0/1.bin\n  ctl surrogatectl rtt\n  ctl surrogatectl replay --trace {trace.path}\n"
             "  ctl surrogatectl place --wait")
        network.prompt()


def run_studies(places: Places, options: argparse.Namespace) -> Iterator[Row]:
    network = build(places, options) if set(options.studies) - {"sweeps"} else None
    for seed in range(1, options.seeds + 1):
        site = Site(options, places, seed)
        if network and "compare" in options.studies:
            yield from studies.compare(network, site)
        if network and "expiry" in options.studies:
            yield from studies.expiry(network, site)
        if network and "crowd" in options.studies:
            yield from studies.crowd(network, site)
        if "sweeps" in options.studies:
            yield from studies.sweeps(site)


def write_results(options: argparse.Namespace, rows: list[Row]) -> None:
    from .plots import write_plots

    write_plots(options.out, tables.write_statistics(options.out, rows))
    hand_back(options.out)
    tell(f"The tables and plots are in {options.out}.")


def conduct(options: argparse.Namespace) -> None:
    places = Places(options)
    options.rate = options.rate or min(50, USUAL_RATE / len(places.surrogates))
    if options.prompt:
        give_prompt(places, options)
        return
    rows: list[Row] = []
    try:
        for row in run_studies(places, options):
            rows.append(row)
            if options.out:  # It takes hours, and a kill gives no chance to write.
                tables.write_runs(options.out, rows)
    finally:
        if options.out and rows:  # also what was measured before a failure
            write_results(options, rows)
    if options.json:
        print(json.dumps(tables.comparison(rows, options.comparisons[0], "real"), indent=2))
    else:
        for study in options.comparisons:
            tables.show(rows, study)
