"""Central composite designs."""

import math
import warnings
from itertools import product
from numbers import Real

import numpy as np

from doe._design import Design, check_size
from doe._factorial import fraction_of_resolution
from doe._factors import Categorical, Factors, Integer, as_factors
from doe._messages import StudyWarning, did_you_mean, whole_number


def central_composite(
    factors: Factors, *, alpha: str | float = "rotatable", center: int = 3, inside: bool = True
) -> Design:
    """A cube of resolution V, two axial runs per factor and centre runs: enough for a quadratic.

    The design is repeated for every combination of categorical levels.

    Parameters
    ----------
    alpha
        The axial distance as a multiple of the cube's: ``"rotatable"``, ``"orthogonal"`` (uncorrelated squares),
        ``"face"`` (1) or a number.
    center
        The number of centre runs.
    inside
        Shrink the cube so that the axial runs keep within low and high. If False, the cube lies on the limits
        and the axial runs beyond them.
    """
    known = as_factors(factors)
    center = whole_number("center", center, least=0)
    numeric = {name: factor for name, factor in known.items() if not isinstance(factor, Categorical)}
    if not numeric:
        raise ValueError("A central composite design needs a factor that is a number. Use doe.full_factorial.")
    size = len(numeric)
    cube = fraction_of_resolution(size, 5)
    distance = _axial_distance(alpha, len(cube), len(cube) + 2 * size + center)
    scale = 1 / max(distance, 1) if inside else 1
    ideal = scale * np.vstack([cube, np.kron(np.eye(size), [[-distance], [distance]]), np.zeros((center, size))])
    # An integer factor must move at least one step, or rounding would fold its runs onto the centre.
    step = np.array([min(1, 2 / (f.count - 1)) if isinstance(f, Integer) else 0 for f in numeric.values()])
    runs = np.sign(ideal) * np.maximum(np.abs(ideal), step)

    categories = {name: np.linspace(-1, 1, int(f.count)) for name, f in known.items() if name not in numeric}
    check_size(len(runs) * math.prod(map(len, categories.values())), "Use doe.latin_hypercube.")
    parts = [np.hstack([runs, np.tile(levels, (len(runs), 1))]) for levels in product(*categories.values())]
    order = [[*numeric, *categories].index(name) for name in known]
    design = Design.from_coded(np.vstack(parts)[:, order], known, name="Central composite design")

    made = design.coded[list(numeric)].to_numpy()[: len(runs)]
    for name, shift in zip(numeric, np.abs(made - ideal).max(axis=0), strict=True):
        if shift > 0.35:
            warnings.warn(
                f"Factor {name!r} has only {numeric[name].count} whole values, so rounding moves its runs far from "
                f"those of alpha={alpha!r}. doe.full_factorial suits so few values.",
                StudyWarning,
                stacklevel=2,
            )
    return design


def _axial_distance(alpha: str | float, cube_runs: int, all_runs: int) -> float:
    named = {
        "rotatable": cube_runs**0.25,
        "orthogonal": math.sqrt((math.sqrt(cube_runs * all_runs) - cube_runs) / 2),
        "face": 1.0,
    }
    if isinstance(alpha, str):
        if alpha not in named:
            raise ValueError(f"Unknown alpha {alpha!r}. {did_you_mean(alpha, named)}")
        return named[alpha]
    if not isinstance(alpha, Real) or not 0 < alpha < math.inf:
        raise ValueError(f"alpha must be a positive number or one of {', '.join(named)}, not {alpha!r}.")
    return float(alpha)
