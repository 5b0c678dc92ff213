"""Full and fractional factorial designs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from doe._design import Design, check_size
from doe._factors import Categorical, Factor, Factors, as_factors
from doe._generators import MAX_SEARCH_BITS, best_columns, read_generators
from doe._messages import did_you_mean, whole_number

MAX_FRACTION_FACTORS = 255


def full_factorial(factors: Factors, *, levels: int | Sequence[int] | Mapping[str, int] = 2) -> Design:
    """Every combination of evenly spaced levels, with the first factor changing fastest.

    `levels` is one count for all factors, or a count per factor. A categorical factor always takes all its levels.
    """
    from pydoe import fullfact

    known = as_factors(factors)
    counts = np.array(_level_counts(known, levels))
    check_size(math.prod(counts.tolist()), "Use doe.fractional_factorial or doe.latin_hypercube.")
    return Design.from_coded(2 * fullfact(counts.tolist()) / (counts - 1) - 1, known, name="Full factorial")


def _level_counts(factors: Mapping[str, Factor], levels: int | Sequence[int] | Mapping[str, int]) -> list[int]:
    if isinstance(levels, Sequence):
        if len(levels) != len(factors):
            raise ValueError(f"levels has {len(levels)} counts for {len(factors)} factors. Give one for each.")
        levels = dict(zip(factors, levels, strict=True))
    elif not isinstance(levels, Mapping):
        levels = dict.fromkeys(factors, levels)
    for name in levels.keys() - factors.keys():
        raise ValueError(f"levels names {name!r}, which is no factor. {did_you_mean(name, factors)}")
    counts = []
    for name, factor in factors.items():
        count = whole_number("levels", levels.get(name, 2), least=2)
        if isinstance(factor, Categorical):
            count = factor.count
        elif count > factor.count:
            raise ValueError(
                f"Factor {name!r} has only {factor.count} whole values, not {count}. "
                f"Give a count per factor, such as levels={{{name!r}: {factor.count}}}."
            )
        counts.append(count)
    return counts


def fractional_factorial(
    factors: Factors,
    *,
    runs: int | None = None,
    resolution: int | None = None,
    generators: str | Sequence[str] | None = None,
) -> Design:
    """A regular two-level fraction, chosen by exactly one of the three options.

    Parameters
    ----------
    runs
        A power of two. The search looks for the highest resolution, then for the fewest short words.
    resolution
        The least resolution. The result is the smallest fraction found that has it.
    generators
        Such as ``["D = AB", "E = -AC"]``, by letter or by name (``"gap = speed:feed"``). Without a left side
        they define the last factors.
    """
    known = as_factors(factors)
    if [runs, resolution, generators].count(None) != 2:
        raise ValueError("Give exactly one of runs=, resolution= and generators=.")
    if len(known) > MAX_FRACTION_FACTORS:
        raise ValueError(f"A fraction holds at most {MAX_FRACTION_FACTORS} factors, not {len(known)}. Group them.")
    for name, factor in known.items():
        if isinstance(factor, Categorical) and factor.count > 2:
            raise ValueError(
                f"Factor {name!r} has {factor.count} levels, but a fraction has two. "
                "Pick two of them, or use doe.full_factorial or doe.latin_hypercube."
            )
    if generators is not None:
        signs, columns = zip(*read_generators(generators, list(known)), strict=True)
        coded = _matrix(columns) * signs
    elif runs is not None:
        coded = _matrix(_columns_for_runs(len(known), whole_number("runs", runs, least=2)))
    else:
        coded = fraction_of_resolution(len(known), whole_number("resolution", resolution, least=3))
    return Design.from_coded(
        coded, known, name=f"{'Full' if len(coded) == 2 ** len(known) else 'Fractional'} factorial"
    )


def fraction_of_resolution(size: int, resolution: int) -> NDArray:
    """Return the ±1 matrix of the smallest fraction found with at least this resolution."""
    # Effects of under half the resolution need distinct columns, which bounds the runs from below.
    fewest = sum(math.comb(size, order) for order in range((resolution + 1) // 2))
    for bits in range((fewest - 1).bit_length() if resolution <= size else size, size):
        if bits > MAX_SEARCH_BITS:
            raise ValueError(
                f"No fraction of resolution {resolution} in {size} factors was found within "
                f"{2**MAX_SEARCH_BITS:,} runs. Ask for a lower resolution, or give generators=."
            )
        columns, reached = best_columns(size, bits)
        if reached >= resolution:
            return _matrix(columns)
    return _matrix([1 << bit for bit in range(size)])


def _columns_for_runs(size: int, runs: int) -> list[int]:
    bits = runs.bit_length() - 1
    fewest, most = size.bit_length(), min(size, MAX_SEARCH_BITS)
    if runs == 2**size:
        return [1 << bit for bit in range(size)]
    if runs != 2**bits or not fewest <= bits <= most:
        nearest = 2 ** min(max(round(math.log2(runs)), fewest), most)
        raise ValueError(
            f"A fraction in {size} factors cannot have {runs} runs: it needs a power of two from {2**fewest} to "
            f"{2**most}. The nearest is runs={nearest}."
        )
    return best_columns(size, bits)[0]


def _matrix(columns: Sequence[int]) -> NDArray:
    runs = 2 ** max(columns).bit_length()
    check_size(runs, "Ask for a smaller fraction.")
    base_factors_low = np.bitwise_count(~np.arange(runs)[:, None] & np.array(columns))
    return np.where(base_factors_low % 2 == 1, -1.0, 1.0)
