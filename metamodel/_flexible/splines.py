"""Penalised B-splines, with a smoothness for each term chosen by generalised cross-validation."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metamodel._flexible.smoother import Sample, Settings, TooFewPointsError, independent_columns, without_own
from metamodel._flexible.spline_basis import SplineBasis

MOST_POINTS = 200_000
MOST_COLUMNS = 1500
_TUNING_POINTS = 10_000
_MOST_CURVED_PAIRS = 10
_MOST_FACTORS_IN_PAIRS = 30
_MOST_TRIED_PAIRS = 28
_LOG_PENALTY = (-18.0, 16.0)
# Plain generalised cross-validation now and then follows the noise; counting each parameter 1.4 times stops that.
_PRICE = 1.4

# A term is {"factors": positions, "log": logarithm of its penalty, or None for its unpenalised columns alone}.
Terms = list[dict[str, Any]]


class _Problem:
    """Weighted penalised least squares with the columns of some terms."""

    def __init__(self, sample: Sample, basis: SplineBasis, margins: list, terms: Terms) -> None:
        self.sample = sample
        size, scale = len(sample.y), sample.rough.mean()
        parts = [basis.term(margins, term["factors"], term["log"] is not None) for term in terms]
        # Offsets between seeds are random effects, which comes to a fixed penalty of 1.
        parts = [(np.column_stack([np.ones(size), sample.blocks]), np.zeros(1 + sample.blocks.shape[1])), *parts]
        parts.append((sample.offsets / np.sqrt(scale), np.ones(sample.offsets.shape[1])))
        self.term = np.repeat(np.arange(-1, len(terms) + 1), [len(penalties) for _, penalties in parts])
        if len(self.term) > MOST_COLUMNS:
            raise ValueError(
                f"This spline has {len(self.term):,} coefficients; the limit is {MOST_COLUMNS:,}. "
                "Name fewer interactions, or screen out factors first."
            )
        self.root = np.sqrt(scale / sample.rough)
        self.columns = np.hstack([columns for columns, _ in parts]) * self.root[:, None]
        self.shape = np.concatenate([penalties for _, penalties in parts])
        self.y = (sample.y - sample.y.mean()) * self.root
        self.gram, self.moments = self.columns.T @ self.columns, self.columns.T @ self.y
        self.pure = sample.df * scale + 1e-20 * (self.y @ self.y) + 1e-300
        self.total_df = size + sample.df
        self.price = min(_PRICE, self.total_df / (np.sum(self.shape == 0) + 2))

    def penalties(self, logs: NDArray) -> NDArray:
        return self.shape * np.exp(np.r_[logs, 0, 0])[self.term]

    def inverse(self, penalties: NDArray) -> NDArray:
        from scipy.linalg import lapack

        matrix = self.gram + np.diag(penalties + 1e-12 * self.gram.diagonal() + 1e-14)
        lower = lapack.dpotri(lapack.dpotrf(matrix, lower=True)[0], lower=True)[0]
        return lower + np.tril(lower, -1).T

    def criterion(self, squares: float, edf: float) -> float:
        """Return the logarithm of the cross-validation score, on the scale of a deviance."""
        room = self.total_df - self.price * edf
        return self.total_df * (np.log(squares + self.pure) - 2 * np.log(room)) if room > 0.01 else 1e9 + edf

    def score(self, logs: NDArray) -> tuple[float, NDArray]:
        penalties = self.penalties(logs)
        inverse = self.inverse(penalties)
        coefficients = inverse @ self.moments
        residual = self.y - self.columns @ coefficients
        squares, edf = residual @ residual, len(penalties) - penalties @ inverse.diagonal()
        by_squares = 2 * (inverse @ (penalties * coefficients)) * penalties * coefficients
        by_edf = penalties * (inverse**2 @ penalties - inverse.diagonal())
        room = max(self.total_df - self.price * edf, 0.01)
        slope = self.total_df * (by_squares / (squares + self.pure) + 2 * self.price * by_edf / room)
        return self.criterion(squares, edf), np.bincount(self.term + 1, slope, len(logs) + 2)[1:-1]


def _logs(terms: Terms) -> NDArray:
    return np.array([term["log"] or 0.0 for term in terms])


def _smoothed(problem: _Problem, terms: Terms) -> tuple[float, Terms]:
    from scipy.optimize import minimize

    starts = [_logs(terms) + shift for shift in (0, -6, -3, 3, 8)]
    start = min(starts, key=lambda logs: problem.score(logs)[0])
    base = problem.score(start)[0]

    def change(logs: NDArray) -> tuple[float, NDArray]:
        value, slope = problem.score(logs)
        return value - base - 100, slope

    options = {"maxfun": 60, "ftol": 2e-4, "gtol": 0.02}
    found = minimize(change, start, jac=True, method="L-BFGS-B", bounds=[_LOG_PENALTY] * len(terms), options=options)
    tuned = [
        term | {"log": None if term["log"] is None else float(log)} for term, log in zip(terms, found.x, strict=True)
    ]
    return float(found.fun + base + 100), tuned


def _shortlist(margins: list, root: NDArray, residual: NDArray) -> list[tuple[int, int]]:
    """Return the pairs of factors whose smoothest products go best with the residuals, to spare trying them all."""
    pairs = list(combinations(range(len(margins)), 2))
    if len(pairs) <= _MOST_TRIED_PAIRS:
        return pairs
    parts = [columns[:, : np.sum(penalties == 0) + 2] for columns, penalties in margins]
    columns = np.hstack(parts)
    columns = columns - columns.mean(axis=0)
    sizes = (columns.T * root) ** 2 @ columns**2
    gains = ((columns.T * root * residual) @ columns) ** 2 / np.maximum(sizes, 1e-300)
    places = np.split(np.arange(len(gains)), np.cumsum([part.shape[1] for part in parts]))
    best = {pair: gains[np.ix_(places[pair[0]], places[pair[1]])].max(initial=0) for pair in pairs}
    return sorted(pairs, key=lambda pair: -best[pair])[:_MOST_TRIED_PAIRS]


def _promising(problem: _Problem, basis: SplineBasis, margins: list, terms: Terms, hurdle: float) -> Terms:
    """List the pairs that would lower the score most, with the smoothness of the present terms held fixed."""
    penalties = problem.penalties(_logs(terms))
    inverse = problem.inverse(penalties)
    residual = problem.y - problem.columns @ (inverse @ problem.moments)
    edf = len(penalties) - penalties @ inverse.diagonal()
    now = problem.criterion(residual @ residual, edf)
    present = {tuple(term["factors"]): term["log"] for term in terms if len(term["factors"]) == 2}
    may_curve = sum(log is not None for log in present.values()) < _MOST_CURVED_PAIRS
    free = np.linalg.qr(problem.columns[:, problem.shape == 0])[0]
    gains = []
    for pair in _shortlist(margins, problem.root, residual):
        columns, shape = basis.term(margins, list(pair), may_curve)
        if pair in present:
            columns, shape = columns[:, shape > 0], shape[shape > 0]
        if present.get(pair) is not None or not len(shape):
            continue
        columns = columns * problem.root[:, None]
        flat = columns[:, shape == 0]
        if flat.size and np.linalg.eigvalsh(flat.T @ (flat - free @ (free.T @ flat)))[0] <= 1e-6 * np.sum(flat**2):
            continue
        rest = columns - problem.columns @ (inverse @ (problem.columns.T @ columns))
        inner, outer, moments = columns.T @ rest, rest.T @ rest, columns.T @ residual
        choices = []
        for log in (None, 4.0, 1.0, -2.0, -5.0) if shape.any() else (None,):
            solver = np.linalg.inv(inner + np.diag(shape * np.exp(40 if log is None else log) + 1e-10))
            left = residual - rest @ (solver @ moments)
            gain = now - problem.criterion(left @ left, edf + np.vdot(solver, outer))
            choices.append((gain - (log is not None) * (pair not in present) * hurdle / 2, log))
        gain, log = max(choices, key=lambda choice: choice[0])
        gains.append((gain, {"factors": list(pair), "log": log}))
    gains.sort(key=lambda item: -item[0])
    # Few points leave pairs partly confounded, so they enter one at a time.
    batch = 1 + int(len(problem.y) - edf) // 50
    return [term for gain, term in gains[:batch] if gain > max(hurdle, gains[0][0] / 4)]


def _aliased(problem: _Problem) -> int | None:
    """Return the first term whose unpenalised columns follow from earlier ones."""
    free = np.flatnonzero(problem.shape == 0)
    lost = np.setdiff1d(free, free[independent_columns(problem.columns[:, free])])
    lost = lost[problem.columns[:, lost].any(axis=0)]
    return int(problem.term[lost[0]]) if len(lost) else None


def tune_spline(sample: Sample, *, names: list[str], interactions: list[list[int]] | None = None) -> Settings:
    """Return the terms and their penalties. Without `interactions`, pairs enter while they lower the score."""
    sample = sample.thinned(_TUNING_POINTS)
    factors = len(names)
    segments = int(np.clip(len(sample.y) / factors / 2, 8, 40 if factors == 1 else 20 if factors < 5 else 10))
    basis = SplineBasis(sample, segments)
    margins = basis.margins(sample.x)
    terms: Terms = [{"factors": own, "log": 0.0} for own in [*([i] for i in range(factors)), *(interactions or [])]]
    problem = _Problem(sample, basis, margins, terms)
    if (lost := _aliased(problem)) is not None:
        name = ":".join(names[place] for place in terms[lost]["factors"])
        raise TooFewPointsError(
            f"At these {len(sample.y)} points the spline term {name!r} cannot be told from the terms before it. "
            "Add points, or leave it out."
        )
    score, terms = _smoothed(problem, terms)
    if interactions is None and 1 < factors <= _MOST_FACTORS_IN_PAIRS:
        terms = _with_pairs(problem, basis, margins, terms, score)
    return {"segments": segments, "terms": terms}


def _with_pairs(problem: _Problem, basis: SplineBasis, margins: list, terms: Terms, score: float) -> Terms:
    sample, pairs = problem.sample, list(combinations(range(basis.factors), 2))
    # The best of many useless pairs gains about twice the logarithm of their number.
    hurdle = 3 + 2 * np.log(len(pairs))
    additive, additive_score = terms, score
    score, terms = _grown(problem, basis, margins, terms, score, hurdle)
    # Many weak interactions hide each other when tried one at a time, so all are also tried at once.
    widths = [np.sum(penalties == 0) for _, penalties in margins]
    added = sum(widths[first] * widths[second] for first, second in pairs)
    if len(pairs) < 3 or added + len(problem.term) > MOST_COLUMNS / 3 or 1.5 * (added + sum(widths)) > len(sample.y):
        return terms
    every = additive + [{"factors": list(pair), "log": None} for pair in pairs]
    wider = _Problem(sample, basis, margins, every)
    if _aliased(wider) is not None or wider.score(_logs(every))[0] > additive_score - hurdle:
        return terms
    every_score, every = _smoothed(wider, every)
    return _grown(wider, basis, margins, every, every_score, hurdle)[1] if every_score < score - hurdle else terms


def _grown(
    problem: _Problem, basis: SplineBasis, margins: list, terms: Terms, score: float, hurdle: float
) -> tuple[float, Terms]:
    """Add pairs and smooth again, in turn, while the score falls."""
    for _ in range(4):
        richer, wider = terms, problem
        while len(wider.term) < MOST_COLUMNS / 3 and (new := _promising(wider, basis, margins, richer, hurdle)):
            grown = [term for term in richer if all(term["factors"] != other["factors"] for other in new)] + new
            if _aliased(trial := _Problem(problem.sample, basis, margins, grown)) is not None:
                break
            richer, wider = grown, trial
        if richer is terms:
            break
        better, richer = _smoothed(wider, richer)
        if better >= score:
            break
        score, terms, problem = better, richer, wider
    return score, terms


class SplineSmoother:
    """The spline with the terms and penalties that `settings` give."""

    def __init__(self, sample: Sample, settings: Settings) -> None:
        self.terms: Terms = settings["terms"]
        self._basis = SplineBasis(sample, settings["segments"])
        self._problem = problem = _Problem(sample, self._basis, self._basis.margins(sample.x), self.terms)
        self._penalties = problem.penalties(_logs(self.terms))
        self._inverse = problem.inverse(self._penalties)
        self._coefficients = self._inverse @ problem.moments
        self._shares = 1 - self._penalties * self._inverse.diagonal()
        residual = problem.y - problem.columns @ self._coefficients
        self.df = max(len(sample.y) - float(self._shares.sum()), 0.0)
        self._variance = (residual @ residual + problem.pure) / max(self.df + sample.df, 1e-3)
        self.noise_scale = self._variance / sample.rough.mean()
        if self.df >= 1:
            self.noise_scale = residual @ residual / self.df / sample.rough.mean()

    def _columns(self, x: NDArray, blocks: NDArray) -> NDArray:
        margins = self._basis.margins(x)
        parts = [self._basis.term(margins, term["factors"], term["log"] is not None)[0] for term in self.terms]
        return np.column_stack(
            [np.ones(len(x)), blocks, *parts, np.zeros((len(x), self._problem.sample.offsets.shape[1]))]
        )

    def predict(self, x: NDArray, blocks: NDArray) -> NDArray:
        """Return the surface at each row of `x`."""
        return self._problem.sample.y.mean() + self._columns(x, blocks) @ self._coefficients

    def weights(self, x: NDArray, blocks: NDArray) -> tuple[NDArray, NDArray]:
        """Return the weights of the means, and the variance of the bias that the penalty causes (Wahba)."""
        solved, problem = self._columns(x, blocks) @ self._inverse, self._problem
        bias = solved**2 @ (self._penalties * (problem.term < len(self.terms)))
        return solved @ problem.columns.T * problem.root, self._variance * bias

    def left_out(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """Return the weights that predict each of the points `rows` from the others, and the error's variance."""
        problem = self._problem
        hat = (problem.columns[rows] / problem.root[rows, None]) @ self._inverse @ problem.columns.T * problem.root
        weights, rest = without_own(hat, rows)
        return weights, self._variance / rest / problem.root[rows] ** 2

    def edf(self, term: int) -> float:
        """Return a term's effective number of parameters."""
        return float(self._shares[self._problem.term == term].sum())

    def contrasts(self, term: int) -> NDArray:
        """Return weights of the means that show a term's smoothest shapes, and are blind to the other terms.

        The shapes do not depend on the penalty chosen for the term, which would bias a test towards it.
        """
        problem, factors = self._problem, self.terms[term]["factors"]
        margins = self._basis.margins(problem.sample.x)
        bends = [max(min(self._basis.distinct[place] - 2, 4 if len(factors) == 1 else 2), 0) for place in factors]
        shapes = self._basis.smoothest(margins, factors, bends)[0] * problem.root[:, None]
        size = np.linalg.norm(shapes)
        others = problem.term != term
        columns = problem.columns[:, others]
        matrix = problem.gram[np.ix_(others, others)]
        matrix += np.diag(self._penalties[others] + 1e-12 * matrix.diagonal() + 1e-14)
        # Twice, because one pass leaves some of what a penalised term explains.
        for _ in range(2):
            shapes = shapes - columns @ np.linalg.solve(matrix, columns.T @ shapes)
        left, values, _ = np.linalg.svd(shapes, full_matrices=False)
        return left[:, values > 0.02 * size / np.sqrt(max(len(values), 1))].T * problem.root
