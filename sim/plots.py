"""Plots of simulation output."""

import numpy as np
from matplotlib.figure import Figure

from doe.plots import BLUE, GREY, ORANGE, label, panels
from sim._running.results import Results

__all__ = ["warmup"]


def warmup(results: Results, *, most: int = 3) -> Figure:
    """Show each series over time at the point with the longest warm-up, and shade what was deleted."""
    if results.warmups.empty:
        raise ValueError("The model returned no series, so there is no warm-up to plot.")
    longest = results.warmups.sort_values("warmup", ascending=False, kind="stable").drop_duplicates("response")
    figure, grid = panels(min(len(longest), most))
    for axes, row in zip(grid, longest.itertuples(), strict=False):
        start = row.warmup if row.verdict == "fixed" else 0
        place = start + (np.arange(len(row.curve)) + 0.5) * (row.length - start) / len(row.curve)
        axes.plot(place, row.curve, color=BLUE, linewidth=1.2, label="mean of the replications")
        axes.axvspan(0, row.warmup, color=ORANGE, alpha=0.2, label=f"deleted: {row.warmup} of {row.length}")
        axes.set(xlabel="observation", ylabel=label(row.response), xlim=(0, row.length))
        axes.set_title(f"point {row.point}: {row.verdict}", fontsize=10, color=GREY)
        axes.legend(fontsize=8, loc="lower right")
    return figure
