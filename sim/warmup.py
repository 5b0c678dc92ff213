"""The textbook warm-up rules, for comparison and teaching. For real work use `sim.steady_state`.

Each returns the number of values to delete, or None if it finds no end of the warm-up. Given replications, the rules
for one series work on their mean at each time. None of them shows that a steady state exists.
"""

from sim._output.named.ensemble import distribution, welch, welch_curve
from sim._output.named.heuristics import (
    autocorrelation,
    balance,
    conway,
    crossings,
    extended_autocorrelation,
    gordon,
    group_means,
    modified_conway,
    mser,
    relaxation,
    running_mean,
    tocher,
)
from sim._output.named.significance import (
    balance_chi2,
    batch_variance,
    schruben_special,
    schruben_universal,
    straight_line,
)

__all__ = [
    "autocorrelation",
    "balance",
    "balance_chi2",
    "batch_variance",
    "conway",
    "crossings",
    "distribution",
    "extended_autocorrelation",
    "gordon",
    "group_means",
    "modified_conway",
    "mser",
    "relaxation",
    "running_mean",
    "schruben_special",
    "schruben_universal",
    "straight_line",
    "tocher",
    "welch",
    "welch_curve",
]
