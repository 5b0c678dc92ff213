"""Kriging against SMT, the time that model="auto" takes, and the size limits.

python benchmarks/metamodels_speed.py [--seeds 3] [--quick]
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import qmc

import doe
import metamodel

BOREHOLE = {
    "rw": (0.05, 0.15),
    "r": (100, 50_000),
    "Tu": (63_070, 115_600),
    "Hu": (990, 1110),
    "Tl": (63.1, 116),
    "Hl": (700, 820),
    "L": (1120, 1680),
    "Kw": (9855, 12_045),
}


def borehole(points: int, rng: np.random.Generator) -> pd.DataFrame:
    x = qmc.scale(qmc.LatinHypercube(8, rng=rng).random(points), *np.transpose(list(BOREHOLE.values())))
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log = np.log(r / rw)
    flow = 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))
    return pd.DataFrame(x, columns=list(BOREHOLE)).assign(y=flow)


def timed(function: Callable, *arguments: object) -> tuple:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def ours(runs: pd.DataFrame, fresh: pd.DataFrame) -> np.ndarray:
    return metamodel.fit(runs, "y", BOREHOLE, "kriging").predict(fresh)


def smt(runs: pd.DataFrame, fresh: pd.DataFrame) -> np.ndarray:
    from smt.surrogate_models import KRG

    model = KRG(theta0=[0.01] * 8, print_global=False)
    model.set_training_values(runs[list(BOREHOLE)].to_numpy(), runs["y"].to_numpy())
    model.train()
    return model.predict_values(fresh[list(BOREHOLE)].to_numpy()).ravel()


def kriging(seeds: int, with_peer: bool) -> None:
    print("Kriging on the borehole function, 200 points (targets: RMSE at most 0.12, at least 5 times as fast as SMT)")
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        runs, fresh = borehole(200, rng), borehole(2000, rng)
        predicted, seconds = timed(ours, runs, fresh)
        line = f"  seed {seed}: RMSE {np.sqrt(np.mean((predicted - fresh['y']) ** 2)):.3f} in {seconds:.2f} s"
        if with_peer:
            predicted, peer = timed(smt, runs, fresh)
            error = np.sqrt(np.mean((predicted - fresh["y"]) ** 2))
            line += f"; SMT {error:.3f} in {peer:.1f} s, {peer / seconds:.0f} times as long"
        print(line, flush=True)


def wavy(points: int, factors: int, replications: int, sd: float, rng: np.random.Generator) -> pd.DataFrame:
    x = np.repeat(2 * qmc.LatinHypercube(factors, rng=rng).random(points) - 1, replications, axis=0)
    y = np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1] + np.exp(x.mean(axis=1)) + sd * rng.normal(size=len(x))
    return pd.DataFrame(x, columns=list(doe.as_factors(factors))).assign(y=y)


def auto(rng: np.random.Generator) -> None:
    print('model="auto" on 100 points (target: about 3 s at most)')
    for factors in (2, 4, 8, 15):
        for replications, sd in ((5, 0.1), (1, 0.1), (1, 0.0)):
            fit, seconds = timed(metamodel.fit, wavy(100, factors, replications, sd, rng), "y", factors, "auto")
            print(f"  {factors} factors, {replications} replications, noise {sd}: {fit.model} in {seconds:.2f} s")


def refused(table: pd.DataFrame) -> str:
    try:
        metamodel.fit(table, "y", 4, "kriging")
    except ValueError as error:
        return str(error)
    return "NOT REFUSED"


def limits(largest: int, rng: np.random.Generator) -> None:
    print("Size limits (target: past its limit, kriging refuses at once)")
    for model, points in (("kriging", largest), ("rbf", largest), ("spline", 40 * largest)):
        _, seconds = timed(metamodel.fit, wavy(points, 4, 1, 0.1, rng), "y", 4, model)
        print(f"  {model} on {points:,} points: {seconds:.1f} s", flush=True)
    for points in (5001, 100_000):
        message, seconds = timed(refused, wavy(points, 4, 1, 0.1, rng))
        print(f"  kriging on {points:,} points, after {seconds:.3f} s: {message}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="leave out SMT, and fit a tenth of the largest sizes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", doe.StudyWarning)
    metamodel.fit(wavy(20, 2, 2, 0.1, np.random.default_rng(0)), "y", 2, "auto")  # loads the libraries
    kriging(arguments.seeds, not arguments.quick)
    auto(np.random.default_rng(1))
    limits(500 if arguments.quick else 5000, np.random.default_rng(1))
