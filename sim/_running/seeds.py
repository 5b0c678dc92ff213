"""Seeds for runs, and named streams within a run."""

import hashlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_BITS = 31
_MASK = np.uint64(2**_BITS - 1)


def run_seeds(rng: int | np.random.Generator | None, families: NDArray, replications: range) -> NDArray:
    """Return points × replications seeds below 2³¹, equal only between points of one family."""
    place = np.asarray(families, dtype=np.uint64)
    bits = int(place.max()).bit_length()
    if bits + (replications.stop - 1).bit_length() > _BITS:
        raise ValueError(f"{len(place):,} points × {replications.stop:,} replications are too many. Ask for fewer.")
    mirrored = np.zeros(len(place), dtype=np.uint64)
    for bit in range(bits):
        mirrored |= (place >> bit & 1) << (_BITS - 1 - bit)
    seeds = mirrored[:, None] | np.arange(replications.start, replications.stop, dtype=np.uint64)
    for key in np.random.default_rng(rng).integers(2**_BITS, size=3, dtype=np.uint64):
        seeds = ((seeds ^ key) * np.uint64(0x2C1B3C6D)) & _MASK
        seeds ^= seeds >> 15
    return seeds.astype(np.int64)


class Streams(dict[str, np.random.Generator]):
    """Independent generators that spring up when first named, as in ``streams["arrivals"]``."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._seed = seed

    def __missing__(self, name: str) -> np.random.Generator:
        key = int.from_bytes(hashlib.sha256(str(name).encode()).digest()[:16])
        self[name] = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(key,)))
        return self[name]


RANDOM_ARGUMENTS: dict[str, Callable[[int], object]] = {"rng": np.random.default_rng, "seed": int, "streams": Streams}
