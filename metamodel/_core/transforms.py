"""Power transformations of the response and of factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import doe

BOX_COX = "box-cox"
_POWERS = {"none": 1.0, "sqrt": 0.5, "log": 0.0, "inverse": -1.0}

Transform = str | float | Mapping[str, str | float] | None


@dataclass(frozen=True)
class Power:
    """Raising the column `name` to a power, where 0 stands for the natural logarithm."""

    name: str
    power: float = 1.0

    @property
    def label(self) -> str:
        """The transformed column's name."""
        forms = {1.0: "{}", 0.5: "sqrt({})", 0.0: "log({})", -1.0: "(1/{})"}
        return forms.get(self.power, f"({{}}^{self.power:g})").format(self.name)

    @property
    def sign(self) -> int:
        """−1 if the transformation turns the order round, else +1."""
        return -1 if self.power < 0 else 1

    def forward(self, values: ArrayLike) -> NDArray:
        """Transform values in the user's units."""
        natural = np.asarray(values, dtype=float)
        if self.power == 1:
            return natural
        if (natural < 0 if self.power > 0 else natural <= 0).any():
            raise ValueError(
                f"{self.label} needs values {'of at least' if self.power > 0 else 'above'} 0, but {self.name!r} is "
                f"{natural.min():g}. Add a constant to it, or drop the transformation."
            )
        return natural**self.power if self.power else np.log(natural)

    def back(self, values: ArrayLike) -> NDArray:
        """Return to the user's units. A value that no input gives maps to the nearest end, 0 or infinity."""
        values = np.asarray(values, dtype=float)
        if self.power == 1:
            return values
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(values, 0.0) ** (1 / self.power) if self.power else np.exp(values)

    def stretch(self, values: NDArray) -> NDArray:
        """Return the user's units per transformed unit, at transformed `values`."""
        with np.errstate(divide="ignore"):
            return self.back(values) ** (1 - self.power) / (abs(self.power) or 1)


def read_transforms(transform: Transform, response: str, factors: Mapping[str, doe.Factor]) -> dict[str, Any]:
    """Turn the `transform` option into a power for each column named. The response's may still be `BOX_COX`."""
    asked = transform if isinstance(transform, Mapping) else {} if transform is None else {response: transform}
    powers: dict[str, Any] = {}
    for name, kind in asked.items():
        if name != response and name not in factors:
            hint = doe.did_you_mean(name, [response, *factors])
            raise ValueError(f"transform names {name!r}, which is neither the response nor a factor. {hint}")
        factor = factors.get(name)
        if isinstance(factor, doe.Categorical) or getattr(factor, "log", False):
            raise ValueError(f"Factor {name!r} is categorical or already on a log scale. Remove it from transform.")
        known = {**_POWERS, BOX_COX: BOX_COX} if name == response else _POWERS
        if isinstance(kind, str) and kind in known:
            powers[name] = known[kind]
        elif isinstance(kind, Real) and not isinstance(kind, bool) and math.isfinite(kind):
            powers[name] = float(kind)
        else:
            raise ValueError(f"Unknown transformation {kind!r} for {name!r}. {doe.did_you_mean(kind, known)}")
    return powers
