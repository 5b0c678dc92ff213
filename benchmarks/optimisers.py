"""The true gap, coverage and own time of `rsm` and `search`, beside plain Optuna with TPE and CMA-ES.

Every method gets 500 model calls. Optuna recommends its best trial. The whole run takes about an hour on one core;
shorten it with --seeds, --problems and --methods.
"""

import argparse
import time
import warnings
from functools import partial, wraps

import numpy as np
import optuna
from optimisers_problems import FUNCTIONS, PROBLEMS, SIMULATIONS

import doe
import optimize

BUDGET = 500
TARGETS = {
    "rsm": dict(zip(FUNCTIONS, (0.02, 0.08, 0.02, 0.6), strict=True)),
    "search": dict(zip(FUNCTIONS, (0.08, 0.08, 0.05, 0.12), strict=True)),
}


def plain_optuna(sampler, model, factors, seed):
    seeds = np.random.default_rng(seed)

    def objective(trial):
        setting = {
            name: (trial.suggest_int if isinstance(f, doe.Integer) else trial.suggest_float)(name, f.low, f.high)
            for name, f in factors.items()
        }
        return model(**setting, seed=int(seeds.integers(2**31)))

    study = optuna.create_study(sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=BUDGET)
    return study.best_params, None


def ours(name, model, factors, seed, **options):
    best = getattr(optimize, name)(model, factors, budget=BUDGET, rng=seed, **options)
    return best.x, (best.low, best.high)


METHODS = {
    "tpe": partial(plain_optuna, optuna.samplers.TPESampler),
    "cmaes": partial(plain_optuna, optuna.samplers.CmaEsSampler),
    "rsm": partial(ours, "rsm"),
    "search": partial(ours, "search"),
    "search-cmaes": partial(ours, "search", sampler="cmaes"),
}


def attempt(method, problem, seed):
    """Return the true gap, the CPU seconds spent outside the model, and whether the interval holds the truth."""
    in_model = 0.0

    @wraps(problem.model)
    def timed(**arguments):
        nonlocal in_model
        start = time.process_time()
        value = problem.model(**arguments)
        in_model += time.process_time() - start
        return value

    start = time.process_time()
    setting, interval = METHODS[method](timed, problem.factors, seed)
    seconds = time.process_time() - start - in_model
    covered = bool(setting) and interval[0] <= problem.truth(**setting) <= interval[1] if interval else np.nan
    return problem.gap(setting), seconds, covered


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=[*FUNCTIONS, *SIMULATIONS])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["tpe", "cmaes", "rsm", "search"])
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", doe.StudyWarning)
    print("problem      method        median gap  target  90th centile  own seconds  target  covered")
    for name in options.problems:
        plain_gap = plain_seconds = np.nan
        for method in options.methods:
            gaps, seconds, covered = np.array([attempt(method, PROBLEMS[name], s) for s in range(options.seeds)]).T
            gap, own = np.median(gaps), np.median(seconds)
            if method == "tpe":
                plain_gap, plain_seconds = gap, own
            target = TARGETS[method].get(name, plain_gap) if method in TARGETS else np.nan
            limit = {"rsm": 2, "search": 2 * plain_seconds}.get(method, np.nan)
            figures = f"{gap:10.4f} {target:7.3f} {np.quantile(gaps, 0.9):13.4f} {own:12.2f} {limit:7.2f}"
            print(
                f"{name:12} {method:13} {figures} {covered.mean():8.0%}".replace("nan%", "   -").replace("nan", "  -"),
                flush=True,
            )


if __name__ == "__main__":
    main()
