"""How often `sim.fit_distributions` rejects the family that the data came from. The target is 5 %."""

import argparse
import warnings

import numpy as np
from scipy import stats

import doe
import sim

# The family, its true distribution, and the step to which the values are rounded.
CASES = [
    ("exponential", stats.expon(0, 2), None),
    ("exponential", stats.expon(0, 2), 1),
    ("shifted_exponential", stats.expon(3, 2), None),
    ("gamma", stats.gamma(0.7), None),
    ("gamma", stats.gamma(2), 0.5),
    ("weibull", stats.weibull_min(2), None),
    ("lognormal", stats.lognorm(1), None),
    ("lognormal", stats.lognorm(0.5, scale=4), 1),
    ("normal", stats.norm(), None),
    ("uniform", stats.uniform(), None),
    ("pareto", stats.pareto(2), None),
    ("beta", stats.beta(2, 5), None),
    ("poisson", stats.poisson(3), None),
    ("geometric", stats.geom(0.3), None),
    ("binomial", stats.binom(10, 0.7), None),
    ("negative_binomial", stats.nbinom(2, 0.2), None),
    ("discrete_uniform", stats.randint(1, 7), None),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 samples per case instead of 1,000")
    samples = 200 if parser.parse_args().quick else 1000
    warnings.simplefilter("ignore", doe.StudyWarning)
    rng = np.random.default_rng(1)
    print(f"{samples} samples of 100 values per case; target 5 % ± {196 * (0.05 * 0.95 / samples) ** 0.5:.1f}")
    for family, truth, step in CASES:
        data = truth.rvs((samples, 100), random_state=rng)
        data = (data / step).round() * step if step else data
        fits = (sim.fit_distributions(x, families=[family], resamples=39, rng=rng) for x in data)
        rate = np.mean([fit.table["rejected"].item() for fit in fits])
        print(f"  {family + (f', rounded to {step}' if step else ''):30} {rate:5.1%}")
