"""Gaussian processes over all runs of a search: where they put the optimum, and which runs would settle it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimize._problem.experiment import Experiment
from optimize._problem.solver import solve
from optimize._surfaces.information import most_informative
from optimize._surfaces.process import Process, squared_distances

_SCEPTICISM = 0.5
_CANDIDATES = 300
_DRAWS = 60
_OPTIMISM = 2
_LEAST_SEPARATION = 0.3


def likely_to_fail(experiment: Experiment, points: NDArray, neighbours: int = 3) -> NDArray:
    """Whether the nearest runs all have no result."""
    if experiment.ok.all():
        return np.zeros(len(points), dtype=bool)
    distances = squared_distances(*(experiment.space.embed(each)[0] for each in (points, experiment.points)))
    return experiment.ok[np.argsort(distances, axis=1, kind="stable")[:, :neighbours]].sum(axis=1) == 0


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

    def optimum(self, caution: float = 1, *, effort: float = 1) -> NDArray:
        experiment = self._experiment

        def assess(points: NDArray) -> tuple[NDArray, NDArray]:
            means, slack = self.predict(points, caution)
            return experiment.objective.loss(means), slack

        return solve(
            assess, experiment.space, np.unique(experiment.points[experiment.ok], axis=0), experiment.rng, effort=effort
        )

    def rivals(self, best: NDArray) -> NDArray:
        """The best runs of up to three other valleys: a hill parts each from the nearest better run and from `best`."""
        experiment, space = self._experiment, self._experiment.space
        tried = np.unique(experiment.points[experiment.ok], axis=0)
        tried = np.vstack([best, tried[np.argsort(self._merits(tried), kind="stable")[: 9 * len(tried) // 10]]])
        places = space.embed(tried)[0]
        distances = np.where(np.tri(len(tried), k=-1, dtype=bool), squared_distances(places, places), np.inf)
        lonely = np.sort(1 + np.argsort(-distances[1:].min(axis=1), kind="stable")[:20])
        found = []
        for row in lonely[distances[lonely].min(axis=1) > _LEAST_SEPARATION**2]:
            ways = tried[row] + np.linspace(0, 0.8, 5)[:, None, None] * (
                tried[[0, distances[row].argmin()]] - tried[row]
            )
            merits = self._merits(space.snap(ways.reshape(-1, space.size))).reshape(5, 2)
            if (merits[1:].max(axis=0) > merits[0]).all() or (tried[row] != best)[space.categorical].any():
                found.append(row)
        return tried[found[:3]]

    def probe(self, best: NDArray, rivals: NDArray, count: int) -> NDArray:
        """Runs that descend into the rival valley with the best prospects."""
        objective, space = self._experiment.objective, self._experiment.space
        prospects = []
        for rival in rivals:
            points = self._around(np.tile(rival, (_CANDIDATES, 1)), 0.08, 0.4, rival)
            own, other = squared_distances(*(space.embed(each)[0] for each in (points, np.array([rival, best])))).T
            if len(points := points[own < other]):
                means, errors = np.stack([process.estimate(points) for process in self._processes], axis=2)
                hopes = objective.merit(objective.worsen(means, -_OPTIMISM * errors))
                prospects.append((hopes.min(), points[np.argsort(hopes, kind="stable")[:120]]))
        if not prospects:
            return np.empty((0, space.size))
        points = min(prospects, key=lambda pair: pair[0])[1]
        chosen = dict.fromkeys(objective.order(draw)[0] for draw in self._draws(points)[2])
        return points[list(chosen)[:count]]

    def _merits(self, points: NDArray) -> NDArray:
        return self._experiment.objective.merit(self.means(points))

    def _draws(self, points: NDArray) -> tuple[NDArray, list[NDArray], NDArray]:
        """The means, their covariances, and responses that the runs leave plausible (draws × points × responses)."""
        means, covariances = self.means(points), [process.covariance(points) for process in self._processes]
        deviations = [_draw(covariance, self._experiment.rng) for covariance in covariances]
        return means, covariances, means + np.stack(deviations, axis=2)

    def next_runs(self, best: NDArray, rivals: NDArray, count: int) -> NDArray:
        """The runs that tell most about which of the settings that may still be the best really is."""
        experiment, objective, rng = self._experiment, self._experiment.objective, self._experiment.rng
        origins = np.vstack([np.tile(best, (6, 1)), rivals])
        candidates = self._around(rng.choice(origins, _CANDIDATES), 0.002 if experiment.exact else 0.02, 0.6, best)
        candidates = np.vstack([best, candidates[(candidates != best).any(axis=1)]])
        means, covariances, draws = self._draws(candidates)
        winners = [objective.order(draw)[0] for draw in draws]
        if experiment.exact:
            return experiment.untried(candidates[[0, *winners]])[:count]
        # Each response gets runs by how much its uncertainty sways the merit.
        merits, sways = objective.merit(means), []
        for column in range(len(covariances)):
            varied = means[winners]
            varied[:, column] = draws[np.arange(_DRAWS), winners, column]
            sways.append(np.abs(objective.merit(varied) - merits[winners]).mean() + 1e-300)
        chosen = []
        shares = np.diff(np.round(count * np.cumsum([0, *sways]) / sum(sways))).astype(int)
        for process, covariance, share in zip(self._processes, covariances, shares, strict=True):
            wanted = covariance[winners] - (covariance[winners].mean(axis=0) if objective.comparative else 0)
            if not wanted.any():
                wanted = covariance[winners]
            chosen += most_informative(covariance, wanted, process.noise_at(candidates), share, repeat=True)
        return candidates[rng.permutation(chosen)]

    def _around(self, origins: NDArray, least: float, most: float, anchor: NDArray) -> NDArray:
        """Allowed points at all distances from `least` to `most` from their origins, and a few anywhere."""
        experiment, space, rng = self._experiment, self._experiment.space, self._experiment.rng
        reach = np.exp(rng.uniform(np.log(least), np.log(most), (len(origins), 1)))
        steps = rng.standard_normal(origins.shape) * np.maximum(reach, 0.6 * space.steps) * ~space.categorical
        anywhere = rng.uniform(-1 - space.steps / 2, 1 + space.steps / 2, origins.shape)
        redrawn = (rng.random(origins.shape) < 0.2) & space.categorical | (rng.random(reach.shape) < 0.1)
        points = np.unique(space.pull(np.where(redrawn, anywhere, origins + steps), anchor), axis=0)
        return points[~likely_to_fail(experiment, points, 1)]


def _draw(covariance: NDArray, rng: np.random.Generator) -> NDArray:
    spread, axes = np.linalg.eigh(covariance)
    return (rng.standard_normal((_DRAWS, len(spread))) * np.sqrt(np.maximum(spread, 0))) @ axes.T
