"""Gaussian processes over all runs of a search: where they put the optimum, and which runs would settle it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimize._problem.experiment import Experiment
from optimize._problem.goals import violation
from optimize._problem.solver import solve
from optimize._surfaces.information import most_informative
from optimize._surfaces.process import Process, squared_distances

_SCEPTICISM = 0.5
_CANDIDATES = 300
_DRAWS = 60


def likely_to_fail(experiment: Experiment, points: NDArray, neighbours: int = 3) -> NDArray:
    """Whether the nearest runs all have no result."""
    if experiment.ok.all():
        return np.zeros(len(points), dtype=bool)
    distances = squared_distances(*(experiment.space.embed(each)[0] for each in (points, experiment.points)))
    return ~experiment.ok[np.argsort(distances, axis=1, kind="stable")[:, :neighbours]].any(axis=1)


class Surrogate:
    """One process for each response with a goal. It is most accurate near the goal, unless the `whole` range counts."""

    def __init__(self, experiment: Experiment, *, whole: bool = False) -> None:
        self._experiment = experiment
        focuses: dict[int, Any] = {column: limit for column, _, limit in experiment.objective.limits}
        focuses |= {c: "middle" if whole else experiment.objective.goals[c].aim for c in experiment.objective.aims}
        self._processes = [Process(experiment.space, focuses[column]) for column in sorted(focuses)]

    def update(self, *, tune: bool = True) -> None:
        experiment, ok = self._experiment, self._experiment.ok
        for process, values in zip(self._processes, experiment.values[ok].T, strict=True):
            process.fit(experiment.points[ok], values, experiment.seeds[ok], tune=tune)
        places = experiment.space.embed(experiment.points)[0]
        self._good, self._bad = np.unique(places[ok], axis=0), np.unique(places[~ok], axis=0)

    def predict(self, points: NDArray, caution: float = 1) -> tuple[NDArray, NDArray]:
        """The means, leaning to the bad side where they are unsure, and the slack of each limit and of safety."""
        experiment, objective = self._experiment, self._experiment.objective
        means, errors = np.stack([process.estimate(points) for process in self._processes], axis=2)
        noises = np.array([process.noise for process in self._processes])
        slack = objective.slack(means, experiment.margins(errors, noises, caution))
        if len(self._bad):
            slack = np.column_stack([slack, self._safety(points)])
        return objective.worsen(means, _SCEPTICISM * errors), slack

    def means(self, points: NDArray) -> NDArray:
        return np.column_stack([process.predict(points) for process in self._processes])

    def _safety(self, points: NDArray) -> NDArray:
        """Positive where a run that worked is clearly nearer than any that did not."""
        places = self._experiment.space.embed(points)[0]
        good, bad = (np.sqrt(squared_distances(places, runs).min(axis=1)) for runs in (self._good, self._bad))
        return 10 * (bad - 2 * good + 1e-7)

    def optimum(self, caution: float = 1) -> NDArray:
        experiment = self._experiment

        def assess(points: NDArray) -> tuple[NDArray, NDArray]:
            means, slack = self.predict(points, caution)
            return experiment.objective.loss(means), slack

        return solve(assess, experiment.space, np.unique(experiment.points[experiment.ok], axis=0), experiment.rng)

    def next_runs(self, best: NDArray, count: int) -> NDArray:
        """The runs that tell most about which of the settings that may still be the best really is."""
        experiment, objective, rng = self._experiment, self._experiment.objective, self._experiment.rng
        candidates = self._candidates(best)
        means = self.means(candidates)
        covariances = [process.covariance(candidates) for process in self._processes]
        draws = np.stack([_draw(covariance, rng) for covariance in covariances], axis=2) + means
        rivals = [objective.order(draw)[0] for draw in draws]
        if experiment.exact:
            return experiment.untried(candidates[[0, *rivals]])[:count]
        # Each response gets runs by how much its uncertainty sways the merit.
        merits, sways = objective.merit(means), []
        for column in range(len(covariances)):
            varied = means[rivals]
            varied[:, column] = draws[np.arange(_DRAWS), rivals, column]
            sways.append(np.abs(objective.merit(varied) - merits[rivals]).mean() + 1e-300)
        chosen = []
        shares = np.diff(np.round(count * np.cumsum([0, *sways]) / sum(sways))).astype(int)
        for process, covariance, share in zip(self._processes, covariances, shares, strict=True):
            wanted = covariance[rivals] - (covariance[rivals].mean(axis=0) if objective.comparative else 0)
            if not wanted.any():
                wanted = covariance[rivals]
            chosen += most_informative(covariance, wanted, process.noise_at(candidates), share, repeat=True)
        return candidates[rng.permutation(chosen)]

    def _candidates(self, best: NDArray) -> NDArray:
        """The best point first, then points at all distances from it and from other promising runs."""
        experiment, space, rng = self._experiment, self._experiment.space, self._experiment.rng
        tried = np.unique(experiment.points[experiment.ok], axis=0)
        means, slack = self.predict(tried)
        leaders = tried[np.lexsort((experiment.objective.loss(means), violation(slack)))[: max(len(tried) // 3, 1)]]
        origins = np.where(rng.random((_CANDIDATES, 1)) < 0.7, best, rng.choice(leaders, _CANDIDATES))
        reach = np.exp(rng.uniform(np.log(0.002 if experiment.exact else 0.02), np.log(0.6), (_CANDIDATES, 1)))
        points = (
            origins + rng.standard_normal(origins.shape) * np.maximum(reach, 0.6 * space.steps) * ~space.categorical
        )
        anywhere = rng.uniform(-1 - space.steps / 2, 1 + space.steps / 2, origins.shape)
        redrawn = (rng.random(origins.shape) < 0.2) & space.categorical | (rng.random((_CANDIDATES, 1)) < 0.1)
        points = np.unique(space.pull(np.where(redrawn, anywhere, points), best), axis=0)
        return np.vstack([best, points[(points != best).any(axis=1) & ~likely_to_fail(experiment, points, 1)]])


def _draw(covariance: NDArray, rng: np.random.Generator) -> NDArray:
    spread, axes = np.linalg.eigh(covariance)
    return (rng.standard_normal((_DRAWS, len(spread))) * np.sqrt(np.maximum(spread, 0))) @ axes.T
