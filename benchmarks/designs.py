"""Speed and quality of fractions and Latin hypercubes, beside their targets. Needs the `benchmark` extra."""

import argparse
import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from smt.sampling_methods import LHS

import doe

CATALOGUE = Path(__file__).parents[2] / "shared" / "reference" / "min_aberration.csv"


def report(text, met):
    print(f"{'met   ' if met else 'MISSED'} {text}", flush=True)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def in_fresh_process(statement):
    """Return the seconds of one statement after `import doe`, and the process's peak memory in MB."""
    code = f"""
import json, sys, time, doe
start = time.perf_counter()
{statement}
seconds = time.perf_counter() - start
try:
    from resource import RUSAGE_SELF, getrusage
    peak = getrusage(RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
except ImportError:
    peak = float("nan")
print(json.dumps([seconds, peak]))
"""
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def fractions():
    for name, statement in {
        "17 factors at resolution V": "assert len(doe.fractional_factorial(17, resolution=5)) == 256",
        "Resolution and aliases of 60 factors in 128 runs": (
            "design = doe.fractional_factorial(60, runs=128); design.resolution; design.aliases()"
        ),
    }.items():
        seconds, _ = in_fresh_process(statement)
        report(f"{name}, first call: {seconds:.3f} s (target: under 1 s)", seconds < 1)
    if not CATALOGUE.exists():
        print(f"Skipped the catalogue of minimum aberration, which is not at {CATALOGUE}.")
        return
    with CATALOGUE.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    slowest, differing = 0.0, []
    for row in rows:
        design, seconds = timed(doe.fractional_factorial, int(row["factors"]), runs=int(row["runs"]))
        slowest = max(slowest, seconds)
        lengths = [length for length in (3, 4, 5) if row[f"A{length}"] and (length < 5 or row["runs"] != "128")]
        if any(design.word_lengths[length] != float(row[f"A{length}"]) for length in lengths):
            differing.append(f"{row['factors']} in {row['runs']}")
    report(f"Catalogue: {len(rows) - len(differing)} of {len(rows)} rows equal (A5 not at 128 runs)", not differing)
    report(f"Slowest of them: {slowest:.3f} s (target: under 1 s)", slowest < 1)


def quality(points):
    return pdist(points).min(), np.abs(np.corrcoef(points.T) - np.eye(points.shape[1])).max()


def hypercubes(seeds):
    doe.latin_hypercube(2, runs=5, rng=0)
    for runs, size in ((30, 5), (100, 10), (200, 8)):
        ours, theirs = [], []
        for seed in range(seeds):
            design, seconds = timed(doe.latin_hypercube, size, runs=runs, rng=seed)
            ours.append((*quality((design.coded.to_numpy() + 1) / 2), seconds))
            points, seconds = timed(LHS(xlimits=np.tile([0.0, 1.0], (size, 1)), criterion="ese", seed=seed), runs)
            theirs.append((*quality(points), seconds))
        (distance, _, seconds), (smt_distance, _, smt_seconds) = np.median(ours, axis=0), np.median(theirs, axis=0)
        correlation, ratio = np.max(ours, axis=0)[1], smt_seconds / seconds
        report(
            f"Latin hypercube {runs} × {size}: smallest distance {distance:.3f} (SMT {smt_distance:.3f}), largest "
            f"correlation {correlation:.3f} (target 0.05), {seconds:.3f} s, {ratio:.0f} times SMT's speed (target 5)",
            distance >= smt_distance and correlation <= 0.05 and ratio >= 5,
        )


def large_hypercube():
    seconds, peak = in_fresh_process("doe.latin_hypercube(20, runs=10_000, rng=0)")
    report(
        f"Latin hypercube 10,000 × 20: {seconds:.1f} s, {peak:.0f} MB (target: 30 s, 1 GB)",
        seconds < 30 and not peak > 1000,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and no large hypercube")
    quick = parser.parse_args().quick
    fractions()
    hypercubes(1 if quick else 5)
    if not quick:
        large_hypercube()
