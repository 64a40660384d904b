"""The rows of all seeds as means, confidence intervals and tests, in CSV files."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from .inputs import write_table
from .options import COMPARISONS
from .tools import Row

KEYS = ["study", "engine", "system", "x"]
FIGURES = ["requests", "mean_ms", "median_ms", "p99_ms", "hit_ratio", "byte_hit_ratio",
           "origin_bytes", "origin_requests", "origin_304s", "new_versions", "utility",
           "from_static", "from_dynamic", "from_peer", "from_origin", "storage_used",
           "rtt_gap_ms", "cpu_busy"]
TESTED = "mean_ms", "origin_bytes"

Samples = dict[str, list[float]]


def gather(rows: list[Row]) -> dict[tuple[str, ...], Samples]:
    groups: dict[tuple[str, ...], Samples] = {}
    for row in rows:
        samples = groups.setdefault(tuple(row[key] for key in KEYS), {})
        for figure in FIGURES:
            if row.get(figure) is not None:
                samples.setdefault(figure, []).append(row[figure])
    return groups


def comparison(rows: list[Row], study: str, engine: str) -> dict[str, Row]:
    """Each system's means."""
    return {key[2]: {figure: statistics.fmean(values) for figure, values in samples.items()}
            for key, samples in gather(rows).items() if key[:2] == (study, engine)}


def half_width(values: list[float]) -> float | None:
    """Of the 95% confidence interval of their mean, by Student's t."""
    from scipy import stats  # type: ignore[import]

    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)) if values[1:] else None


def summarize(rows: list[Row]) -> list[Row]:
    return [{**dict(zip(KEYS, key)), "figure": figure, "seeds": len(values),
             "mean": statistics.fmean(values), "ci95": half_width(values)}
            for key, samples in gather(rows).items() for figure, values in samples.items()]


def welch(rows: list[Row], study: str) -> Iterator[Row]:
    """Each pair of systems on the real network, two-sided."""
    from scipy import stats

    systems = [(key[2], samples) for key, samples in gather(rows).items()
               if key[:2] == (study, "real") and len(samples["mean_ms"]) > 1]
    for index, (name, samples) in enumerate(systems):
        for other, others in systems[:index]:
            for figure in TESTED:
                t, p = stats.ttest_ind(samples[figure], others[figure], equal_var=False)
                whole = sum(others[figure])
                yield {"study": study, "system": name, "against": other, "figure": figure,
                       "t": float(t), "p": float(p),
                       "ratio": sum(samples[figure]) / whole if whole else None}


def write_runs(folder: Path, rows: list[Row]) -> None:
    write_table(folder / "runs.new", [*KEYS, "seed", *FIGURES], rows).replace(folder / "runs.csv")


def write_statistics(folder: Path, rows: list[Row]) -> list[Row]:
    """Returns the summary."""
    summary = summarize(rows)
    write_table(folder / "summary.csv", [*KEYS, "figure", "seeds", "mean", "ci95"], summary)
    write_table(folder / "welch.csv", ["study", "system", "against", "figure", "ratio", "t", "p"],
                [test for study in COMPARISONS for test in welch(rows, study)])
    return summary


def show(rows: list[Row], study: str) -> None:
    real, simulated = comparison(rows, study, "real"), comparison(rows, study, "simulator")
    if real:
        print(f"{study.upper():14} {'MEAN':>9} {'MEDIAN':>9} {'P99':>10} {'HITS':>6} "
              f"{'SIMULATED':>9} {'BYTE HITS':>9} {'FROM ORIGIN':>12} {'REQUESTS':>8} "
              f"{'UTILITY':>7}")
    for name, one in real.items():
        utility = f"{one['utility']:.3f}" if "utility" in one else "-"
        simulated_hits = f"{simulated[name]['hit_ratio']:.1%}" if name in simulated else "-"
        print(f"{name:14} {one['mean_ms']:6.1f} ms {one['median_ms']:6.1f} ms "
              f"{one['p99_ms']:7.1f} ms {one['hit_ratio']:6.1%} "
              f"{simulated_hits:>9} {one['byte_hit_ratio']:9.1%} "
              f"{one['origin_bytes'] / 2**20:8.1f} MiB {one['origin_requests']:8.0f} {utility:>7}")
