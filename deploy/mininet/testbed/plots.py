"""A picture for each study: means over the seeds, with their 95% confidence intervals."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure  # type: ignore[import]

from .systems import SYSTEMS
from .tools import Row

# Each figure's title, and what it is multiplied by.
AXES = {
    "mean_ms": ("Mean response time (ms)", 1),
    "p99_ms": ("99th percentile of response time (ms)", 1),
    "hit_ratio": ("Hit ratio (%)", 100),
    "byte_hit_ratio": ("Byte hit ratio (%)", 100),
    "utility": ("Utility", 1),
    "origin_bytes": ("From the origin, pushes included (MiB)", 2**-20),
    "origin_requests": ("Requests to the origin", 1),
    "requests": ("Requests in the step", 1),
    "from_origin": ("Requests that reach the origin (%)", 100),
}
ENGINES = {"real": "Real daemons in Mininet", "simulator": "Simulated"}
MARKERS = "xs<^vDoP*h"


@dataclass
class Plot:
    study: str
    engine: str
    title: str
    figures: list[str]
    x_title: str = ""  # without one, a bar for each system
    is_logarithmic: bool = False


PLOTS = [
    Plot("compare", "real", "the same trace and storage", ["mean_ms", "origin_bytes"]),
    Plot("expiry", "real", "objects that expire and change",
         ["mean_ms", "p99_ms", "origin_bytes", "origin_requests"]),
    Plot("crowd", "real", "a flash crowd", ["requests", "mean_ms", "hit_ratio", "from_origin"],
         "Seconds since the warm-up"),
    Plot("capacity", "simulator", "by cache size",
         ["mean_ms", "hit_ratio", "byte_hit_ratio", "utility"],
         "Storage in each place (% of the site)", is_logarithmic=True),
    Plot("static_share", "simulator", "by static share", ["mean_ms", "origin_bytes"],
         "Static share"),
    Plot("period", "simulator", "media whose popularity drifts, by the period of rp",
         ["mean_ms", "byte_hit_ratio"], "Period (days)", is_logarithmic=True),
    Plot("replication", "simulator", "pure replication, by algorithm", ["mean_ms", "utility"]),
]


def draw(axes: Any, plot: Plot, figure: str, rows: list[Row]) -> None:
    title, scale = AXES[figure]
    names = list(dict.fromkeys(row["system"] for row in rows))
    for index, name in enumerate(names):
        own = sorted((row for row in rows if (row["system"], row["figure"]) == (name, figure)),
                     key=lambda row: float(row["x"] or 0))
        means = [scale * row["mean"] for row in own]
        errors = [scale * (row["ci95"] or 0) for row in own]
        label = SYSTEMS[name].label if name in SYSTEMS and plot.study != "replication" else name
        style = list(SYSTEMS).index(name) if name in SYSTEMS else index
        if own and plot.x_title:
            axes.errorbar([row["x"] for row in own], means, errors, label=label, color=f"C{style}",
                          marker=MARKERS[style], markersize=4, capsize=2, linewidth=1.2)
        elif own:
            axes.barh(label, means, xerr=errors, color="C0", capsize=3)
    axes.set(xlabel=plot.x_title or title, ylabel=title if plot.x_title else "")
    if plot.is_logarithmic:
        ticks = sorted({row["x"] for row in rows})
        axes.set(xscale="log", xticks=ticks, xticklabels=[f"{x:g}" for x in ticks])
        axes.minorticks_off()
    if not plot.x_title:
        axes.invert_yaxis()
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def write_plots(folder: Path, summary: list[Row]) -> None:
    for plot in PLOTS:
        rows = [row for row in summary
                if (row["study"], row["engine"]) == (plot.study, plot.engine)]
        if not rows:
            continue
        lines = len(plot.figures) // 2
        picture = Figure(figsize=(10, 0.6 + 3.2 * lines), layout="constrained")
        picture.suptitle(f"{ENGINES[plot.engine]}: {plot.title}")
        for axes, figure in zip(picture.subplots(lines, 2).flat, plot.figures):
            draw(axes, plot, figure, rows)
        if plot.x_title:
            picture.axes[1].legend(*picture.axes[0].get_legend_handles_labels(), fontsize="small",
                                   loc="upper left", bbox_to_anchor=(1, 1))
        picture.savefig(folder / f"{plot.study}.png", dpi=90, metadata={"Software": None})
