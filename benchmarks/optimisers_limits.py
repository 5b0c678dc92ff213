"""Coverage, a failing region, the tyre-tread example and memory, each beside its target.

The whole run takes about half an hour on one core; shorten it with --runs and --parts.
"""

import argparse
import math
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from optimisers_problems import FUNCTIONS, PROBLEMS, SIMULATIONS

import doe
import metamodel
import optimize

METHODS = {"rsm": optimize.rsm, "search": optimize.search}


def coverage(options):
    """The runs take turns at the four functions and the two simulations."""
    for name, method in METHODS.items():
        hits = []
        for seed, problem in zip(range(options.runs), cycle((FUNCTIONS | SIMULATIONS).values()), strict=False):
            best = method(problem.model, problem.factors, budget=options.budget, rng=seed)
            hits.append(best.low <= problem.truth(**best.x) <= best.high)
        print(f"{name:7} the 95 % interval covers {np.mean(hits):.1%} of {len(hits)} runs (target: 92 % or more)")


def failures(options):
    for name, method in METHODS.items():
        results = [
            method(lambda x: math.nan if x > 0.7 else -x, {"x": (0, 1)}, budget=options.budget, rng=seed)
            for seed in range(max(options.runs // 20, 1))
        ]
        failed, answers = max((best.table["status"] != "ok").mean() for best in results), [b.x["x"] for b in results]
        print(
            f"{name:7} NaN above 0.7: at most {failed:.0%} of the calls fail (target: under 35 %), "
            f"answers {min(answers):.5f} to {max(answers):.5f} (target: 0.67 to 0.7)"
        )


def tyre(options):
    path = Path(__file__).parents[2] / "shared" / "reference" / "tyre_tread.csv"
    if not path.exists():
        print(f"tyre tread: skipped, since {path} is missing")
        return
    goals = {
        "y1": optimize.Goal("max", worst=120, best=170),
        "y2": optimize.Goal("max", worst=1000, best=1300),
        "y3": optimize.Goal(500, worst=(400, 600)),
        "y4": optimize.Goal(67.5, worst=(60, 75)),
    }
    fits = [metamodel.fit(pd.read_csv(path), name, ["x1", "x2", "x3"], model="quadratic") for name in goals]
    print(f"tyre tread: desirability {optimize.on_metamodel(fits, goal=goals).mean:.4f} (target: 0.5833)")


def large_search(name):
    """Return the gap, the CPU seconds and this process's peak memory in bytes."""
    import resource

    problem = PROBLEMS["hartmann6"]
    best = METHODS[name](problem.model, problem.factors, budget=5000, rng=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return problem.gap(best.x), time.process_time(), peak


def memory(options):
    if sys.platform == "win32":
        print("memory: skipped, since Windows has no resource module")
        return
    for name in METHODS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            gap, seconds, peak = pool.submit(large_search, name).result()
        print(f"{name:7} 5,000 calls: {peak / 1e6:.0f} MB (target: 1,000 or less), {seconds:.0f} s, gap {gap:.4f}")


PARTS = {part.__name__: part for part in (tyre, failures, memory, coverage)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--budget", type=int, default=500)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", doe.StudyWarning)
    for part in arguments.parts:
        PARTS[part](arguments)
