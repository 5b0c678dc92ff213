"""Error rates and calls of screening, selection and calibration, on problems whose answers are known.

The noise is independent between settings, also under common random numbers, which is the hard case.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd

import doe
import optimize


def noise_source(seed, values):
    return np.random.default_rng([seed, zlib.crc32(np.asarray(values, dtype=float).tobytes())])


def linear_model(effects, noise, interactions=()):
    """Return a model on 0 to 1 whose main effects are `effects`. `noise` maps a generator and the mean to an error."""

    def model(seed, **setting):
        x = np.fromiter(setting.values(), float) - 0.5
        mean = effects @ x + sum(size * x[first] * x[second] for first, second, size in interactions)
        return mean + noise(noise_source(seed, x), mean)

    return model


NOISES = {
    "normal": lambda rng, mean: rng.normal(),
    "uneven": lambda rng, mean: rng.normal() * np.exp(mean / 15),
    "skewed": lambda rng, mean: rng.exponential() - 1,
    "failing": lambda rng, mean: np.nan if rng.random() < 0.1 else rng.normal(),
    "none": lambda rng, mean: 0,
}
# Name, factors, effects that must be found, effects that must not, noise, interactions. The threshold is 2.
SCREENINGS = [
    ("1,000 factors, ten effects from 5 to 20", 1000, np.linspace(5, 20, 10), [], "normal", 0),
    ("The same without noise", 1000, np.linspace(5, 20, 10), [], "none", 0),
    ("200 factors, five effects of 4, five of 2", 200, [4] * 5, [2] * 5, "normal", 0),
    ("The same, noise sd from 0.4 to 2.7", 200, [4] * 5, [2] * 5, "uneven", 0),
    ("The same, exponential noise", 200, [4] * 5, [2] * 5, "skewed", 0),
    ("The same, 10 % of the runs fail", 200, [4] * 5, [2] * 5, "failing", 0),
    ("The same, ten interactions of 8", 200, [4] * 5, [2] * 5, "normal", 10),
    ("200 factors, five of 6, the others 0 to 0.3", 200, [6] * 5, np.linspace(0, 0.3, 195), "normal", 0),
    ("100 factors, 15 effects of 8", 100, [8] * 15, [], "normal", 0),
]


def screen(method, case, trial):
    _, count, large, small, noise, pairs = case
    rng = np.random.default_rng([1, trial])
    places, signs = rng.permutation(count), rng.choice([-1, 1], count)
    effects = np.zeros(count)
    effects[places[: len(large) + len(small)]] = [*large, *small]
    interactions = [(*rng.choice(places[:20], 2, replace=False), 8 * rng.choice([-1, 1])) for _ in range(pairs)]
    names = np.array([f"x{place}" for place in range(count)], dtype=object)
    options = {"signs": dict(zip(names, signs, strict=True))} if method is optimize.sequential_bifurcation else {}
    model = linear_model(effects * signs, NOISES[noise], interactions)
    result = method(model, dict.fromkeys(names, (0, 1)), threshold=2, rng=trial, **options)
    called = np.isin(names, result.important)
    table = result.table.assign(true=effects * signs)[called]
    return {
        "all": called[effects > 2].all(),
        "power": called[effects > 2].mean(),
        "alarm": called[effects == 2].mean() if 2 in small else np.nan,
        "others": called[effects < 2].sum(),
        "covered": ((table["low"] - 1e-9 <= table["true"]) & (table["true"] <= table["high"] + 1e-9))[
            table["true"].abs() > 2
        ].mean(),
        "calls": result.evaluations,
    }


def percent(share):
    return "–" if np.isnan(share) else f"{100 * share:.1f}"


def screening(trials):
    for method in (optimize.sequential_bifurcation, optimize.group_screening):
        print(f"\n`{method.__name__}`, threshold 2. Target for the first row: all found in 95 %, under 1,000 calls.\n")
        print("| Case | All found, % | Each found, % (≥ 95) | Effect of 2 called important, % (≤ 5) ", end="")
        print("| Smaller ones called, per trial | Interval covers, % | Calls: median | most |\n" + "|---" * 8 + "|")
        for case in SCREENINGS:
            runs = pd.DataFrame([screen(method, case, trial) for trial in range(trials)]).astype(float)
            mean = runs.mean()
            cells = [*map(percent, mean[["all", "power", "alarm"]]), f"{mean['others']:.2f}", percent(mean["covered"])]
            print(f"| {case[0]} | {' | '.join(cells)} | {runs['calls'].median():.0f} | {runs['calls'].max():.0f} |")


# Name, factors, noise, and the mean on −1 to 1 with the number of factors in it. The largest effect is 10.
FRACTIONS = [
    ("7 factors, effects 10, 4 and 1", 7, "normal", lambda x: 5 * x[0] + 2 * x[1] + x[2] / 2, 3),
    ("7 factors, one only curved, by 1", 7, "normal", lambda x: 5 * x[0] + 2 * x[1] + x[2] ** 2, 3),
    ("The same, exponential noise", 7, "skewed", lambda x: 5 * x[0] + 2 * x[1] + x[2] ** 2, 3),
    ("The same, 10 % of the runs fail", 7, "failing", lambda x: 5 * x[0] + 2 * x[1] + x[2] ** 2, 3),
    ("The same without noise", 7, "none", lambda x: 5 * x[0] + 2 * x[1] + x[2] ** 2, 3),
    ("8 factors, one only in an interaction", 8, "normal", lambda x: 5 * x[0] + 2 * x[1:4].sum() + x[0] * x[4], 5),
    ("15 factors, noise sd from 0.6 to 1.9", 15, "uneven", lambda x: 5 * x[0] + 2 * x[1] + 2 * x[2] ** 2, 3),
    ("30 factors, five active", 30, "normal", lambda x: 5 * x[0] + x[1:4].sum() + 2 * x[4] ** 2 + x[0] * x[1], 5),
]


def screen_by_fraction(case, trial):
    _, count, noise, function, active = case
    order = np.random.default_rng([3, trial]).permutation(count)

    def model(seed, **setting):
        x = np.fromiter(setting.values(), float)[order]
        return function(x) + NOISES[noise](noise_source(seed, x), function(x))

    result = optimize.factorial_screening(model, count, rng=trial)
    kept = result.table["kept"].to_numpy()[order]
    return kept[:active].all(), kept[active:].mean(), result.evaluations


def fraction(trials):
    print("\n`factorial_screening` with its defaults, so that the threshold is about 0.5. The noise has sd 1.\n")
    print("| Case | All active factors kept, % (≥ 95) | Idle factors kept, % | Mean calls |\n" + "|---" * 4 + "|")
    for case in FRACTIONS:
        found, idle, calls = np.mean([screen_by_fraction(case, trial) for trial in range(trials)], axis=0)
        print(f"| {case[0]} | {percent(found)} | {percent(idle)} | {calls:.0f} |")


# Name, standard deviations, noise. The first system leads all others by exactly the indifference of 0.5.
SELECTIONS = [
    ("2 systems", [1, 1], "normal"),
    ("10 systems", [1] * 10, "normal"),
    ("10 systems, sd from 2 (the best) to 0.3", np.linspace(2, 0.3, 10), "normal"),
    ("10 systems, exponential noise", [1] * 10, "skewed"),
    ("10 systems, 10 % of the runs fail", [1] * 10, "failing"),
]


def select(spreads, noise, trial):
    def model(system, seed):
        return 0.5 * (system > 0) + spreads[system] * NOISES[noise](noise_source(seed, [system]), 0)

    systems = [{"system": system} for system in range(len(spreads))]
    result = optimize.select_best(model, systems, indifference=0.5, rng=trial)
    return result.best == 0, result.low <= 0.5 * (result.best > 0) <= result.high, result.evaluations


def selection(trials):
    print("\n`select_best`, with the best system ahead of all others by just the indifference.\n")
    print("| Case | Best selected, % (≥ 95) | Interval covers, % | Mean calls |\n" + "|---" * 4 + "|")
    for name, spreads, noise in SELECTIONS:
        right, covered, calls = np.mean([select(spreads, noise, trial) for trial in range(2 * trials)], axis=0)
        print(f"| {name} | {percent(right)} | {percent(covered)} | {calls:.0f} |")


def decay(t, a, k):
    return a * np.exp(-k * t)


def queue(t, service, delay):
    return delay + service / (1 - service * t / 8)


def saturation(t, top, half):
    return top * t / (half + t)


def growth(t, top, rate, middle):
    return top / (1 + np.exp(-rate * (t - middle)))


def product(t, a, b, c):
    return a * b * t + c


# Name, mean, true values, limits, sd of an observation and of a run at a mean, the parameters that no data can give.
CALIBRATIONS = [
    ("Decay, exact model", decay, (10, 0.4), [(1, 30), (0.01, 2)], lambda mean: (0.3, 0), set()),
    ("Decay, noisy model", decay, (10, 0.4), [(1, 30), (0.01, 2)], lambda mean: (0.3, 0.3), set()),
    ("Queue, noise 5 % of the mean", queue, (1.1, 2), [(0.2, 1.3), (0, 5)], lambda mean: (mean / 20,) * 2, set()),
    ("Saturation, wide limits", saturation, (10, 2), [(1, 100), (0.1, 50)], lambda mean: (0.1, 0.1), set()),
    ("Growth, a curved valley", growth, (8, 1.5, 3), [(1, 50), (0.1, 5), (0, 10)], lambda mean: (0.1, 0.1), set()),
    ("Only a × b matters, exact", product, (2, 1.5, 3), [(1, 4), (1, 4), (0, 9)], lambda mean: (0.3, 0), {"a", "b"}),
    ("Only a × b matters, noisy", product, (2, 1.5, 3), [(1, 4), (1, 4), (0, 9)], lambda mean: (0.3, 0.3), {"a", "b"}),
]


def calibrate(case, trial):
    from scipy.optimize import curve_fit

    _, function, true, limits, spreads, hidden = case
    names = function.__code__.co_varnames[1 : len(true) + 1]

    def model(seed, **setting):
        mean = function(**setting)
        return mean + spreads(mean)[1] * np.random.default_rng(seed).normal()

    t = np.linspace(0.5, 6, 12)
    means = function(t, *true)
    y = means + spreads(means)[0] * np.random.default_rng([2, trial]).normal(size=len(t))
    result = optimize.calibrate(model, dict(zip(names, limits, strict=True)), {"t": t, "y": y}, response="y", rng=trial)
    used = (result.table["role"] == "calibration").to_numpy()
    exact = curve_fit(function, t[used], y[used], true, bounds=np.transpose(limits))[0]
    table = result.parameters.assign(true=true, exact=exact, x=result.x.values()).drop(index=list(hidden))
    return {
        "covered": ((table["low"] <= table["true"]) & (table["true"] <= table["high"])).mean(),
        "named": set(result.unidentified) == hidden,
        "overfitted": result.overfitted,
        "ours": ((table["x"] - table["true"]) ** 2).iloc[-1],
        "exact": ((table["exact"] - table["true"]) ** 2).iloc[-1],
        "calls": result.evaluations,
    }


def calibration(trials):
    print("\n`calibrate` on 12 situations, beside SciPy's `curve_fit` on the model without noise.\n")
    print("| Case | Interval covers, % | Undetermined ones named exactly, % | False alarm of overfitting, % ", end="")
    print("| Error of the last parameter / SciPy's | Mean calls |\n" + "|---" * 6 + "|")
    for case in CALIBRATIONS:
        mean = pd.DataFrame([calibrate(case, trial) for trial in range(trials)]).mean()
        shares = " | ".join(map(percent, mean[["covered", "named", "overfitted"]]))
        print(f"| {case[0]} | {shares} | {np.sqrt(mean['ours'] / mean['exact']):.2f} | {mean['calls']:.0f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fraction, screening, selection, calibration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="trials of each case; selection makes twice as many")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", doe.StudyWarning)
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.trials)
