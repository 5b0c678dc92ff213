"""Choosing and reading the generators of a two-level fraction.

A column is a bit mask: bit i is set if base factor i is in its product.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doe._factors import LETTERS
from doe._messages import did_you_mean

MAX_SEARCH_BITS = 12
_BEAM_WIDTH = 40


def best_columns(size: int, bits: int) -> tuple[list[int], int]:
    """Search for `size` columns in 2^`bits` runs with few short words. Return them and their resolution."""
    every = np.arange(1, 2**bits)
    # Columns of odd weight never form a word of length 3, so they reach resolution IV wherever it exists.
    odd = every[np.bitwise_count(every) % 2 == 1]
    found = [_beam_search(size, bits, pool) for pool in (every, odd) if size <= len(pool)]
    pattern, columns = min(found)
    resolution = next(length for length, count in enumerate(pattern, start=1) if count)
    return _first_fit(size, bits, resolution + 1) or (columns, resolution)


def _subset_counts(bits: int) -> NDArray:
    """Entry [j, v] counts the sets of j base columns whose product is v."""
    return (np.bitwise_count(np.arange(2**bits)) == np.arange(bits + 1)[:, None]).astype(float)


def _with_column(counts: NDArray, column: int) -> NDArray:
    grown = counts.copy()
    grown[1:] += counts[:-1, np.arange(counts.shape[1]) ^ column]
    return grown


def _beam_search(size: int, bits: int, pool: NDArray) -> tuple[tuple[float, ...], list[int]]:
    """Add one column at a time, keeping the designs with the best distinct word-length patterns."""
    beam = [((0.0,) * (bits + 1), [1 << bit for bit in range(bits)], _subset_counts(bits))]
    for _ in range(size - bits):
        options: dict[tuple[float, ...], tuple[list[int], NDArray]] = {}
        for pattern, columns, counts in beam:
            free = pool[counts[1, pool] == 0]
            # Each set of j columns whose product is the new column makes a word of length j + 1.
            patterns = np.array(pattern)[:, None] + counts[:, free]
            for choice in np.lexsort(patterns[::-1])[: 4 * _BEAM_WIDTH]:
                options.setdefault(tuple(patterns[:, choice].tolist()), ([*columns, int(free[choice])], counts))
        kept = sorted(options.items())[:_BEAM_WIDTH]
        beam = [(pattern, columns, _with_column(counts, columns[-1])) for pattern, (columns, counts) in kept]
    return beam[0][:2]


def _first_fit(size: int, bits: int, resolution: int) -> tuple[list[int], int] | None:
    """Always take the first column that keeps `resolution`: this packs some sizes that the beam misses."""
    columns, counts = [1 << bit for bit in range(bits)], _subset_counts(bits)
    while len(columns) < size:
        allowed = np.flatnonzero(counts[: resolution - 1].sum(axis=0) == 0)
        if not len(allowed):
            return None
        columns.append(int(allowed[0]))
        counts = _with_column(counts, columns[-1])
    return columns, resolution


def read_generators(generators: str | Sequence[str], names: Sequence[str]) -> list[tuple[int, int]]:
    """Turn generators such as ``"D = -ABC"`` into a (sign, column) for every factor."""
    if isinstance(generators, str):
        generators = re.split(r"[,;]" if "=" in generators else r"[,;\s]+", generators.strip())
    if not generators or not all(isinstance(text, str) for text in generators) or len(generators) >= len(names):
        raise ValueError(f"generators must be 1 to {len(names) - 1} texts such as 'D = ABC', not {generators!r}.")
    words = {}
    for last, text in zip(names[-len(generators) :], generators, strict=True):
        left, _, right = (part.strip() for part in text.rpartition("="))
        target = _factor_named(left, names, text) if left else last
        if target in words:
            raise ValueError(f"Two generators define {target!r}. Remove one.")
        words[target] = (text, right)
    columns = {name: (1, 1 << bit) for bit, name in enumerate(name for name in names if name not in words)}
    for target, (text, right) in words.items():
        sign, column = (-1 if right.startswith(("-", "−")) else 1), 0
        word = right.lstrip("+-− ")
        for part in [word] if word in names else re.split("[:*]", word) if re.search("[:*]", word) else word:
            member = _factor_named(part.strip(), names, text)
            if member not in columns:
                raise ValueError(f"The generator {text!r} uses {member!r} before it is defined. Use base factors.")
            sign, column = sign * columns[member][0], column ^ columns[member][1]
        twin = next((name for name, (_, other) in columns.items() if other == column), None)
        if twin or not column:
            problem = f"the same as {twin!r}" if twin else "constant"
            raise ValueError(f"The generator {text!r} makes {target!r} {problem}. Choose another product.")
        columns[target] = (sign, column)
    return [columns[name] for name in names]


def _factor_named(text: str, names: Sequence[str], generator: str) -> str:
    """Find a factor by its name, or by its letter: A is the first factor."""
    by_letter = dict(zip(LETTERS, names, strict=False))
    if text in names:
        return text
    if text.upper() in by_letter:
        return by_letter[text.upper()]
    raise ValueError(f"The generator {generator!r} names {text!r}, which is no factor. {did_you_mean(text, names)}")
