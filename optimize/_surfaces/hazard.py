"""Where the model fails or is unstable."""

import numpy as np
from numpy.typing import NDArray


class Hazard:
    """A logistic regression of failure on local coordinates. Failures that strike anywhere leave it flat."""

    def __init__(self, local: NDArray, failed: NDArray) -> None:
        from scipy.special import expit

        size = local.shape[1]
        matrix = _terms(local)
        # A sharp, nearly straight border is the usual case, so the slopes are almost free and the bends less so.
        penalty = np.concatenate([[1e-4], np.full(size, 1e-3), np.full(size, 3e-2)])
        self._weights = np.zeros(len(penalty))
        for _ in range(25):
            chance = expit(matrix @ self._weights)
            information = (matrix.T * (chance * (1 - chance) + 1e-4)) @ matrix + np.diag(penalty)
            self._weights += np.linalg.solve(information, matrix.T @ (failed - chance) - penalty * self._weights)
        self._usual = float(np.median(matrix[~failed] @ self._weights))

    def slack(self, local: NDArray, caution: float) -> NDArray:
        """Positive where the log odds of success exceed `caution`, or are as good as those of most runs that worked."""
        return max(-caution, self._usual + 0.1) - _terms(local) @ self._weights


def _terms(local: NDArray) -> NDArray:
    return np.column_stack([np.ones(len(local)), local, local**2])
