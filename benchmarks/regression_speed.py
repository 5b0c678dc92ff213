"""Time and memory of a quadratic in 10 factors on a million rows, beside statsmodels.

Run: python benchmarks/regression_speed.py [--rows 1000000] [--no-peer]
Each case runs in a process of its own, whose peak memory includes the table and the interpreter. Not for Windows.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations_with_replacement
from multiprocessing import get_context

import numpy as np
import pandas as pd

import metamodel

FACTORS = [f"x{number}" for number in range(10)]
MOST_SECONDS, MOST_GB = 10, 2
# Replications per point, whether the points share their seeds, and whether the noise grows across the region.
CASES = {
    "distinct points": (1, None, False),
    "distinct points, unequal noise": (1, None, True),
    "5 replications, own seeds": (5, False, True),
    "5 replications, common seeds": (5, True, False),
    "1,000 replications, common seeds": (1000, True, False),
}


def runs(rows, replications, common, unequal):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (rows // replications, len(FACTORS))).repeat(replications, axis=0)
    table = pd.DataFrame(x, columns=FACTORS)
    noise = rng.normal(size=len(x)) * (1 + 9 * unequal * x[:, 0])
    if common is not None:
        table["seed"] = np.arange(len(x)) % replications if common else np.arange(len(x))
        noise += rng.normal(size=len(x))[table["seed"]]
    return table.assign(y=x.sum(axis=1) + 3 * x[:, 0] * x[:, 1] + noise)


def ours(table):
    fit = metamodel.fit(table, "y", FACTORS, "quadratic")
    assert fit.f.p < 0.05
    return fit.natural.loc["x0:x1", "estimate"]


def peer(table):
    from statsmodels.api import OLS

    x = np.column_stack([np.ones(len(table)), table[FACTORS]])
    pairs = list(combinations_with_replacement(range(x.shape[1]), 2))
    fit = OLS(table["y"].to_numpy(), np.column_stack([x[:, i] * x[:, j] for i, j in pairs])).fit()
    assert fit.f_pvalue < 0.05
    return fit.params[pairs.index((1, 2))]


def measure(fitter, rows, case):
    table = runs(rows, *CASES[case])
    start, processor = time.perf_counter(), time.process_time()
    estimate = fitter(table)
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return {"seconds": seconds, "CPU seconds": processor, "GB": peak, "x0:x1 (true 3)": estimate}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    jobs = {case: (ours, case) for case in CASES}
    if not options.no_peer:
        jobs["statsmodels, distinct points"] = (peer, "distinct points")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        found = {
            name: pool.submit(measure, fitter, options.rows, case).result() for name, (fitter, case) in jobs.items()
        }
    table = pd.DataFrame.from_dict(found, orient="index")
    table["met"] = (table["seconds"] < MOST_SECONDS) & (table["GB"] < MOST_GB)
    print(f"{options.rows:,} rows. Target for a million: under {MOST_SECONDS} s and {MOST_GB} GB.")
    print(table.round(2).to_string())
    return int(not table.loc[list(CASES), "met"].all())


if __name__ == "__main__":
    sys.exit(main())
