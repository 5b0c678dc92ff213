"""Plots of designs, and the style that the other packages' plots share."""

import math
import textwrap
from itertools import combinations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doe._design import Design
from doe._factors import Categorical, Factor, Integer

__all__ = ["BLUE", "GREY", "ORANGE", "label", "mark_factor_axis", "panels", "projections"]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8A8F98"


def label(text: object, unit: str = "", *, width: int = 32) -> str:
    """Wrap a user's text for an axis, and keep matplotlib from reading dollar signs as mathematics."""
    return textwrap.fill(f"{text} ({unit})" if unit else str(text), width).replace("$", r"\$")


def panels(count: int, *, columns: int = 3, height: float = 2.8, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """Return a page-wide figure with `count` axes, each `height` inches high. It needs no pyplot or display."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(6.4 if count == 1 else 9, height * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, grid[:count]


def mark_factor_axis(axes: Axes, name: str, factor: Factor, *, vertical: bool = False) -> None:
    """Label and scale an axis for a factor. Categorical levels stand at 0, 1, 2, …."""
    axis = axes.yaxis if vertical else axes.xaxis
    axis.set_label_text(label(name, factor.unit, width=26))
    if isinstance(factor, Categorical):
        axis.set_ticks(range(factor.count), [label(level, width=12) for level in factor.levels])
    elif isinstance(factor, Integer):
        axes.locator_params("y" if vertical else "x", integer=True)
    elif factor.log:
        (axes.set_yscale if vertical else axes.set_xscale)("log")


def projections(design: Design, *, most: int = 6) -> Figure:
    """Show the runs for the first `most` pairs of factors."""
    factors, table = design.factors, design.table
    if len(factors) < 2:
        raise ValueError("Projections need two or more factors. Look at design.table instead.")
    places = {n: f.positions(table[n]) if isinstance(f, Categorical) else table[n] for n, f in factors.items()}
    pairs = list(combinations(factors, 2))[:most]
    figure, grid = panels(len(pairs), height=2.5)
    for axes, (across, up) in zip(grid, pairs, strict=True):
        axes.scatter(places[across], places[up], s=16, color=BLUE)
        mark_factor_axis(axes, across, factors[across])
        mark_factor_axis(axes, up, factors[up], vertical=True)
    return figure
