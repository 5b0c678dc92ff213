"""Closing in: second-order fits in a region that follows their optimum and is sized by their lack of fit."""

import numpy as np
from numpy.typing import NDArray

from optimize._optimum.local.local_fit import LocalFit
from optimize._optimum.local.region import Region, corners
from optimize._problem.experiment import Experiment
from optimize._problem.goals import violation
from optimize._surfaces.information import most_informative

_PHASE = "second order"
_STEPS = 24
# The lack of fit, in standard deviations of one run, at which bias and noise cost about the same.
_BEARABLE_MISFIT = 0.3
_HIGHER_PRECISION = 4
_CANDIDATES = 160


class SecondOrder:
    """The second-order phase. `region` is always centred on the best setting so far."""

    def __init__(self, experiment: Experiment, region: Region) -> None:
        self._experiment, self.region = experiment, region
        self._fit: LocalFit | None = None

    def run(self) -> None:
        """Take steps until the budget is used up or the region cannot shrink any further."""
        experiment = self._experiment
        self._composite()
        while True:
            before, region = experiment.calls, self.region
            self._augment()
            self._fit = fit = LocalFit(experiment, region)
            point = fit.optimum()
            action, reason = fit.analyse(point)
            self.region, change = self._exact_step(fit, point) if experiment.exact else self._noisy_step(fit, point)
            centre = self.region.centre
            experiment.log(action, f"{reason} {change}", centre, fit.predict(centre[None])[0], region.box)
            still = np.array_equal(region.box, self.region.box)
            if not experiment.left:
                return
            if (still and experiment.calls == before) or (
                region.is_smallest and not region.space.discrete.all() and not region.at_edge(point).any()
            ):
                experiment.log("converged", "The region cannot shrink any further.", centre)
                return

    def recommend(self, caution: float) -> NDArray:
        """The optimum of the latest fit, or of a new one once confirmation runs have been added."""
        experiment = self._experiment
        if experiment.exact:
            return experiment.points[experiment.best_row()]
        if caution == 1:
            return self.region.centre
        return LocalFit(experiment, Region(experiment.space, self.region.centre, self.region.radii * caution)).optimum(
            caution
        )

    def _composite(self) -> None:
        """Complete the runs in the region to a face-centred composite design, if the budget has room for it."""
        experiment, region, size = self._experiment, self.region, self._experiment.space.size
        local = np.vstack([corners(size, min(size * (size + 1) // 2, 64)), np.eye(size), -np.eye(size), np.zeros(size)])
        if len(local) <= experiment.left / 4:
            points = np.unique(experiment.space.pull(region.place(local), region.centre), axis=0)
            missing = points[[not len(experiment.rows_at(point)) for point in points]]
            experiment.run(experiment.rng.permutation(missing), _PHASE)

    def _augment(self) -> None:
        """Add the runs that, with those already near, tell most about the surface around the centre."""
        experiment, region, rng = self._experiment, self.region, self._experiment.rng
        space, terms = experiment.space, LocalFit.terms_in(region)
        known = terms(region.local(experiment.points[experiment.ok & region.near(experiment.points)]))
        needed = min(round(1.3 * (~terms.higher).sum()) + 3, max(experiment.left // 4, 2 * space.size + 2))
        usual = (
            1 + experiment.budget // 200 if experiment.exact else max(experiment.budget // _STEPS, space.size + 2, 6)
        )
        count = min(max(usual, needed - len(known)), experiment.left)
        if not experiment.exact and experiment.left - count < usual / 2:
            count = experiment.left
        if not count:
            return
        shape = (_CANDIDATES + 4 * space.size, space.size)
        local = np.clip(rng.uniform(-1, 1, shape) * rng.choice([0.7, 1.2, 2, 5], (shape[0], 1)), -1, 1)
        safe = self._fit.safe if self._fit else None
        candidates = np.unique(space.pull(region.place(local), region.centre, safe), axis=0)
        if experiment.exact:
            candidates = experiment.untried(candidates)
        inner = space.snap(
            np.clip(
                region.centre + rng.uniform(-0.5, 0.5, (40, space.size)) * np.maximum(region.half, 3 * space.steps),
                *region.box,
            )
        )
        wanted = terms(region.local(inner))
        if experiment.objective.comparative:
            wanted -= terms(region.local(region.centre[None]))
        # In units of the noise: the quadratic is nearly unknown, and the higher terms are kept about as small as it.
        prior = np.diag(np.concatenate([[1e-3], np.where(terms.higher, _HIGHER_PRECISION, 1e-2)]))
        rows = terms(region.local(candidates))
        spread = np.linalg.solve(known.T @ known + prior, rows.T)
        repeats = 0 if experiment.exact or count < 6 else min(count // 6, 4)
        chosen = most_informative(
            rows @ spread, wanted @ spread, np.ones(len(rows)), count - repeats, repeat=not experiment.exact
        )
        # Repeats give the pure error, against which the lack of fit is measured.
        innermost = sorted(chosen, key=lambda place: np.abs(region.local(candidates[place])).sum())
        experiment.run(candidates[chosen + innermost[:repeats]], _PHASE)

    def _noisy_step(self, fit: LocalFit, point: NDArray) -> tuple[Region, str]:
        region = self.region
        if fit.hemmed_in(point) and not region.at_edge(point).any():
            return Region(region.space, point, 0.75 * region.radii), "Failed runs bar the way, so the region shrinks."
        misfit = fit.misfit()
        scale = np.clip((_BEARABLE_MISFIT / np.maximum(misfit, 1e-9)) ** (1 / 4), 0.65, 1.25)
        scale = np.where(region.at_edge(point), np.maximum(scale, 0.85), scale)
        # Every change of the region loses runs, so small ones are not worth making.
        scale[np.abs(np.log(scale)) < 0.07] = 1
        moved = Region(region.space, point, np.minimum(region.radii, 2 * region.half) * scale)
        if (moved.radii < 0.99 * np.minimum(region.radii, 2 * region.half)).any():
            return moved, f"The lack of fit is {misfit.max():.2g} times the noise, so the region shrinks."
        if (moved.half > 1.1 * region.half).any():
            return moved, "The noise hides any lack of fit, so the region grows."
        return moved, "The region keeps its size and gets more runs."

    def _exact_step(self, fit: LocalFit, point: NDArray) -> tuple[Region, str]:
        """Without noise, one run at the fit's optimum shows whether the step is good."""
        experiment, region, objective = self._experiment, self.region, self._experiment.objective
        experiment.run_new(np.array([region.centre, point]), _PHASE)
        rows = np.concatenate([experiment.rows_at(place)[:1] for place in (region.centre, point)])
        gained = False
        if len(rows) == 2 and experiment.ok[rows].all():
            values = experiment.values[rows]
            # A run just beyond a curved limit is progress too: the next step brings it back.
            gained = any(new < old for old, new in (objective.merit(values), violation(objective.slack(values))))
        centre = point if gained and objective.limits else experiment.points[experiment.best_row()]
        if gained and region.at_edge(point).any():
            return Region(region.space, centre, 1.5 * region.radii), "A run bears this out, so the region grows."
        stride = np.abs((centre - region.centre) / region.radii).max()
        shrunk = Region(
            region.space,
            centre,
            region.radii * (np.clip(1.5 * stride, 0.25, 0.8) if gained else np.clip(stride, 0.5, 0.9)),
        )
        return shrunk, f"A run there brings {'a' if gained else 'no'} gain, and the region shrinks."
