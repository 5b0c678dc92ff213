"""The random numbers within a run: named streams, and mirrored ones for antithetic pairs."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence


class Streams(dict[str, Generator]):
    """Independent generators that spring up when first named, as in ``streams["arrivals"]``.

    A stream depends only on the seed and its name, so it stays in step between runs that share a seed, however
    much the other streams are used.
    """

    def __init__(self, seed: int, *, _make: Callable[[PCG64], Generator] = Generator) -> None:
        super().__init__()
        self._seed, self._make = seed, _make

    def __missing__(self, name: str) -> Generator:
        key = int.from_bytes(hashlib.sha256(ascii(str(name)).encode()).digest()[:16])
        self[name] = self._make(PCG64(SeedSequence(self._seed, spawn_key=(key,))))
        return self[name]


class Mirrored(Generator):
    """One half of an antithetic pair: where the first half inverts a distribution at u, the second does at 1 − u.

    numpy's own samplers reject and retry, so they cannot be mirrored. Methods missing from `_QUANTILES` still use
    them, on bits that are independent between the halves: such draws are valid and only gain nothing.
    """

    def __init__(self, bits: PCG64, *, second: bool) -> None:
        super().__init__(bits.jumped(1 + second))
        self._shared, self._second = Generator(bits), second

    def sibling(self, bits: PCG64) -> "Mirrored":
        """Return the same half of another pair."""
        return Mirrored(bits, second=self._second)

    def spawn(self, n_children: int) -> list[Generator]:
        return [self.sibling(bits) for bits in self._shared.bit_generator.spawn(n_children)]  # type: ignore[arg-type]

    def _uniform(self, shape: tuple[int, ...]) -> Any:
        # The midpoints of 2⁵² cells are never 0 or 1, and mirror without rounding.
        u = (np.floor(self._shared.random(shape) * 2.0**52) + 0.5) / 2.0**52
        return 1 - u if self._second else u


def stream_family(rng: int | Generator | None) -> tuple[bytes, Callable[[PCG64], Generator]]:
    """Return entropy from which to seed further streams, and what makes each, so that they mirror if `rng` does."""
    if isinstance(rng, Mirrored):
        return rng._shared.random(3).tobytes(), rng.sibling
    return np.random.default_rng(rng).random(3).tobytes(), Generator


def _law(name: str) -> Any:
    from scipy import stats

    return getattr(stats, name)


def _normal(u: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(u)


def _integers(u: Any, low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False) -> Any:
    low, high = (0, low) if high is None else (low, high)
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    if max(np.abs(low).max(), np.abs(high).max()) > 2**32:
        return None  # A seed, most likely, and floats are too coarse for it.
    return low + np.floor(u * (high + endpoint - low))


def _triangular(u: Any, left: Any, mode: Any, right: Any, *_: Any, **__: Any) -> Any:
    width, rise, fall = np.subtract(right, left), np.subtract(mode, left), np.subtract(right, mode)
    return np.where(u * width < rise, left + np.sqrt(u * width * rise), right - np.sqrt((1 - u) * width * fall))


_QUANTILES: dict[str, Callable[..., Any]] = {
    "random": lambda u, *_, **__: u,
    "uniform": lambda u, low=0.0, high=1.0, size=None: low + u * np.subtract(high, low),
    "integers": _integers,
    "standard_normal": lambda u, *_, **__: _normal(u),
    "normal": lambda u, loc=0.0, scale=1.0, size=None: loc + _normal(u) * scale,
    "lognormal": lambda u, mean=0.0, sigma=1.0, size=None: np.exp(mean + _normal(u) * sigma),
    "standard_exponential": lambda u, *_, **__: -np.log1p(-u),
    "exponential": lambda u, scale=1.0, size=None: -np.log1p(-u) * scale,
    "weibull": lambda u, a, size=None: (-np.log1p(-u)) ** np.divide(1, a),
    "triangular": _triangular,
    "gamma": lambda u, shape, scale=1.0, size=None: _law("gamma").ppf(u, shape) * scale,
    "beta": lambda u, a, b, size=None: _law("beta").ppf(u, a, b),
    "poisson": lambda u, lam=1.0, size=None: _law("poisson").ppf(u, lam),
    "binomial": lambda u, n, p, size=None: _law("binom").ppf(u, n, p),
    "geometric": lambda u, p, size=None: _law("geom").ppf(u, p),
}


def _by_inversion(name: str, quantile: Callable[..., Any]) -> Callable[..., Any]:
    def draw(self: Mirrored, *args: Any, **options: Any) -> Any:
        # numpy's method checks the arguments, and shows the shape and the type that the answer must have.
        plain = getattr(Generator, name)(self, *args, **options)
        with np.errstate(all="ignore"):
            values = quantile(self._uniform(np.shape(plain)), *args, **options)
        if values is None or not np.isfinite(values).all():
            return plain
        if not isinstance(plain, np.ndarray):
            return type(plain)(values)
        plain[...] = values
        return plain

    return draw


for _name, _quantile in _QUANTILES.items():
    setattr(Mirrored, _name, _by_inversion(_name, _quantile))
