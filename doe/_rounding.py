"""Fitting an ideal coded design to factors that cannot take every value."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from doe._design import Design
from doe._factors import Categorical, Factor, Integer

# In coded units. Four whole values put the centre a third off, which is the first case worth a warning.
_LARGEST_QUIET_SHIFT = 0.3


def has_middle(factor: Factor) -> bool:
    """Tell whether the factor has a value between its limits, so that it can show curvature."""
    return factor.count > 2 and not isinstance(factor, Categorical)


def require_two_levels(factors: Mapping[str, Factor], design: str) -> None:
    """Refuse a categorical factor that has more than two levels."""
    for name, factor in factors.items():
        if isinstance(factor, Categorical) and factor.count > 2:
            raise ValueError(
                f"Factor {name!r} has {factor.count} levels, but {design} takes two. "
                "Pick two of them, or use doe.optimal or doe.full_factorial."
            )


def rounding_warnings(design: Design, ideal: NDArray) -> list[str]:
    """Name each integer factor whose runs lie far from the `ideal` coded ones."""
    messages = []
    for column, (name, factor) in zip(ideal.T, design.factors.items(), strict=True):
        if isinstance(factor, Integer):
            shift = np.abs(factor.encode(design._columns[name]) - column).max()
            if shift > _LARGEST_QUIET_SHIFT:
                messages.append(
                    f"Factor {name!r} has only {factor.count} whole values, so rounding moves its runs by up to "
                    f"{shift / 2:.0%} of its range and the design loses its balance. doe.optimal suits so few values."
                )
    return messages
