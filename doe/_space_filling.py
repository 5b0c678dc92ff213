"""Designs that spread runs over the whole region."""

import numpy as np

from doe._design import Design, check_size
from doe._factors import Continuous, Factors, as_factors
from doe._messages import whole_number

MAX_OPTIMISED_CELLS = 5_000


def latin_hypercube(factors: Factors, *, runs: int, rng: int | np.random.Generator | None = None) -> Design:
    """One run in each of `runs` equal slices of every factor's range.

    The values of an integer or categorical factor occur equally often, to within one run. While runs × factors
    is at most 5,000, columns are shuffled to lower the centred discrepancy, which spreads the runs evenly.
    """
    from scipy.stats import qmc

    known = as_factors(factors)
    runs = whole_number("runs", runs, least=2)
    check_size(runs, "Ask for fewer runs.")
    optimization = "random-cd" if len(known) > 1 and runs * len(known) <= MAX_OPTIMISED_CELLS else None
    unit = qmc.LatinHypercube(len(known), optimization=optimization, rng=np.random.default_rng(rng)).random(runs)
    for column, factor in zip(unit.T, known.values(), strict=True):
        if not isinstance(factor, Continuous):
            slice_middle = (np.floor(column * runs) + 0.5) / runs
            column[:] = np.floor(slice_middle * factor.count) / (factor.count - 1)
    return Design.from_coded(2 * unit - 1, known, name="Latin hypercube")
