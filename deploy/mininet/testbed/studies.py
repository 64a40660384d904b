"""Each study gives rows of figures for one seed: on the real network, or from the simulator."""

import dataclasses
from collections.abc import Iterator

from .changes import Changes
from .inputs import Site, Trace, duration
from .network import Network
from .systems import DEFAULT, NGINX, NGINX_SHIELD, NO_CDN, SYSTEMS, System
from .tools import Row, simulate, tell
from .trial import Trial, summarize

CAPACITIES = 1, 2, 5, 10, 25, 50  # in percent of the site
SHARES = 0, 0.1, 0.25, 0.5, 0.75, 0.9
ORIGIN_WEIGHTS = 0, 0.1, 0.25, 0.5, 1, 2
PERIOD_DAYS = 0.25, 0.5, 1, 2, 4, 8, 16
ALGORITHMS = ("random", "popularity", "greedy-single", "greedy-global", "lat-cdn", "il2p",
              "utility", "hybrid", "optimize")

SWEEP_LENGTH = 10  # times the comparison's counted requests, after a warm-up of as many
MEDIA_SECONDS = 91 * 86400

CROWD_SYSTEMS = "none", "nginx", "replication", "optimize", "auto"
CROWD_STEPS = 20

EXPIRY_SYSTEMS = NGINX, NGINX_SHIELD, DEFAULT


def label(study: str, engine: str, system: str, x: object, site: Site) -> Row:
    return {"study": study, "engine": engine, "system": system, "x": x, "seed": site.seed}


def simulated(site: Site, trace: Trace, system: System, **changes: object) -> Row:
    """As the trial runs it. The demand's half-life is the controller's default."""
    usual = dict(
        rtt=site.places.path, origin=site.places.origin, trace=trace.path, capacity=site.capacity,
        bandwidth=f"{site.options.bandwidth}Mbit", warm_up=duration(trace.warm_up),
        placement_interval=duration(trace.interval), demand_half_life="1h", charge="disk",
        algorithm=system.algorithm, static_share=system.static_share, policy=system.policy,
        origin_bias=system.origin_bias,
        cooperation="on" if system.is_ours else "off", seed=site.seed)
    nothing = {"capacity": 0} if system is NO_CDN else {}
    result, = simulate(**usual | changes | nothing)
    return result | {f"from_{source}": share for source, share in result["sources"].items()} | {
        "requests": result["counted_requests"],
        "utility": None if system is NO_CDN else result["utility"]}


def run_trial(network: Network, site: Site, system: System, trace: Trace,
              changes: Changes | None = None) -> tuple[Row, list[Row]]:
    with Trial(network, site, system, changes) as trial:
        figures, rows = trial.measure(trace)
    tell(f"seed {site.seed}, {trace.path.stem}, {system.name}: {figures['mean_ms']:.1f} ms, "
         f"{figures['hit_ratio']:.1%} hits, "
         f"{figures['origin_bytes'] / 2**20:.0f} MiB from the origin")
    return figures, rows


def compare(network: Network, site: Site) -> Iterator[Row]:
    trace = site.usual_trace("compare")
    for system in site.options.systems:
        figures, _ = run_trial(network, site, system, trace)
        yield figures | label("compare", "real", system.name, "", site)
        if system.can_be_simulated:
            yield (simulated(site, trace, system)
                   | label("compare", "simulator", system.name, "", site))


def expiry(network: Network, site: Site) -> Iterator[Row]:
    """The comparison's requests, for objects that expire and change."""
    trace = site.usual_trace("expiry")
    changes = Changes(site, trace)
    for system in [one for one in site.options.systems if one in EXPIRY_SYSTEMS]:
        figures, _ = run_trial(network, site, system, trace, changes)
        yield figures | label("expiry", "real", system.name, "", site)


def crowd(network: Network, site: Site) -> Iterator[Row]:
    """The rate leaps sixfold. It starts from half the usual, so that the cores can follow."""
    options = site.options
    trace = site.trace("crowd", options.requests, options.requests / 2, options.rate / 2, crowd=0.2)
    step = trace.counted / CROWD_STEPS
    for system in [one for one in options.systems if one.name in CROWD_SYSTEMS]:
        steps: dict[int, list[Row]] = {}
        for row in run_trial(network, site, system, trace)[1]:
            steps.setdefault(int((float(row["time"]) - trace.warm_up) / step), []).append(row)
        for number, rows in sorted(steps.items()):
            start = round(number * step, 3)
            yield summarize(rows) | label("crowd", "real", system.name, start, site)


def sweeps(site: Site) -> Iterator[Row]:
    tell(f"seed {site.seed}: simulating")
    requests = SWEEP_LENGTH * site.options.requests
    trace = site.trace("sweeps", requests, requests, site.options.rate)
    for system in [one for one in site.options.systems if one.can_be_simulated]:
        for percent in CAPACITIES:
            yield (simulated(site, trace, system, capacity=site.share(percent))
                   | label("capacity", "simulator", system.name, percent, site))
    for system in [one for one in site.options.systems if one.pushes and one.static_share != 1]:
        for share in SHARES:
            yield (simulated(site, trace, system, static_share=share)
                   | label("static_share", "simulator", system.name, share, site))
    for weight in ORIGIN_WEIGHTS if DEFAULT in site.options.systems else []:
        yield (simulated(site, trace, DEFAULT, origin_weight=weight)
               | label("origin_weight", "simulator", DEFAULT.name, weight, site))
    for name in ALGORITHMS:
        yield (simulated(site, trace, SYSTEMS["replication"], algorithm=name, charge="size")
               | label("replication", "simulator", name, "", site))
    yield from periods(site, requests)


def periods(site: Site, requests: int) -> Iterator[Row]:
    """The reward/penalty paper's case: 91 days of media, with il2p in the static partition."""
    trace = site.trace("media", requests, requests, 2 * requests / MEDIA_SECONDS, model="media")
    for policy in "lru", "rp-adaptive", "rp":
        system = dataclasses.replace(SYSTEMS["il2p"], policy=policy)
        figures = None
        for days in PERIOD_DAYS:
            if policy == "rp" or not figures:
                figures = simulated(site, trace, system, rp_period=duration(days * 86400),
                                    placement_interval="7d", demand_half_life="7d")
            yield figures | label("period", "simulator", policy, days, site)
