"""The settings that may be tried, as rows of coded values from −1 to +1."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import doe
from optimize._problem.goals import is_number

Rule: TypeAlias = doe.Constraint | Callable[[dict[str, Any]], bool]

MAX_FACTORS = 100


class Space:
    """The factors with their limits and constraints."""

    def __init__(self, factors: doe.Factors, constraints: Iterable[Rule] | Rule = ()) -> None:
        self.factors = doe.as_factors(factors)
        self.size = len(self.factors)
        if self.size > MAX_FACTORS:
            raise ValueError(f"{self.size} factors are too many to optimise; the limit is {MAX_FACTORS}. Screen first.")
        kinds = list(self.factors.values())
        self.categorical = np.array([isinstance(factor, doe.Categorical) for factor in kinds])
        # The coded distance between neighbouring values, and 0 for a continuous factor.
        self.steps = np.array([2 / (factor.count - 1) for factor in kinds])
        self.discrete = self.steps > 0
        self.count = math.prod(float(factor.count) for factor in kinds)
        rules = list(constraints) if isinstance(constraints, Iterable) else [constraints]
        self._functions = [rule for rule in rules if not isinstance(rule, doe.Constraint)]
        for rule in self._functions:
            if not callable(rule):
                raise ValueError(f"A constraint must be a doe.Constraint or a function of a setting, not {rule!r}.")
        self._linear = [rule for rule in rules if isinstance(rule, doe.Constraint)]
        self.constrained = bool(rules)
        self._logs = np.array([isinstance(factor, doe.Continuous) and factor.log for factor in kinds])
        self._ends = np.array([(-1, 1) if isinstance(f, doe.Categorical) else (f.low, f.high) for f in kinds], float).T
        self._weights, self._bounds = self._inequalities()

    def _inequalities(self) -> tuple[NDArray, NDArray]:
        """Write the linear constraints as weights @ natural <= bounds, scaled by the factors' ranges."""
        weights, bounds = [], []
        for rule in self._linear:
            for name in rule.coefficients:
                if name not in self.factors:
                    hint = doe.did_you_mean(name, self.factors)
                    raise ValueError(f"The constraint {rule} names {name!r}, which is no factor. {hint}")
                if isinstance(self.factors[name], doe.Categorical):
                    raise ValueError(f"The constraint {rule} names the categorical {name!r}. Use a function for it.")
            row = np.array([rule.coefficients.get(name, 0.0) for name in self.factors])
            norm = np.linalg.norm(row * (self._ends[1] - self._ends[0]))
            for sign, limit in ((1, rule.at_most), (-1, rule.at_least)):
                if limit is not None:
                    weights.append(sign * row / norm)
                    bounds.append(sign * limit / norm)
        return np.reshape(weights, (-1, self.size)), np.array(bounds)

    def snap(self, points: NDArray) -> NDArray:
        """Bring points within the limits, and discrete factors to their nearest value."""
        points = np.clip(points, -1, 1)
        if self.discrete.any():
            steps = self.steps[self.discrete]
            points[..., self.discrete] = np.minimum(np.round((points[..., self.discrete] + 1) / steps) * steps - 1, 1)
        return points

    def columns(self, points: NDArray) -> dict[str, NDArray]:
        """The points in natural units, by factor."""
        return {
            name: factor.decode(column) for (name, factor), column in zip(self.factors.items(), points.T, strict=True)
        }

    def settings(self, points: NDArray) -> list[dict[str, Any]]:
        """The points as the model's keyword arguments."""
        rows = zip(*(column.tolist() for column in self.columns(points).values()), strict=True)
        return [dict(zip(self.factors, row, strict=True)) for row in rows]

    def setting(self, point: NDArray) -> dict[str, Any]:
        return self.settings(point[None])[0]

    def encode(self, setting: Mapping[str, Any], role: str) -> NDArray:
        """Code a setting. Factors that it leaves out take their middle."""
        if not isinstance(setting, Mapping):
            raise ValueError(f"{role} must map factor names to values, not {setting!r}.")
        point = np.zeros(self.size)
        for name, value in setting.items():
            if name not in self.factors:
                raise ValueError(f"{role} names {name!r}, which is no factor. {doe.did_you_mean(name, self.factors)}")
            factor = self.factors[name]
            if not isinstance(factor, doe.Categorical):
                whole = isinstance(factor, doe.Integer)
                if not is_number(value) or not factor.low <= value <= factor.high or (whole and value != int(value)):
                    kind = "a whole number" if whole else "a number"
                    raise ValueError(f"{role} has {name} = {value!r}. Give {kind} from {factor.low} to {factor.high}.")
            point[list(self.factors).index(name)] = factor.encode([value])[0]
        return self.snap(point)

    def _natural(self, points: NDArray) -> NDArray:
        share, (low, high) = (points + 1) / 2, self._ends
        natural = low + share * (high - low)
        if self._logs.any():
            natural[:, self._logs] = low[self._logs] * (high[self._logs] / low[self._logs]) ** share[:, self._logs]
        return natural

    def slack(self, points: NDArray) -> NDArray:
        """One column per linear inequality, negative where it is broken."""
        return self._bounds - self._natural(points) @ self._weights.T

    def allowed(self, points: NDArray) -> NDArray:
        """Tell which points meet the constraints."""
        fine: Any = np.ones(len(points), dtype=bool)
        if self._linear:
            fine = (self.slack(points) >= -1e-12).all(axis=1)
        if self._functions:
            fine[fine] = [all(rule(row) for rule in self._functions) for row in self.settings(points[fine])]
        return fine

    def project(self, points: NDArray) -> NDArray:
        """Snap points, and move those that break a linear constraint onto it, as far as a few projections can."""
        if not self._linear:
            return self.snap(points)
        points = np.clip(points, -1, 1)
        points = self._project(points, ~self.categorical)
        if self.discrete.any():
            points = self._project(self.snap(points), ~self.discrete)
        return points

    def _project(self, points: NDArray, movable: NDArray) -> NDArray:
        (low, high), rows = self._ends, np.arange(len(points))
        for _ in range(12):
            slack = self.slack(points)
            worst = slack.argmin(axis=1)
            excess = -slack[rows, worst]
            if excess.max(initial=0) <= 1e-14:
                break
            slopes = np.tile((high - low) / 2, (len(points), 1))
            slopes[:, self._logs] = (
                self._natural(points)[:, self._logs] * np.log(high[self._logs] / low[self._logs]) / 2
            )
            normals = self._weights[worst] * slopes * movable
            normals[(np.abs(points) == 1) & (points * normals < 0)] = 0
            length = np.maximum((normals**2).sum(axis=1), 1e-30)
            # A hair beyond the boundary, so that rounding leaves the setting on the allowed side.
            moves = np.where(excess > 1e-14, excess + 2e-15, 0) / length
            points = np.clip(points - normals * moves[:, None], -1, 1)
        return points

    def pull(self, points: NDArray, anchor: NDArray, accept: Callable[[NDArray], NDArray] | None = None) -> NDArray:
        """Make points allowed, by moving the others towards an allowed `anchor`. `accept` is a further condition."""

        def fine(trial: NDArray) -> NDArray:
            return self.allowed(trial) & accept(trial) if accept else self.allowed(trial)

        points = self.project(points)
        bad = np.flatnonzero(~fine(points))
        if len(bad):
            rays, reached = points[bad] - anchor, np.zeros(len(bad))
            points[bad] = anchor
            for halving in range(1, 8):
                trial = self.snap(anchor + rays * (reached + 0.5**halving)[:, None])
                passed = fine(trial)
                points[bad[passed]] = trial[passed]
                reached += passed * 0.5**halving
        return points

    def scatter(self, count: int, rng: np.random.Generator) -> NDArray:
        """Up to `count` allowed points, spread over the whole space. None at all means that none could be found."""
        found = np.empty((0, self.size))
        for size in (count, 10 * count, max(100 * count, 20_000)):
            strata = rng.permuted(np.tile(np.arange(size), (self.size, 1)), axis=1).T
            # Half a step beyond the limits gives the end values of a discrete factor their full share.
            points = self.project((2 * (strata + rng.random(strata.shape)) / size - 1) * (1 + self.steps / 2))
            found = np.vstack([found, points[self.allowed(points)]])
            if len(found) >= count:
                break
        return found[:count]

    def everything(self) -> NDArray:
        """All allowed points of a space without continuous factors."""
        axes = [np.linspace(-1, 1, int(factor.count)) for factor in self.factors.values()]
        points = self.snap(np.array(list(itertools.product(*axes))))
        return points[self.allowed(points)]

    def first_point(self, start: Mapping[str, Any] | None) -> NDArray | None:
        """The user's start, or else an allowed point near the middle, if there is any."""
        point = self.encode({} if start is None else start, "start")
        if self.allowed(point[None])[0]:
            return point
        if start is not None:
            raise ValueError(f"start ({doe.format_setting(self.setting(point))}) breaks a constraint. Choose another.")
        points = self.scatter(100, np.random.default_rng(0))
        if not len(points):
            return None
        middle = points.mean(axis=0)
        return self.pull(middle[None], points[np.abs(points - middle).sum(axis=1).argmin()])[0]

    def embed(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """Coordinates in which all levels of a categorical factor are equally far apart, and the factor of each."""
        parts = [
            np.eye(int(factor.count))[np.round((column + 1) / step).astype(int)] if unordered else column[:, None]
            for factor, column, step, unordered in zip(
                self.factors.values(), points.T, self.steps, self.categorical, strict=True
            )
        ]
        return np.hstack(parts), np.repeat(np.arange(self.size), [part.shape[1] for part in parts])
