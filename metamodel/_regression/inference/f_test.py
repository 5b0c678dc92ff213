"""The result of an F test."""

import math
from dataclasses import FrozenInstanceError
from typing import Any, Self


class FTest(float):
    """An F statistic: a float that also carries its test. All is NaN where the runs allow no test.

    Attributes
    ----------
    p
        The p value.
    df, df_error
        The degrees of freedom that `p` rests on. They are fractions where the noise is unequal or correlated.
    ss
        The sum of squares that is tested.
    """

    p: float
    df: float
    df_error: float
    ss: float

    def __new__(
        cls, statistic: float = math.nan, df: float = math.nan, df_error: float = math.nan, ss: float = math.nan
    ) -> Self:
        from scipy.special import fdtrc

        test = super().__new__(cls, statistic)
        p = float(fdtrc(df, min(df_error, 1e9), statistic))
        vars(test).update(p=p, df=float(df), df_error=float(df_error), ss=float(ss))
        return test

    @property
    def statistic(self) -> float:
        """The value of F."""
        return float(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __repr__(self) -> str:
        if math.isnan(self):
            return "no test is possible"
        return f"F({self.df:.4g}, {self.df_error:.4g}) = {float(self):.5g}, p = {self.p:.4g}"

    def __str__(self) -> str:
        return str(float(self))
