"""Confounding, computed from a coded design matrix alone."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from doe._terms import Term

MAX_ALIAS_TERMS = 200_000


def two_level_signs(coded: NDArray) -> NDArray | None:
    """Return the corner runs as ±1, or None unless the design is corners and centre points only."""
    low, high = coded.min(axis=0), coded.max(axis=0)
    inner = (coded != low) & (coded != high)
    corner = ~inner.any(axis=1)
    centres = coded[~corner][:, inner.any(axis=0)]
    if (low == high).any() or not corner.any() or not inner[~corner][:, inner.any(axis=0)].all():
        return None
    if len(np.unique(centres, axis=0)) > 1:
        return None
    return np.where(coded[corner] == high, 1, -1)


def word_lengths(signs: NDArray) -> dict[int, float]:
    """Count the defining words of each length; partial aliasing gives fractional counts.

    The MacWilliams identities get the counts from the distances between runs, so the defining group, which
    may have 2^50 words, is never listed.
    """
    rows, repeats = np.unique(signs, axis=0, return_counts=True)
    size = signs.shape[1]
    if repeats.min() == repeats.max() and _is_regular(rows):
        pairs = np.bincount((rows != rows[0]).sum(axis=1), minlength=size + 1)
    else:
        pairs = np.zeros(size + 1, dtype=np.int64)
        for row, repeat in zip(rows, repeats, strict=True):
            np.add.at(pairs, (rows != row).sum(axis=1), repeat * repeats)
    totals = [0] * (size + 1)
    for distance in np.flatnonzero(pairs).tolist():
        for length, value in enumerate(_krawtchouk(distance, size)):
            totals[length] += int(pairs[distance]) * value
    counts = {length: Fraction(total, int(pairs.sum())) for length, total in enumerate(totals) if length and total}
    return {length: int(count) if count.denominator == 1 else float(count) for length, count in counts.items()}


def _krawtchouk(distance: int, size: int) -> list[int]:
    values = [1, size - 2 * distance]
    for j in range(1, size):
        values.append(((size - 2 * distance) * values[j] - (size - j + 1) * values[j - 1]) // (j + 1))
    return values


def _is_regular(rows: NDArray) -> bool:
    """Tell whether distinct rows fill a whole coset of a subspace over GF(2)."""
    bits = rows != rows[0]
    rank = 0
    for column in range(bits.shape[1]):
        holders = np.flatnonzero(bits[:, column])
        if len(holders):
            bits[holders] ^= bits[holders[0]].copy()
            rank += 1
    return len(rows) == 2**rank


def alias_chains(coded: NDArray, names: Sequence[str], order: int) -> dict[str, list[str]]:
    """Map each effect up to `order` to the effects whose column is a multiple of its own."""
    order = min(order, len(names))
    count = sum(comb(len(names), size) for size in range(1, order + 1))
    if count > MAX_ALIAS_TERMS:
        raise ValueError(f"order={order} would list {count:,} effects; the limit is {MAX_ALIAS_TERMS:,}. Lower it.")
    groups: dict[bytes, list[tuple[str, float]]] = defaultdict(list)
    effects = []
    for size in range(order + 1):
        for members in combinations(range(len(names)), size):
            column = coded[:, list(members)].prod(axis=1)
            lead = column[np.argmax(np.abs(column) > 1e-9)] if np.abs(column).max() > 1e-9 else np.inf
            key = (np.round(column / lead, 7) + 0.0).tobytes()
            label = Term(tuple((names[member], 1) for member in members)).label(names)
            groups[key].append((label, lead))
            if size:
                effects.append((label, lead, key))
    return {
        label: [("-" if lead * other_lead < 0 else "") + other for other, other_lead in groups[key] if other != label]
        for label, lead, key in effects
    }
