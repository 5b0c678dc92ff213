"""Coverage of 95 % intervals and error rates of F tests, under each kind of noise, beside ordinary least squares.

Run: python benchmarks/regression_rates.py [--studies 1000] [--design NAME] [--noise NAME]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import doe
import metamodel

REPLICATIONS = 5
COVERAGE, MOST_REJECTED = (93, 97), 7
DESIGNS = {
    "2^3": (lambda: doe.full_factorial(3), "linear"),
    "composite": (lambda: doe.central_composite(2, center=1), "quadratic"),
    "hypercube": (lambda: doe.latin_hypercube(3, runs=30, rng=0), "interactions"),
}


def independent(x, rng):
    return rng.normal(size=(len(x), REPLICATIONS))


def tenfold(x, rng):
    return 10 ** ((x[:, :1] - x[:, 0].min()) / np.ptp(x[:, 0])) * independent(x, rng)


def one_loud_point(x, rng):
    return np.where(np.arange(len(x)) == 0, 10, 1)[:, None] * independent(x, rng)


def common(x, rng):
    return 2 * rng.normal(size=REPLICATIONS) + independent(x, rng)


def common_slopes(x, rng):
    """Each seed tilts the surface too, as in a queue whose load is a factor."""
    return (3 + x[:, :1] + x[:, 1:2]) * rng.normal(size=REPLICATIONS) + 0.3 * independent(x, rng)


def almost_all_common(x, rng):
    return rng.normal(size=REPLICATIONS) + 1e-6 * independent(x, rng)


# The noise, whether the points share their seeds, and the share of runs that fail.
NOISES = {
    "independent": (independent, False, 0),
    "tenfold": (tenfold, False, 0),
    "common": (common, True, 0),
    "tenfold, no seed column": (tenfold, None, 0),
    "one loud point": (one_loud_point, False, 0),
    "common, unused": (independent, True, 0),
    "common slopes": (common_slopes, True, 0),
    "almost all common": (almost_all_common, True, 0),
    "tenfold, 10 % failed": (tenfold, False, 0.1),
    "common, 10 % failed": (common, True, 0.1),
    "slopes, 10 % failed": (common_slopes, True, 0.1),
    "almost all, 10 % failed": (almost_all_common, True, 0.1),
}


def study(design, noise, shared, failed, rng):
    """Return the runs of a model in which no factor has any effect."""
    points = len(design.coded)
    table = design.table.iloc[np.arange(points).repeat(REPLICATIONS)].reset_index(drop=True)
    table["y"] = noise(np.asarray(design.coded), rng).ravel()
    if shared is not None:
        table["seed"] = np.tile(np.arange(REPLICATIONS), points) if shared else np.arange(len(table))
    return table[rng.random(len(table)) >= failed]


def rates(design, model, noise, studies):
    rng, found = np.random.default_rng(2024), {"auto": [], "ordinary": []}
    for index in range(studies):
        table = study(design, *noise, rng)
        # A fifth of the studies is enough to show where ordinary least squares goes wrong.
        for method, rows in list(found.items())[: 1 if index % 5 else 2]:
            fit = metamodel.fit(table, "y", design.factors, model, method=method)
            rows.append([fit.f.p < 0.05, fit.lack_of_fit.p < 0.05, *(fit.coefficients["p"] >= 0.05)])
    return [100 * np.mean(rows, axis=0) for rows in found.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--design", action="append", choices=DESIGNS)
    parser.add_argument("--noise", action="append", choices=NOISES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", doe.StudyWarning)
    rows = {}
    for name in options.design or DESIGNS:
        build, model = DESIGNS[name]
        for kind in options.noise or NOISES:
            ours, ordinary = rates(build(), model, NOISES[kind], options.studies)
            rows[name, kind] = {
                "cover": ours[2:].mean(),
                "least": ours[2:].min(),
                "most": ours[2:].max(),
                "F": ours[0],
                "lack of fit": ours[1],
                "met": COVERAGE[0] <= ours[2:].mean() <= COVERAGE[1] and ours[0] <= MOST_REJECTED,
                "OLS least": ordinary[2:].min(),
                "OLS most": ordinary[2:].max(),
                "OLS F": ordinary[0],
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{options.studies:,} studies of {REPLICATIONS} replications each; all figures in %.")
    print(f"Targets: coefficients covered {COVERAGE[0]} to {COVERAGE[1]}, null F test rejects at most {MOST_REJECTED}.")
    print(f"The standard error of one rate is {100 * np.sqrt(0.05 * 0.95 / options.studies):.1f}.")
    print(table.round(1).to_string())
    return int(not table["met"].all())


if __name__ == "__main__":
    sys.exit(main())
