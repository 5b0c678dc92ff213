"""How often validation passes, bands cover, spline tests reject and "auto" chooses well, in simulated studies.

python benchmarks/metamodels_rates.py [--trials 1000] [--only validation|flexible|bands|splines|auto]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import doe
import metamodel

Surface = Callable[[np.ndarray], np.ndarray]
NOISES = ("independent", "unequal", "common", "common, unequal", "common, smooth", "skewed", "unreplicated")


def simulate(surface: Surface, x: np.ndarray, noise: str, rng: np.random.Generator, *, sd: float = 1.0) -> pd.DataFrame:
    """Make 5 replications at each point. The noise's root mean square over the region is about `sd`."""
    points, replications = len(x), 1 if noise == "unreplicated" else 5
    errors = rng.normal(size=(points, replications))
    seeds = rng.choice(2**31, (1 if "common" in noise else points, replications), replace=False)
    if noise == "skewed":
        errors = rng.gamma(2, size=errors.shape) / 2**0.5 - 2**0.5
    elif noise == "common, smooth":
        waves = np.cos(x @ rng.normal(size=(x.shape[1], 30)) + rng.uniform(0, 2 * np.pi, 30)) / 15**0.5
        errors = 0.9**0.5 * waves @ rng.normal(size=(30, replications)) + 0.1**0.5 * errors
    elif "common" in noise:
        errors = 0.8**0.5 * rng.normal(size=replications) + 0.2**0.5 * errors
    if "unequal" in noise:
        errors *= 10 ** (x[:, :1] / 2) / 1.466
    table = pd.DataFrame(np.repeat(x, replications, axis=0), columns=list(doe.as_factors(x.shape[1])))
    y = surface(x)[:, None] + sd * errors
    return table.assign(y=y.ravel(), seed=np.broadcast_to(seeds, errors.shape).ravel())


def hypercube(points: int, factors: int, rng: np.random.Generator) -> np.ndarray:
    return 2 * (rng.random((points, factors)).argsort(axis=0) + rng.random((points, factors))) / points - 1


def plane(x: np.ndarray) -> np.ndarray:
    return 10 + 20 * x[:, 0] - 3 * x[:, 1]


def curved(x: np.ndarray) -> np.ndarray:
    return plane(x) + 3 * x[:, 1] ** 2


def wavy(x: np.ndarray) -> np.ndarray:
    return 4 * np.sin(3 * x[:, 0]) + 3 * x[:, 1] ** 2 + 2 * x[:, 0] * x[:, 1]


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{100 * c:.1f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def validation(trials: int, rng: np.random.Generator) -> None:
    header(
        "Design",
        "Noise",
        "Studies",
        "Correct plane passes, % (≥ 90)",
        "Curved fails, % (≥ 95)",
        f"Cross-validated, {-(-trials // 5)} studies: passes",
        "fails",
    )
    corners = doe.full_factorial(3).coded.to_numpy(dtype=float)
    for name, design in (("2³", lambda: corners), ("20-point hypercube", lambda: hypercube(20, 2, rng))):
        for noise in NOISES:
            # The cases that the targets name get all the trials.
            studies = trials if noise in NOISES[:3] else -(-trials // 5)
            crossed = 0 if name == "2³" else -(-trials // 5)
            counts = np.zeros((2, 2))
            for study in range(studies):
                x = design()
                fresh = hypercube(30 if noise == "unreplicated" else 10, x.shape[1], rng)
                for case, surface in enumerate((plane, curved)):
                    fit = metamodel.fit(simulate(surface, x, noise, rng), "y", x.shape[1])
                    counts[0, case] += metamodel.validate(fit, simulate(surface, fresh, noise, rng)).valid != case
                    if study < crossed:
                        counts[1, case] += metamodel.cross_validate(fit).valid != case
            row(name, noise, studies, *counts[0] / studies, *(counts[1] / crossed if crossed else "––"))


def flexible(trials: int, rng: np.random.Generator) -> None:
    header("Noise", "Kriging passes, %", "Spline passes, %", "Spline without a needed interaction fails, %")
    for noise in NOISES:
        counts = np.zeros(3)
        for _ in range(trials):
            runs, fresh = (simulate(wavy, hypercube(size, 2, rng), noise, rng) for size in (40, 15))
            for place, model in enumerate(("kriging", "spline")):
                counts[place] += metamodel.validate(metamodel.fit(runs, "y", 2, model), fresh).valid
            twisted = [table.assign(y=table["y"] + 4 * table["A"] * table["B"]) for table in (runs, fresh)]
            additive = metamodel.fit(twisted[0], "y", 2, "spline", interactions=False)
            counts[2] += not metamodel.validate(additive, twisted[1]).valid
        row(noise, *counts / trials)


def bands(trials: int, rng: np.random.Generator) -> None:
    models = ("kriging", "spline", "rbf")
    header("Noise", *(f"{model}: 95 % confidence / prediction bands cover, %" for model in models))
    for noise in (*NOISES, "none"):
        covered, sd = np.zeros((3, 2)), float(noise != "none")
        for _ in range(trials):
            runs, x = simulate(wavy, hypercube(40, 2, rng), noise, rng, sd=sd), hypercube(50, 2, rng)
            # Each new run has a seed of its own, so whatever the points shared is now noise like any other.
            apart = {"common": "independent", "common, smooth": "independent", "common, unequal": "unequal"}
            new = simulate(wavy, x, apart.get(noise, noise), rng, sd=sd).drop_duplicates("A")
            for place, model in enumerate(models):
                fit = metamodel.fit(runs, "y", 2, model)
                for column, (kind, truth) in enumerate((("confidence", wavy(x)), ("prediction", new["y"]))):
                    band = fit.interval(new, kind=kind)
                    covered[place, column] += np.mean((band["low"] <= truth) & (truth <= band["high"]))
        row(noise, *(f"{100 * one:.1f} / {100 * other:.1f}" for one, other in covered / trials))


def splines(trials: int, rng: np.random.Generator) -> None:
    header("Noise", "F test rejects an idle factor, % (≤ 7)", "finds an active one, %")
    for noise in NOISES:
        tables = (simulate(wavy, hypercube(60, 3, rng), noise, rng) for _ in range(trials))
        p = np.array([metamodel.fit(table, "y", 3, "spline").anova["p"][["C", "B"]] for table in tables])
        row(noise, *np.mean(p < 0.05, axis=0))


def auto(trials: int, rng: np.random.Generator) -> None:
    header("Truth", "Noise", "Chosen, %")
    for name, surface in (("plane", plane), ("quadratic", curved), ("wavy", wavy)):
        for noise in ("independent", "common, smooth", "unreplicated"):
            tables = (simulate(surface, hypercube(40, 3, rng), noise, rng) for _ in range(trials))
            chosen = Counter(metamodel.fit(table, "y", 3, "auto").model for table in tables)
            row(name, noise, ", ".join(f"{model} {100 * n / trials:.0f}" for model, n in chosen.most_common()))


if __name__ == "__main__":
    # Each study with the share of the trials that it runs.
    studies = {validation: 1, flexible: 0.05, bands: 0.05, splines: 0.3, auto: 0.03}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--only", choices=[study.__name__ for study in studies])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", doe.StudyWarning)
    for study, share in studies.items():
        if arguments.only in (None, study.__name__):
            study(max(round(arguments.trials * share), 1), np.random.default_rng(1))
