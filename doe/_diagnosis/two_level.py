"""The structure of a two-level design: its words, resolution and generators."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

MAX_LISTED_WORDS = 4095
MAX_WORDS_TRIED = 500_000
MAX_IRREGULAR_RUNS = 20_000


def distinct_rows(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """Return the first place and the count of each distinct row. Far quicker than ``np.unique(axis=0)``."""
    rows = np.ascontiguousarray(matrix).view(f"V{matrix.itemsize * matrix.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_counts=True)[1:]


def find_corners(coded: NDArray, unordered: NDArray) -> NDArray | None:
    """Mark the corner runs, or return None unless the design is corners and centre points only.

    `unordered` marks the categorical factors. One with two levels has no middle, so centre points take either level.
    """
    low, high = coded.min(axis=0), coded.max(axis=0)
    slack = 1e-9 * (high - low)
    inner = (coded > low + slack) & (coded < high - slack)
    corner, has_middle = ~inner.any(axis=1), inner.any(axis=0)
    if (low == high).any() or not corner.any():
        return None
    if corner.all():
        return corner
    centres = np.ix_(~corner, has_middle)
    if not inner[centres].all() or (np.ptp(coded[centres], axis=0) > slack[has_middle]).any():
        return None
    # A lone factor with a third value in a third of the runs simply has three levels.
    three_levels = 2 * (~corner).sum() >= corner.sum() and not unordered[~has_middle].all()
    return None if has_middle.sum() == 1 and (three_levels or unordered[has_middle].all()) else corner


class WordLengths(dict[int, float]):
    """Counts of words by length. A length that is not listed has none."""

    def __missing__(self, length: int) -> int:
        return 0


class TwoLevel:
    """The corner runs of a design as a ±1 matrix, and what follows from them."""

    def __init__(self, coded: NDArray, corners: NDArray) -> None:
        self.corners = corners
        high = coded[corners] > (coded.min(axis=0) + coded.max(axis=0)) / 2
        self.signs = np.where(high, 1, -1).astype(np.int8)
        places, self.repeats = distinct_rows(np.packbits(high, axis=1))
        self.rows = self.signs[places]
        self.size = coded.shape[1]

    @cached_property
    def generators(self) -> dict[int, int]:
        """Map each factor that is a product of earlier ones to its word, as a bit mask of factors."""
        basis: dict[int, tuple[int, int]] = {}
        words = {}
        for factor, differs in enumerate((self.rows != self.rows[0]).T):
            column, word = int.from_bytes(np.packbits(differs).tobytes()), 1 << factor
            while column.bit_length() in basis:
                other_column, other_word = basis[column.bit_length()]
                column, word = column ^ other_column, word ^ other_word
            if column:
                basis[column.bit_length()] = column, word
            else:
                words[factor] = word
        return words

    @cached_property
    def missing_runs(self) -> int:
        """How many runs are lacking from the smallest regular fraction that holds all of these."""
        return 2 ** (self.size - len(self.generators)) - len(self.rows)

    @cached_property
    def orthogonal(self) -> bool:
        """Whether all columns are balanced and uncorrelated."""
        signs = self.signs.astype(np.float32)
        return not signs.sum(axis=0).any() and np.count_nonzero(signs.T @ signs) == self.size

    @cached_property
    def regular(self) -> bool:
        """Whether the runs are a regular fraction. Repeating a few of its runs does not change what it confounds.

        Uneven repeats that keep the columns orthogonal are a design of their own, as in a Plackett-Burman projection.
        """
        return not self.missing_runs and (self.repeats.min() == self.repeats.max() or not self.orthogonal)

    @cached_property
    def word_lengths(self) -> dict[int, float]:
        """Count the defining words of each length; partial aliasing gives fractional counts.

        The MacWilliams identities get the counts from the distances between runs, so the defining group, which
        may have 2^50 words, is never listed.
        """
        pairs = self._distance_counts()
        totals = [0] * (self.size + 1)
        for distance in np.flatnonzero(pairs).tolist():
            for length, value in enumerate(_krawtchouk(distance, self.size)):
                totals[length] += int(pairs[distance]) * value
        counts = {length: Fraction(total, totals[0]) for length, total in enumerate(totals) if length and total}
        return {length: _plain(count) for length, count in counts.items()}

    def _distance_counts(self) -> NDArray:
        if self.regular:
            return np.bincount((self.rows != self.rows[0]).sum(axis=1), minlength=self.size + 1)
        if len(self.rows) > MAX_IRREGULAR_RUNS:
            raise ValueError(
                f"Words are counted for at most {MAX_IRREGULAR_RUNS:,} distinct runs of a design that is not regular, "
                f"not {len(self.rows):,}. Use check() instead."
            )
        rows, pairs = self.rows.astype(np.float32), np.zeros(self.size + 1)
        for start in range(0, len(rows), 256):
            part = slice(start, start + 256)
            distances = (self.size - rows[part] @ rows.T).astype(np.int64) // 2
            pairs += np.bincount(distances.ravel(), np.outer(self.repeats[part], self.repeats).ravel(), self.size + 1)
        return pairs

    @property
    def resolution(self) -> float:
        """The length of the shortest word."""
        return min(self.word_lengths, default=math.inf)

    @cached_property
    def generalised_resolution(self) -> float:
        """Deng and Tang (1999): the resolution, plus one, less the largest mean of a product of that many columns."""
        length = self.resolution
        if self.regular or any(word.bit_count() == length for word in self.generators.values()):
            return float(length)
        signs, largest = self.signs.astype(np.float32), 0.0
        if length == 1:
            return 2 - float(np.abs(signs.sum(axis=0)).max()) / len(signs)
        for lead in combinations(range(self.size - 2), int(length) - 2):
            later = signs[:, max(lead, default=-1) + 1 :]
            sums = (later * signs[:, list(lead)].prod(axis=1, keepdims=True)).T @ later
            largest = max(largest, float(np.abs(np.triu(sums, 1)).max()))
            if largest == len(signs):
                break
        return length + 1 - largest / len(signs)

    def signed(self, word: int) -> tuple[int, list[int]]:
        """Return the constant value of a word, and its factors."""
        members = [factor for factor in range(self.size) if word >> factor & 1]
        return int(self.rows[0, members].prod()), members

    def words(self, max_length: int | None) -> list[tuple[int, list[int]]]:
        """List the products of factors that are constant, shortest first."""
        generators = list(self.generators.values())
        # Each generator holds a factor that no other does, so a short word needs few generators.
        most = min(max_length or self.size, len(generators))
        tried = sum(math.comb(len(generators), count) for count in range(1, most + 1))
        if tried > (MAX_WORDS_TRIED if max_length else MAX_LISTED_WORDS):
            cure = f"Give max_length={min(max_length - 1, 4) if max_length else 4} or less, or read .generators."
            raise ValueError(f"The defining relation has 2^{len(generators)} − 1 words, too many to go through. {cure}")
        found, level = [], [(0, 0)]
        for _ in range(most):
            level = [(word ^ generators[i], i + 1) for word, start in level for i in range(start, len(generators))]
            found += [self.signed(word) for word, _ in level if word.bit_count() <= (max_length or self.size)]
        return sorted(found, key=lambda word: (len(word[1]), word[1]))


def _plain(count: Fraction) -> float:
    # With a thousand factors, a count may be too large for a float.
    return round(count) if count.denominator == 1 or count > 2**53 else float(count)


def _krawtchouk(distance: int, size: int) -> list[int]:
    values = [1, size - 2 * distance]
    for j in range(1, size):
        values.append(((size - 2 * distance) * values[j] - (size - j + 1) * values[j - 1]) // (j + 1))
    return values
