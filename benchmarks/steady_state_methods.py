"""Print the Markdown table that compares the named warm-up rules and intervals with the default."""

import argparse
from collections import defaultdict
from contextlib import suppress
from functools import partial

import numpy as np
from steady_state_cases import REPLICATED, SINGLE

import sim
from sim import intervals, warmup

CASES = {
    name: case
    for name, case in (SINGLE | REPLICATED).items()
    if name not in ("A, n = 2,000", "A, n = 5,000", "100 × load 2")
}
# What a user who knows the model would give the two rules that do not look at the data, in values.
RELAXATION_TIMES = {"A, n = 20,000": 342, "A, n = 200,000": 342, "B": 100, "C": 100, "30 × B": 100, "30 × load 0.8": 72}
RULES = [name for name in warmup.__all__ if name not in ("welch_curve", "tocher", "relaxation")]
INTERVALS = [name for name in intervals.__all__ if name != "Interval"]


def after(cut, x):
    """Every rule is followed by the usual interval: 20 batch means, or the means of the replications."""
    if x.ndim == 2:
        return intervals.replication_deletion(x, warmup=cut)
    return intervals.batch_means(x, warmup=cut, size=(len(x) - (cut or 0)) // 20)


def methods(case, x):
    """Yield each method that applies, as a function that gives an interval or raises ValueError."""
    yield "**default**", partial(sim.steady_state, x)
    for name in RULES:
        if x.ndim == 2 or name != "distribution":
            yield f"`warmup.{name}`", partial(after, getattr(warmup, name)(x), x)
    if case in RELAXATION_TIMES:
        for name in ("tocher", "relaxation"):
            yield f"`warmup.{name}`", partial(after, getattr(warmup, name)(RELAXATION_TIMES[case]), x)
    cut = warmup.mser(x)
    for name in INTERVALS:
        if (name == "replication_deletion") == (x.ndim == 2):
            yield f"`intervals.{name}`", partial(getattr(intervals, name), x, warmup=cut)


def column(case, trials, rng):
    process, truth = CASES[case]
    trials = max(trials // 4, 1) if case.startswith("100 ×") else trials
    given, covered = defaultdict(int), defaultdict(int)
    for _ in range(trials):
        for name, method in methods(case, process(rng)):
            given[name] += 0
            with suppress(ValueError):
                result = method()
                given[name] += not np.isnan(result.mean)
                covered[name] += truth is not None and result.low <= truth <= result.high

    def cell(name):
        share = f"{100 * given[name] / trials:.0f}"
        if truth is None:
            return share
        return f"{100 * covered[name] / given[name]:.0f}" + f" ({share})" * (share != "100") if given[name] else "none"

    return {name: cell(name) for name in given}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="a quarter as many for 100 replications")
    parser.add_argument("--seed", type=int, default=2024)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    columns = {
        case: column(case, options.trials, rng) for case in sorted(CASES, key=lambda name: CASES[name][1] is None)
    }
    rows = [
        "**default**",
        *(f"`warmup.{name}`" for name in sorted([*RULES, "tocher", "relaxation"])),
        *(f"`intervals.{name}`" for name in INTERVALS),
    ]
    print("| Method |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for row in rows:
        print(f"| {row} |", " | ".join(cells.get(row, "–") for cells in columns.values()), "|")


if __name__ == "__main__":
    main()
