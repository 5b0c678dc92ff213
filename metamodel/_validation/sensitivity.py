"""What a metamodel says about each factor: its share of the variation, and its profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import doe
from metamodel._core.base import Fit
from metamodel._core.runs import as_frame, emit
from metamodel._validation.validate import check_fit

_REPEATS = 8
_MOST_CELLS = 50_000_000


def sobol(fit: Fit, *, samples: int = 16384, rng: int | np.random.Generator | None = 0) -> pd.DataFrame:
    """Return each factor's Sobol' indices: its share of the variance of the predicted response.

    ``first_order`` is the share that the factor causes alone, ``total`` that with all its interactions, and
    ``std_error`` the larger sampling error of the two. The factors vary independently and evenly between their limits.
    The indices describe the metamodel, so validate it first. They are NaN if it is flat.
    """
    from scipy.stats import sobol_indices, uniform

    check_fit(fit)
    factors, runs = fit.factors, fit._data
    samples = doe.whole_number("samples", samples, least=64)
    size = 1 << (-(-samples // _REPEATS) - 1).bit_length()
    if size * len(factors) ** 2 > _MOST_CELLS:
        most = _MOST_CELLS // len(factors) ** 2 * _REPEATS // 2
        raise ValueError(f"{samples:,} samples are too many for {len(factors)} factors. Ask for at most {most:,}.")
    limits = pd.DataFrame({name: _evenly(factor, np.linspace(0, 1, 101)) for name, factor in factors.items()})
    emit(fit._doubts(limits, runs.encode(limits), runs.block_positions(limits)))
    scale, spreads = runs.scale(fit.response), []

    def response(shares: NDArray) -> NDArray:
        frame = pd.DataFrame({n: _evenly(f, row) for (n, f), row in zip(factors.items(), shares, strict=True)})
        values = scale.back(fit._predict(runs.encode(frame), runs.block_positions(frame)))
        spreads.append(np.ptp(values) > 1e-11 * np.abs(values).max())
        return np.stack([values, values])  # with one factor, SciPy cannot take a single output

    generator = np.random.default_rng(rng)
    results = [
        sobol_indices(func=response, n=size, dists=[uniform] * len(factors), rng=generator) for _ in range(_REPEATS)
    ]
    shares = np.array([[result.first_order[0], result.total_order[0]] for result in results]).reshape(_REPEATS, 2, -1)
    first, total = np.clip(shares.mean(axis=0), 0, 1)
    error = shares.std(axis=0, ddof=1).max(axis=0) / np.sqrt(_REPEATS)
    columns = {"first_order": np.minimum(first, total), "total": total, "std_error": error}
    return pd.DataFrame(columns, index=pd.Index(list(factors), name="factor")) * (1 if any(spreads) else np.nan)


def _evenly(factor: doe.Factor, shares: NDArray) -> NDArray:
    """Map shares from 0 to 1 to values, with the same room for each whole number or level."""
    if isinstance(factor, doe.Continuous):
        return factor.decode(2 * shares - 1)
    place = np.minimum((shares * factor.count).astype(np.int64), factor.count - 1)
    return factor.low + place if isinstance(factor, doe.Integer) else np.array(factor.levels, dtype=object)[place]


def profiles(fit: Fit, *, at: Mapping[str, Any] | None = None, points: int = 41, level: float = 0.95) -> pd.DataFrame:
    """Return the prediction along each factor, with the others held at the setting `at`.

    The columns are ``factor``, ``value``, ``mean``, ``low`` and ``high``. Each factor sweeps the fitted region. One
    that `at` does not name is held at the middle of the runs, or at its first level.
    """
    setting = reference_setting(fit, at)
    sweeps = {name: sweep(fit, name, points) for name in fit.factors}
    frame = pd.concat([pd.DataFrame(setting | {name: values}) for name, values in sweeps.items()], ignore_index=True)
    table = fit.interval(frame, level=level).drop(columns="std_error")
    table.insert(0, "factor", [name for name, values in sweeps.items() for _ in values])
    table.insert(1, "value", pd.Series([value for values in sweeps.values() for value in values.tolist()]))
    return table


def reference_setting(fit: Fit, at: Mapping[str, Any] | None) -> dict[str, Any]:
    """Complete the setting `at` with the middle of the runs, or the first level."""
    check_fit(fit)
    factors = fit.factors
    if at is not None and not isinstance(at, Mapping):
        raise ValueError(f"at must be a setting such as {{'speed': 2}}, not {at!r}.")
    for name, value in (at or {}).items():
        if name not in factors and name != fit.block:
            raise ValueError(f"at names {name!r}, which is not a factor. {doe.did_you_mean(name, factors)}")
        if np.ndim(value):
            raise ValueError(f"at must give {name!r} one value, not {value!r}.")
    sweeps = {name: sweep(fit, name, 3) for name in factors}
    middle = {n: v[0] if isinstance(factors[n], doe.Categorical) else v[(len(v) - 1) // 2] for n, v in sweeps.items()}
    setting = middle | dict(at or {})
    fit._data.encode(as_frame(setting, "at"))
    return setting


def sweep(fit: Fit, name: str, points: int) -> NDArray:
    """Return up to `points` values of a factor, evenly spread over the fitted region."""
    points = doe.whole_number("points", points, least=2)
    runs, factor = fit._data, fit.factors[name]
    place = list(runs.factors).index(name)
    seen = runs.coded[:, place]
    if isinstance(factor, doe.Categorical):
        return np.array(factor.levels, dtype=object)[np.unique(seen).astype(int)]
    low, high = (bound[place] for bound in fit._region)
    # The limits, where the runs come near them; otherwise the ends of the runs.
    ends = (min(seen.min(), -1) if low <= -1 else seen.min(), max(seen.max(), 1) if high >= 1 else seen.max())
    centre, half = runs.coding(name)
    values = np.sort(runs.scale(name).back(centre + half * np.linspace(*ends, points)))
    return np.unique(np.round(values).astype(np.int64) if isinstance(factor, doe.Integer) else values)
