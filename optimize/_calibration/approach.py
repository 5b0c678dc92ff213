"""Get near a minimum cheaply, with Gauss-Newton steps on finite differences that are wide enough for the noise."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

_FIRST_STEP, _LEAST_STEP, _WIDEST_STEP = 0.03, 1e-4, 0.4
# Give up after this many trials in a row without a gain.
_STALL = 4


class Exhausted(Exception):
    """No more evaluations are to be made."""


def approach(errors: Callable[[np.ndarray], np.ndarray], start: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Return the best coded point found, and the widest difference step that it needed.

    `errors` maps rows of points to rows of errors, NaN where the model fails, and may raise `Exhausted`. `noise` is
    the length of the difference between two runs at one point.
    """
    from scipy.optimize import least_squares

    steps = np.full(len(start), _FIRST_STEP)
    best, least, stalled = start, np.inf, 0

    def residuals(point: np.ndarray) -> np.ndarray:
        nonlocal best, least, stalled
        found = errors(point[None])[0]
        stalled = 0 if found @ found < 0.999 * least else stalled + 1
        if found @ found < least:
            best, least = point.copy(), found @ found
        if stalled >= _STALL or np.isinf(least):
            raise Exhausted
        return found

    def jacobian(point: np.ndarray) -> np.ndarray:
        here = errors(point[None])[0]
        wanted = max(0.01 * float(np.linalg.norm(here)), 4 * noise)
        moves = np.where(point + steps > 1, -steps, steps)
        changes = np.nan_to_num(errors(point + np.diag(moves)) - here)
        growth = wanted / np.maximum(np.linalg.norm(changes, axis=1), 1e-300)
        steps[:] = np.clip(steps * np.clip(growth, 0.1, 3), _LEAST_STEP, _WIDEST_STEP)
        if not changes.any():
            raise Exhausted
        return changes.T / moves

    with suppress(Exhausted):
        least_squares(residuals, np.clip(start, -0.999, 0.999), jacobian, bounds=(-1, 1), ftol=1e-5, xtol=1e-6)
    return best, float(steps.max())
