"""Maximum-likelihood estimates. Each takes many samples at once, one per row, which makes a bootstrap cheap."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.optimize.elementwise import find_root
from scipy.special import digamma, polygamma

from sim._input.distribution import Distribution

Estimates = tuple[NDArray, ...]
# Beyond this multiple of the mean, the n of a binomial or negative binomial distribution makes it a Poisson one.
_POISSON_LIMIT = 1e4


class _Law:
    """A SciPy distribution with its parameters. Freezing one would take ten times as long as using it."""

    def __init__(self, family: Any, *shapes: Any, **place: Any) -> None:
        self._family, self._shapes, self._place = family, shapes, place

    def __getattr__(self, method: str) -> Callable[..., NDArray]:
        return lambda *values, **options: getattr(self._family, method)(
            *values, *self._shapes, **self._place, **options
        )


class Candidate(NamedTuple):
    """A family that can be fitted.

    `law` turns the estimates into a SciPy distribution and `describe` into one of ours. `objection` says why the
    family cannot have produced a sample, if so. `bounded` marks a family whose ends are put at the data's ends.
    """

    estimate: Callable[[NDArray], Estimates]
    law: Callable[..., Any]
    describe: Callable[..., Distribution]
    objection: Callable[[NDArray], str | None] = lambda x: None
    bounded: bool = False


def _mean(x: NDArray) -> NDArray:
    return x.mean(axis=1, keepdims=True)


def _least(x: NDArray) -> NDArray:
    return x.min(axis=1, keepdims=True)


def _most(x: NDArray) -> NDArray:
    return x.max(axis=1, keepdims=True)


def _root(score: Callable[[NDArray, NDArray], NDArray], x: NDArray, low: Any, high: Any) -> NDArray:
    """For each row, find where `score` turns from positive to negative, or the limit that comes first."""

    def at(log_value: NDArray, rows: NDArray) -> NDArray:
        return score(np.exp(log_value)[:, None], x[rows.astype(int)]).ravel()

    rows = np.arange(len(x))
    low, high = (np.log(np.broadcast_to(np.ravel(limit), len(x))) for limit in (low, high))
    found = find_root(at, (low, high), args=(rows,), tolerances={"xatol": 1e-8})
    return np.exp(np.where(found.success, found.x, np.where(at(low, rows) <= 0, low, high)))[:, None]


def _normal(x: NDArray) -> Estimates:
    return _mean(x), x.std(axis=1, keepdims=True)


def _gamma(x: NDArray) -> Estimates:
    gap = -_mean(np.log(x / _mean(x)))
    shape = _root(lambda k, gap: np.log(k) - digamma(k) - gap, gap, 1e-4, 1e9)
    return shape, _mean(x) / shape


def _weibull(x: NDArray) -> Estimates:
    def score(shape: NDArray, logs: NDArray) -> NDArray:
        powers = np.exp(shape * logs)
        return 1 / shape + _mean(logs) - _mean(powers * logs) / _mean(powers)

    logs = np.log(x / _most(x))
    spread = logs.std(axis=1) + 1e-12
    shape = _root(score, logs, 0.05 / spread, 100 / spread)
    return shape, _most(x) * _mean(np.exp(shape * logs)) ** (1 / shape)


def _beta(x: NDArray) -> Estimates:
    mean, left, right = _mean(x), _mean(np.log(x)), _mean(np.log1p(-x))
    total = mean * (1 - mean) / x.var(axis=1, keepdims=True) - 1
    a, b = mean * total, (1 - mean) * total
    for _ in range(30):  # Newton's method, from the moment estimates.
        both = polygamma(1, a + b)
        slope_a, slope_b = polygamma(1, a) - both, polygamma(1, b) - both
        miss_a, miss_b = left - digamma(a) + digamma(a + b), right - digamma(b) + digamma(a + b)
        determinant = slope_a * slope_b - both**2
        a = np.maximum(a + (slope_b * miss_a + both * miss_b) / determinant, a / 2)
        b = np.maximum(b + (both * miss_a + slope_a * miss_b) / determinant, b / 2)
    return a, b


def _negative_binomial(x: NDArray) -> Estimates:
    def score(n: NDArray, x: NDArray) -> NDArray:
        return _mean(digamma(x + n)) - digamma(n) - np.log1p(_mean(x) / n)

    n = _root(score, x, 1e-6, _POISSON_LIMIT * (_mean(x) + 1))
    return n, n / (n + _mean(x))


def _binomial(x: NDArray) -> Estimates:
    def gain(n: NDArray, x: NDArray) -> NDArray:
        """By how much the mean log-likelihood with n + 1 trials is above that with n."""
        mean = _mean(x)
        ways = -_mean(np.log1p(-x / (n + 1)))
        failures = (n + 1 - mean) * np.log1p(-mean / (n + 1)) - (n - mean) * np.log1p(-mean / n)
        return ways - mean * np.log1p(1 / n) + failures

    least = np.maximum(_most(x), 1)
    n = np.ceil(_root(gain, x, least, _POISSON_LIMIT * least) - 1e-6)
    return n, _mean(x) / n


def _not_negative(x: NDArray) -> str | None:
    return "there are negative values" if x.min() < 0 else None


def _positive(x: NDArray) -> str | None:
    return "there are values of 0 or less" if x.min() <= 0 else None


def _normal_for_times(mean: float, sd: float) -> Distribution:
    """Cut off the negative values if they are under 0.1 %, so that the fit can serve as a time."""
    return Distribution("normal", mean=mean, sd=sd, **({"low": 0} if mean > 3.1 * sd else {}))


def _lognormal(centre: float, spread: float) -> Distribution:
    return Distribution("lognormal", mean=np.exp(centre + spread**2 / 2), cv=np.sqrt(np.expm1(spread**2)))


CONTINUOUS = {
    "exponential": Candidate(
        lambda x: (_mean(x),),
        lambda mean: _Law(stats.expon, scale=mean),
        lambda mean: Distribution("exponential", mean=mean),
        _not_negative,
    ),
    "shifted_exponential": Candidate(
        lambda x: (_least(x), _mean(x) - _least(x)),
        partial(_Law, stats.expon),
        lambda shift, mean: Distribution("exponential", mean=mean, shift=shift),
        bounded=True,
    ),
    "gamma": Candidate(
        _gamma,
        lambda shape, scale: _Law(stats.gamma, shape, scale=scale),
        lambda shape, scale: Distribution("gamma", shape=shape, scale=scale),
        _positive,
    ),
    "weibull": Candidate(
        _weibull,
        lambda shape, scale: _Law(stats.weibull_min, shape, scale=scale),
        lambda shape, scale: Distribution("weibull", shape=shape, scale=scale),
        _positive,
    ),
    "lognormal": Candidate(
        lambda x: _normal(np.log(x)),
        lambda centre, spread: _Law(stats.lognorm, spread, scale=np.exp(centre)),
        _lognormal,
        _positive,
    ),
    "normal": Candidate(_normal, partial(_Law, stats.norm), _normal_for_times),
    "uniform": Candidate(
        lambda x: (_least(x), _most(x)),
        lambda low, high: _Law(stats.uniform, low, high - low),
        lambda low, high: Distribution("uniform", low=low, high=high),
        bounded=True,
    ),
    "pareto": Candidate(
        lambda x: (1 / _mean(np.log(x / _least(x))), _least(x)),
        lambda shape, scale: _Law(stats.pareto, shape, scale=scale),
        lambda shape, scale: Distribution("pareto", shape=shape, scale=scale),
        _positive,
        bounded=True,
    ),
    "beta": Candidate(
        _beta,
        partial(_Law, stats.beta),
        lambda a, b: Distribution("beta", a=a, b=b),
        lambda x: "not all values lie between 0 and 1" if x.min() <= 0 or x.max() >= 1 else None,
    ),
}

DISCRETE = {
    "poisson": Candidate(
        lambda x: (_mean(x),),
        partial(_Law, stats.poisson),
        lambda mean: Distribution("poisson", mean=mean),
        _not_negative,
    ),
    "geometric": Candidate(
        lambda x: (1 / _mean(x),), partial(_Law, stats.geom), lambda p: Distribution("geometric", p=p), _positive
    ),
    "geometric_from_0": Candidate(
        lambda x: (1 / (1 + _mean(x)),),
        lambda p: _Law(stats.geom, p, loc=-1),
        lambda p: Distribution("geometric", p=p, shift=-1),
        _not_negative,
    ),
    "binomial": Candidate(
        _binomial,
        lambda n, p: _Law(stats.binom, np.asarray(n, dtype=np.int64), p),
        lambda n, p: Distribution("binomial", n=int(n), p=p),
        lambda x: _not_negative(x) or ("the variance is not below the mean" if x.var() >= x.mean() else None),
    ),
    "negative_binomial": Candidate(
        _negative_binomial,
        partial(_Law, stats.nbinom),
        lambda n, p: Distribution("negative_binomial", n=n, p=p),
        lambda x: _not_negative(x) or ("the variance is not above the mean" if x.var() <= x.mean() else None),
    ),
    "discrete_uniform": Candidate(
        lambda x: (_least(x), _most(x)),
        lambda low, high: _Law(stats.randint, np.asarray(low, dtype=np.int64), np.asarray(high + 1, dtype=np.int64)),
        lambda low, high: Distribution("discrete_uniform", low=int(low), high=int(high)),
    ),
}
