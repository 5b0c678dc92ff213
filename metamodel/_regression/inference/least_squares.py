"""Least squares on the means at the points, by a QR decomposition that names the columns it cannot estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metamodel._regression.columns import Layout

MAX_CELLS = 250_000_000
# A column with less than this share of its length outside the earlier columns is their alias.
_ALIASED = 1e-9


@dataclass(frozen=True, eq=False)
class Means:
    """The mean at each point less `offset`, and how precise it is.

    Attributes
    ----------
    root
        What makes the means' errors equal and independent: the root of each weight, or a matrix.
    pure_ss
        The weighted sum of squares of the runs around their point's mean.
    run_weights
        The weight of each run, if not 1.
    """

    values: NDArray
    offset: float
    root: NDArray
    pure_ss: float
    run_weights: NDArray | None = None

    def whiten(self, array: NDArray) -> NDArray:
        """Apply `root` to a vector or to the columns of a matrix."""
        return self.root @ array if self.root.ndim == 2 else (array.T * self.root).T


@dataclass(frozen=True, eq=False)
class Solution:
    """The whitened model matrix as q·r, for the columns `kept`; the whitened means as q·theta + residuals.

    `aliases` is kept × all columns, and writes each column in terms of those kept.
    """

    kept: NDArray
    q: NDArray
    r: NDArray
    theta: NDArray
    residuals: NDArray
    aliases: NDArray

    @cached_property
    def inverse(self) -> NDArray:
        """The inverse of r, which turns theta into coefficients."""
        return np.linalg.inv(self.r)

    @cached_property
    def leverage(self) -> NDArray:
        """The weight of each point's mean in its own fitted value."""
        return np.minimum(np.einsum("ij,ij->i", self.q, self.q), 1.0)

    @cached_property
    def freed(self) -> NDArray:
        """The residuals, enlarged so that their squares estimate the variances without bias."""
        return self.residuals / np.sqrt(np.maximum(1 - self.leverage, 1e-9))


def chunks(rows: int, width: int) -> Iterator[slice]:
    """Split rows into stretches that fit the processor's cache, and need no large temporary arrays."""
    step = max(2**17 // max(width, 1), 8 * width)
    return (slice(start, start + step) for start in range(0, rows, step))


def solve(layout: Layout, means: Means) -> Solution:
    """Fit the columns in order, leaving out each one that the earlier ones already span."""
    data, width = layout.data, len(layout.columns)
    rows = len(data.first)
    if rows * width > MAX_CELLS:
        raise ValueError(
            f"{rows:,} points × {width:,} coefficients is above the limit of {MAX_CELLS:,}. Use fewer of either."
        )
    blocks = data.block_positions(data.table)
    matrix, z = np.empty((rows, width)), means.whiten(means.values)
    triangle: Any = np.empty((0, width + 1))
    for part in chunks(rows, width) if means.root.ndim == 1 else [slice(None)]:
        plain = layout.matrix(data.coded[data.first[part]], blocks[data.first[part]])
        matrix[part] = plain * means.root[part, None] if means.root.ndim == 1 else means.root @ plain
        triangle = np.linalg.qr(np.vstack([triangle, np.column_stack([matrix[part], z[part]])]), mode="r")
    kept = _independent(triangle[:, :width])
    rank = len(kept)
    if rank < width:
        triangle = np.linalg.qr(triangle[:, kept])[0].T @ triangle
    r, theta = np.triu(triangle[:rank, kept]), triangle[:rank, width]
    inverse = np.linalg.inv(r)
    for part in chunks(rows, width):
        matrix[part, :rank] = matrix[part, kept] @ inverse
    q = matrix[:, :rank]
    # One step of refinement takes the rounding error of q out of the residuals.
    residuals = z - q @ theta
    residuals = residuals - q @ (residuals @ q) if rank < rows else np.zeros(rows)
    aliases = inverse @ triangle[:rank, :width] if rank < width else np.eye(width)
    return Solution(kept, q, r, theta, residuals, np.where(np.abs(aliases) > 1e-7, aliases, 0.0))


def _independent(matrix: NDArray) -> NDArray:
    lengths = np.linalg.norm(matrix, axis=0)
    if len(matrix) >= len(lengths) and (np.abs(np.diag(matrix)) > _ALIASED * lengths).all():
        return np.arange(len(lengths))
    basis = np.empty((len(matrix), min(matrix.shape)))
    kept: list[int] = []
    for index, rest in enumerate(matrix.T):
        for _ in range(2):  # Gram-Schmidt is accurate when done twice.
            rest = rest - basis[:, : len(kept)] @ (rest @ basis[:, : len(kept)])
        if (length := np.linalg.norm(rest)) > _ALIASED * lengths[index]:
            basis[:, len(kept)] = rest / length
            kept.append(index)
    return np.array(kept, dtype=np.int64)
