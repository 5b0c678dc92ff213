"""The polynomials of all responses in one region: their optimum, canonical analysis and lack of fit."""

import numpy as np
from numpy.typing import NDArray

from optimize._optimum.local.region import Region
from optimize._problem.experiment import Experiment
from optimize._problem.solver import solve
from optimize._surfaces.hazard import Hazard
from optimize._surfaces.polynomial import Polynomial, Terms, terms_for

# A step must promise this many of its standard errors, which keeps the centre from chasing noise.
_SCEPTICISM = 0.3
# The log odds that a run at the optimum works.
_LOG_ODDS = 3
# A small region loses sight of a ridge's slope, so there the misfit that the higher terms capture counts for less.
_RIDGE_DISCOUNT = 0.25


class LocalFit:
    """Fitted to every run in or near the region, whichever step made it."""

    def __init__(self, experiment: Experiment, region: Region) -> None:
        self._experiment, self._region, self._terms = experiment, region, self.terms_in(region)
        near, local = region.near(experiment.points), region.local(experiment.points)
        if (near & experiment.ok).sum() < 3:
            distances = np.abs(local).max(axis=1)
            near = distances <= np.sort(distances[experiment.ok])[:3][-1]
        rows, centre = near & experiment.ok, region.local(region.centre)
        self._values, self._centre = experiment.values[rows], self._terms(centre[None])
        self._points = experiment.points[rows]
        self._fits = [Polynomial(self._terms, local[rows], y, experiment.seeds[rows], centre) for y in self._values.T]
        self._unstable = experiment.unstable[near].any()
        self._hazard = None if experiment.ok[near].all() else Hazard(local[near], ~experiment.ok[near])

    @staticmethod
    def terms_in(region: Region) -> Terms:
        steps = region.space.steps
        levels = np.where(steps > 0, np.round(2 * region.half / np.maximum(steps, 1e-300)) + 1, 5)
        return terms_for(len(steps), tuple(np.minimum(levels, 5).astype(int).tolist()))

    def predict(self, points: NDArray) -> NDArray:
        matrix = self._terms(self._region.local(points))
        return np.column_stack([fit.predict(matrix) for fit in self._fits])

    def safe(self, points: NDArray) -> NDArray:
        """Whether runs at the points are more likely to work than not."""
        if self._hazard is None:
            return np.ones(len(points), dtype=bool)
        return self._hazard.slack(self._region.local(points), 1) >= 0

    def optimum(self, caution: float = 1) -> NDArray:
        """The best point of the region that is safe and keeps the limits, or comes nearest to that."""
        experiment, region, objective = self._experiment, self._region, self._experiment.objective
        noises = np.array([fit.total_noise for fit in self._fits])

        def assess(points: NDArray) -> tuple[NDArray, NDArray]:
            local = region.local(points)
            matrix = self._terms(local)
            means = np.column_stack([fit.predict(matrix) for fit in self._fits])
            doubts = np.column_stack([fit.error(matrix - self._centre) for fit in self._fits])
            errors = np.column_stack([fit.error(matrix) for fit in self._fits]) if objective.limits else doubts
            slack = objective.slack(means, experiment.margins(errors, noises, caution))
            if self._hazard is not None:
                slack = np.column_stack([slack, self._hazard.slack(local, _LOG_ODDS)])
            return objective.loss(objective.worsen(means, _SCEPTICISM * doubts)), slack

        inside = self._points[(np.abs(region.local(self._points)) <= 1).all(axis=1)]
        return solve(
            assess, experiment.space, np.vstack([region.centre, inside[-100:]]), experiment.rng, box=region.box
        )

    def hemmed_in(self, point: NDArray) -> bool:
        """Whether failures hold the point back, and the responses are clear enough to repay a closer look at them."""
        if self._hazard is None or self._hazard.slack(self._region.local(point[None]), _LOG_ODDS)[0] > 0.3:
            return False
        if self._unstable:
            return False  # An overload has no sharp border to find.
        return any(self._values[:, c].std() > 2 * self._fits[c].total_noise for c in self._experiment.objective.aims)

    def misfit(self) -> NDArray:
        """By factor: what a quadratic misses, in standard deviations of one run. The worst response counts."""
        objective, higher = self._experiment.objective, self._terms.higher
        near_limit = objective.slack(self._values).min(axis=0) < 0
        columns = {
            *objective.aims,
            *(limit[0] for limit, near in zip(objective.limits, near_limit, strict=True) if near),
        }
        involved = [higher & (powers > 0) for powers in self._terms.powers.T]
        misfits = []
        for column in columns:
            fit, unexplained = self._fits[column], self._unexplained(column)
            sizes = np.array([fit.size(terms) for terms in involved])
            # What even the higher terms miss goes to the factors that bend most.
            shares = sizes**2 / max((sizes**2).max(), 1e-300) if sizes.any() else 1
            if column in objective.aims and self._is_flat(fit):
                sizes *= _RIDGE_DISCOUNT
            misfits.append(
                np.sqrt((sizes**2 + unexplained * shares) / max(fit.noise**2 - unexplained, fit.noise**2 / 10))
            )
        return np.max(misfits, axis=0)

    @staticmethod
    def _is_flat(fit: Polynomial) -> bool:
        """Whether the noise hides the curvature in some direction, as it does along a ridge."""
        matrix, error = fit.curvature()
        return bool(np.abs(np.linalg.eigvalsh(matrix)).min() < 3 * error)

    def _unexplained(self, column: int) -> float:
        """The residual variance beyond what the pure error of repeated runs allows."""
        from scipy.special import chdtri

        fit, values = self._fits[column], self._values[:, column]
        _, groups, counts = np.unique(self._points, axis=0, return_inverse=True, return_counts=True)
        df = len(values) - len(counts)
        if df < 2:
            return 0.0
        deviations = (values - (np.bincount(groups, values) / counts)[groups]) / fit.spreads
        return float(np.clip(fit.total_noise**2 - deviations @ deviations / chdtri(df, 0.9), 0, fit.noise**2))

    def analyse(self, point: NDArray) -> tuple[str, str]:
        """Name the step to `point`, and explain it by the canonical analysis of the second-order terms."""
        objective, region = self._experiment.objective, self._region
        onwards = region.at_edge(point).any()
        where = "at the edge of the region" if onwards else "inside the region"
        if not onwards and (np.abs(point) == 1).any():
            where = "on a factor's limit"
        if objective.several or not isinstance(objective.aim, str):
            return "move" if onwards else "second-order fit", f"The fits meet the goal best {where}."
        matrix, error = self._fits[objective.aims[0]].curvature()
        eigenvalues = np.linalg.eigvalsh(matrix)
        bends = eigenvalues if objective.aim == "min" else -eigenvalues
        flat = max(2 * error, 0.02 * np.abs(bends).max())
        wanted, opposite = ("minimum", "maximum") if objective.aim == "min" else ("maximum", "minimum")
        if bends.min() < -flat:
            action, shape = ("leave saddle", "a saddle") if bends.max() > flat else ("move", f"a {opposite}")
        elif bends.min() <= flat:
            action, shape = ("follow ridge", "a ridge") if bends.max() > flat else ("move", "no clear curvature")
        else:
            action, shape = "move", f"a {wanted}"
        shown = (
            f"eigenvalue {eigenvalues[0]:.2g}"
            if len(bends) == 1
            else f"eigenvalues {eigenvalues[0]:.2g} to {eigenvalues[-1]:.2g}"
        )
        return (
            action if onwards or action == "leave saddle" else "second-order fit",
            f"The fit shows {shape} ({shown}); its best point lies {where}.",
        )
