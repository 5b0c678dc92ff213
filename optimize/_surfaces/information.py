"""Choose the runs that teach a metamodel most about the places that matter."""

import numpy as np
from numpy.typing import NDArray


def most_informative(covariance: NDArray, wanted: NDArray, noise: NDArray, count: int, *, repeat: bool) -> list[int]:
    """Pick candidates one by one, each time the one that takes most variance off the wanted quantities.

    `covariance` holds between the candidates' mean responses, and `wanted` between the quantities (rows) and those
    means. `noise` is the variance of a run at each candidate.
    """
    wanted, variances = wanted.copy(), np.diag(covariance).copy()
    chosen: list[int] = []
    learnt = np.zeros((count, len(covariance)))
    for step in range(count if repeat else min(count, len(covariance))):
        totals = np.maximum(variances, 0) + noise
        gains = (wanted**2).sum(axis=0) / totals
        if not repeat:
            gains[chosen] = -1
        chosen.append(pick := int(gains.argmax()))
        learnt[step] = (covariance[pick] - learnt[:step, pick] @ learnt[:step]) / np.sqrt(totals[pick])
        wanted -= np.outer(wanted[:, pick] / np.sqrt(totals[pick]), learnt[step])
        variances -= learnt[step] ** 2
    return chosen
