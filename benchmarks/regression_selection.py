"""How often `metamodel.select` finds the active terms of small screening designs, beside forward selection.

Run: python benchmarks/regression_selection.py [--studies 200]
Active coefficients are 2 to 4 noise standard deviations in size, with random signs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import doe
import metamodel


def conference(prime):
    """Paley's conference matrix, for a prime that leaves 3 when divided by 4."""
    residues = {number**2 % prime for number in range(1, prime)}
    signs = np.array([0] + [1 if number in residues else -1 for number in range(1, prime)])
    core = signs[np.subtract.outer(range(prime), range(prime))]
    return np.block([[np.zeros((1, 1)), np.ones((1, prime))], [-np.ones((prime, 1)), core]])


def plackett_burman(prime):
    return (conference(prime) + np.eye(prime + 1))[:, 1:]


def definitive(prime, factors):
    half = conference(prime)[:, :factors]
    return np.vstack([half, -half, np.zeros(factors)])


def supersaturated(prime):
    """Lin's half of a Plackett-Burman design."""
    whole = plackett_burman(prime)
    return whole[whole[:, 0] > 0, 1:]


# The design, its candidate terms, and how many main effects and second-order terms are active.
CASES = {
    "supersaturated 12 × 22, none active": (supersaturated(23), "linear", 0, 0),
    "supersaturated 12 × 22": (supersaturated(23), "linear", 3, 0),
    "supersaturated 24 × 46": (supersaturated(47), "linear", 5, 0),
    "definitive 17 × 6, none active": (definitive(7, 6), "quadratic", 0, 0),
    "definitive 17 × 6": (definitive(7, 6), "quadratic", 3, 2),
    "definitive 17 × 8": (definitive(7, 8), "quadratic", 3, 2),
    "definitive 25 × 10": (definitive(11, 10), "quadratic", 5, 3),
    "Plackett-Burman 12 × 11": (plackett_burman(11), "interactions", 3, 1),
    "Plackett-Burman 20 × 19": (plackett_burman(19), "interactions", 4, 2),
}


def forward(columns, y):
    """Add the best term while it is significant at 5 %, as stepwise regression does."""
    chosen, rest, y = [], columns - columns.mean(), y - y.mean()
    for df in range(len(y) - 2, 1, -1):
        gains = (y @ rest) ** 2 / ((rest**2).sum() + 1e-9)
        best = gains.idxmax()
        if stats.f.sf(gains[best] * df / (y @ y - gains[best]), 1, df) > 0.05:
            break
        chosen.append(best)
        axis = rest[best].to_numpy() / np.linalg.norm(rest[best])
        rest, y = rest - np.outer(axis, axis @ rest), y - axis * (axis @ y)
    return chosen


def score(found, true):
    found = set(found)
    return [100 * len(found & true) / len(true) if true else np.nan, len(found - true), 100 * (found == true)]


def study(matrix, model, mains, seconds, rng):
    factors = doe.as_factors(matrix.shape[1])
    table, names = pd.DataFrame(matrix, columns=list(factors)), list(factors)
    terms = {term.label(names): term for term in doe.model_terms(factors, model)}
    place = {name: index for index, name in enumerate(names)}
    columns = pd.DataFrame(
        {label: np.prod([matrix[:, place[n]] ** p for n, p in term.powers], axis=0) for label, term in terms.items()}
    )
    active = rng.choice(names, mains, replace=False).tolist()
    children = [label for label, term in terms.items() if term.degree == 2 and set(dict(term.powers)) <= set(active)]
    active += rng.choice(children, seconds, replace=False).tolist()
    sizes = rng.uniform(2, 4, len(active)) * rng.choice([-1, 1], len(active))
    y = columns[active].to_numpy() @ sizes + rng.normal(size=len(table))
    found = metamodel.select(table.assign(y=y), "y", factors).active
    return score(found, set(active)) + score(forward(columns, y), set(active))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    studies = parser.parse_args().studies
    warnings.simplefilter("ignore", doe.StudyWarning)
    rng = np.random.default_rng(2024)
    rows = {name: np.mean([study(*case, rng) for _ in range(studies)], axis=0) for name, case in CASES.items()}
    columns = pd.MultiIndex.from_product([["select", "forward"], ["found %", "false terms", "exact %"]])
    print(f"{studies} studies each. No target is set.")
    print(pd.DataFrame(rows, index=columns).T.round(2).to_string(na_rep="–"))


if __name__ == "__main__":
    main()
