"""What the stages of a study share: their random numbers, the way to run the model, and the record of runs."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import doe
import sim
from simdoe._formula import Formula
from simdoe._study.file.study import Study

Rule = doe.Constraint | Callable[[Mapping[str, Any]], bool]
Tell = Callable[[int, int], None]


@dataclass
class Bench:
    """`place` holds the options that say where runs are made and kept. `watch` gives a stage its progress function.

    `deterministic` is set once repeated runs have shown the model to be free of noise.
    """

    study: Study
    place: Mapping[str, Any]
    watch: Callable[[str], Tell | bool]
    warnings: list[str] = field(default_factory=list)
    deterministic: bool = False
    _tables: list[pd.DataFrame] = field(default_factory=list)

    def rng(self, purpose: str) -> np.random.Generator:
        """Return random numbers of its own for each purpose, so that switching one stage off changes no other."""
        return np.random.default_rng([self.study.keys.seed, zlib.crc32(purpose.encode())])

    def running(self, stage: str, *, shown: bool = True) -> dict[str, Any]:
        """Return the options that every function takes which runs the model."""
        keys = self.study.keys
        return {
            **self.place,
            "rng": self.rng(stage),
            "warmup": None if keys.run.warmup == "none" else keys.run.warmup,
            "progress": shown and self.watch(stage),
        }

    def replicating(self) -> dict[str, Any]:
        """Return how the design and the validation replicate. One seed at every point would hide the noise."""
        keys = self.study.keys.run
        count = 1 if self.deterministic else keys.replications
        chosen = "random_numbers" in keys.model_fields_set
        return {"replications": count, "common": keys.random_numbers != "independent" and (count > 1 or chosen)}

    def saw_noise(self) -> bool:
        """Tell whether two runs of one setting have differed so far."""
        return bool((self.table().groupby("point")[self.study.responses].nunique() > 1).any(axis=None))

    def model(self, held: Mapping[str, Any]) -> sim.Model:
        """Return the model with some factors held at a value."""
        return replace(self.study.model, fixed={**self.study.model.fixed, **held})

    def factors(self, held: Mapping[str, Any]) -> dict[str, doe.Factor]:
        """Return the factors that are free to move."""
        return {name: factor for name, factor in self.study.factors.items() if name not in held}

    def constraints(self, held: Mapping[str, Any]) -> list[Rule]:
        """Return the constraints on the factors that are free to move."""
        return [_given(rule, held) for rule in self.study.constraints]

    def allows(self, setting: Mapping[str, Any]) -> bool:
        """Tell whether a value for every factor keeps the constraints."""
        return all(np.all(rule.holds(setting)) for rule in self.study.constraints)

    def record(self, stage: str | list[str], runs: pd.DataFrame, held: Mapping[str, Any]) -> None:
        """Keep runs for the table of results."""
        extra = pd.DataFrame({**held, "stage": stage}, index=runs.index)
        self._tables.append(pd.concat([runs, extra], axis=1))

    def table(self) -> pd.DataFrame:
        """Return every run. Each setting is one point throughout the study, and its runs are numbered in order."""
        keys = self.study.keys
        inputs = [*self.study.factors, *(keys.calibrate.situations if keys.calibrate else [])]
        columns = [*inputs, "point", "replication", "seed", "status", "stage", *keys.responses]
        if not self._tables:
            return pd.DataFrame(columns=columns)
        table = pd.concat([part.reindex(columns=columns) for part in self._tables], ignore_index=True).copy()
        # Screening for a second response asks for some of the same runs again.
        table = table.drop_duplicates([*inputs, "seed", "stage", *keys.responses], ignore_index=True)
        table["point"] = table.groupby(inputs, sort=False).ngroup()
        table["replication"] = table.groupby("point").cumcount()
        return table


def _given(rule: doe.Constraint | Formula, held: Mapping[str, Any]) -> Rule:
    if not isinstance(rule, doe.Constraint):
        return lambda setting: rule.holds({**held, **setting})
    free = {name: weight for name, weight in rule.coefficients.items() if name not in held}
    used = sum(weight * held[name] for name, weight in rule.coefficients.items() if name in held)
    if not any(free.values()):
        return lambda setting: bool(rule.holds({**held, **setting})[0])
    at_least, at_most = (None if limit is None else limit - used for limit in (rule.at_least, rule.at_most))
    return doe.Constraint(free, at_least=at_least, at_most=at_most)
