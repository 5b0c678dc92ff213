"""Measure sim.steady_state and sim.run_until against their targets, and on further cases without one.

The cases are in steady_state_cases.py, and docs/output-analysis.md describes them.
"""

import argparse
import time

import numpy as np
from steady_state_cases import FURTHER, REPLICATED, SINGLE, crowded_simulation, waits

import sim

STABLE = {"not stationary": ("<=", 1)}
ANSWERED = STABLE | {"stationary": (">=", 90), "covered": (">=", 93)}
TARGETS = {
    "A, n = 2,000": STABLE | {"missed, of all": ("<=", 10)},
    "A, n = 5,000": STABLE | {"missed, of all": ("<=", 10)},
    "A, n = 20,000": ANSWERED | {"covered": (">=", 91), "half-width": ("<=", 50)},
    "A, n = 200,000": ANSWERED | {"half-width": ("<=", 11.5)},
    "B": ANSWERED,
    "C": ANSWERED,
    **{name: {"stationary": ("<=", 3)} for name in SINGLE if name.startswith("D")},
    **{name: STABLE | {"covered, of all": (">=", 92)} for name in REPLICATED if name.startswith("30")},
    **{name: {"not stationary": (">=", 98)} for name in REPLICATED if name.startswith("100")},
}


def shares(results, truth):
    """Per cent of the trials; `covered` is of those with an interval, and `half-width` is of the true mean."""
    found = {name: np.mean([one.verdict == name for one in results]) for name in ("stationary", "not stationary")}
    answered = [one for one in results if one.verdict == "stationary"]
    if truth is not None and answered:
        covered = np.mean([one.low <= truth <= one.high for one in answered])
        found["covered"] = covered
        found["covered, of all"] = covered * found["stationary"]
        found["missed, of all"] = (1 - covered) * found["stationary"]
        if truth:
            found["half-width"] = np.mean([one.half_width for one in answered]) / truth
    return {name: 100 * share for name, share in found.items()}


def report(case, figures, targets):
    parts = []
    for name, value in figures.items():
        if name in targets:
            sign, limit = targets[name]
            met = value <= limit if sign == "<=" else value >= limit
            parts.append(f"{name} {value:,.1f} [{sign} {limit:,}: {'met' if met else 'MISSED'}]")
        elif "of all" not in name:
            parts.append(f"{name} {value:,.1f}")
    print(f"{case:32}", "; ".join(parts), flush=True)


def sequential(trials, rng):
    runs = [sim.run_until(crowded_simulation(rng), relative_precision=0.05) for _ in range(trials)]
    figures = {"time units": np.mean([run.length for run in runs]), **shares(runs, 1)}
    report("B, sequentially to ±5 %", figures, {"time units": ("<=", 30_000), "covered, of all": (">=", 92)})


def quantiles(trials, rng):
    for load, length in ((0.5, 5000), (0.9, 50_000)):
        tables = [sim.steady_state(waits(rng, length, load), quantiles=[0.75, 0.95]).quantiles for _ in range(trials)]
        for probability in (0.75, 0.95):
            truth = np.log(load / (1 - probability)) / (1 - load)
            low, high = np.array([table.loc[probability, ["low", "high"]] for table in tables]).T
            given = ~np.isnan(low)
            figures = {"given": 100 * given.mean(), "covered": 100 * np.mean(((low <= truth) & (truth <= high))[given])}
            report(f"{probability:.0%} quantile at load {load}", figures, {})


def speed(rng):
    series = waits(rng, 10_000_000)
    for name, x in (("one series", series), ("1,000 replications", series.reshape(1000, -1))):
        start = time.perf_counter()
        sim.steady_state(x)
        report(f"10 million values, {name}", {"ms": 1000 * (time.perf_counter() - start)}, {"ms": ("<=", 2000)})


def main():
    parts = {"single": SINGLE, "replicated": REPLICATED, "further": FURTHER}
    names = [*parts, "sequential", "quantiles", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    print(f"{options.trials:,} trials each; figures are in per cent unless named otherwise, targets in brackets")
    for part in options.only:
        rng = np.random.default_rng([options.seed, names.index(part)])
        for case, (process, truth) in parts.get(part, {}).items():
            results = [sim.steady_state(process(rng)) for _ in range(options.trials)]
            report(case, shares(results, truth), TARGETS.get(case, {}))
        if part == "speed":
            speed(rng)
        elif part not in parts:
            {"sequential": sequential, "quantiles": quantiles}[part](options.trials, rng)


if __name__ == "__main__":
    main()
