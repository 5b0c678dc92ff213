"""Plots of fitted distributions."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import betaincinv

from doe.plots import BLUE, GREY, label, panels
from sim._input.checks import count
from sim._input.fitting import DistributionFits

__all__ = ["qq"]

_MOST_POINTS = 1000


def qq(fits: DistributionFits, *, most: int = 3, name: str = "value", unit: str = "") -> Figure:
    """Plot the sorted data against the quantiles of the first `most` fitted distributions.

    A good fit follows the diagonal. Each point would lie in the band with probability `fits.level` if the fitted
    distribution were the true one; the test in the title judges all points together.
    """
    observed, size = np.sort(fits.data), len(fits.data)
    ranks = np.arange(size)
    if size > _MOST_POINTS:  # The middle is thinned, since its points would only cover one another.
        middle = np.linspace(0, size - 1, _MOST_POINTS - 400).astype(int)
        ranks = np.unique(np.concatenate([ranks[:200], middle, ranks[-200:]]))
    shares = [betaincinv(ranks + 1, size - ranks, p) for p in (0.5, (1 - fits.level) / 2, (1 + fits.level) / 2)]
    shown = fits.table.head(count("most", most, least=1))
    figure, grid = panels(len(shown), height=3.2, sharey=True)
    for axes, (family, row) in zip(grid, shown.iterrows(), strict=True):
        expected, low, high = map(fits.distributions[family].quantile, shares)
        axes.fill_between(expected, low, high, color=GREY, alpha=0.25, linewidth=0, label=f"{fits.level:.0%} band")
        axes.plot(expected, expected, color=GREY, linewidth=1)
        axes.scatter(expected, observed[ranks], s=10, color=BLUE, zorder=3)
        axes.set_xlabel(label(f"fitted {name}", unit))
        axes.set_title(f"{family}: p = {row['p']:.3f}{', rejected' if row['rejected'] else ''}", fontsize=10)
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(label(f"observed {name}", unit))
    margin = 0.08 * np.ptp(observed)
    grid[0].set_ylim(observed[0] - margin, observed[-1] + margin)
    grid[0].legend(fontsize=8, loc="upper left", frameon=False)
    return figure
