"""Validate metamodels on fresh runs, and mend those that fail."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

import doe
import sim
from optimize._refinement.fresh import FreshPoints, Rule
from optimize._refinement.refinement import Refinement
from optimize._refinement.response import Response, check_options, successful

_STEP_COLUMNS = ["round", "response", "metamodel", "points", "error", "valid", "action"]
# Fresh points in a round: fewer than the least prove nothing, and a tight budget is not spread thinner than the usual.
_LEAST_POINTS, _USUAL_POINTS, _MOST_POINTS, _POINTS_PER_FACTOR = 3, 10, 60, 5


def refine_metamodel(
    model: Callable[..., Any] | sim.Model,
    design: doe.Design,
    *,
    responses: str | Sequence[str] | None = None,
    metamodel: Any = None,
    accuracy: Mapping[str, Any] | None = None,
    signs: Mapping[str, Mapping[str, str | int]] | None = None,
    replications: int = 5,
    points: int | None = None,
    rounds: int = 3,
    budget: int | None = None,
    constraints: Iterable[Rule] | Rule = (),
    results: sim.Results | None = None,
    common: bool = True,
    level: float = 0.95,
    rng: int | np.random.Generator | None = None,
    warmup: Any = "auto",
    workers: int = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    retry: bool = False,
    progress: bool | Callable[[int, int], None] = False,
) -> Refinement:
    """Fit a metamodel of each response, and add runs or change the model until it is valid on fresh runs.

    Each round runs new Latin hypercube points with new seeds, and validates every response. A metamodel that fails is
    fitted again with those runs added, and the next round judges it. One that passes stays as it is.

    Parameters
    ----------
    design, results
        The first runs, whose factors give the region, and their results if `sim.run` has made them already.
    metamodel
        A `model` of `metamodel.fit`, which is then kept. By default the richest polynomial up to a quadratic that the
        runs can test, and ``"auto"`` if that fails.
    accuracy, signs
        By response, the options of `metamodel.validate`, such as ``{"cost": {"rmse": 0.1}}``.
    replications
        At each point. They double after a round that was too noisy to decide.
    points
        The fresh points in a round. By default 5 for each factor, from 10 to 60.
    rounds, budget
        The most rounds, and the most model calls, those of the design included unless `results` is given.
    constraints
        `doe.Constraint` objects or functions of a setting, which the fresh points obey.

    The other options are those of `sim.run`.
    """
    if not isinstance(design, doe.Design):
        raise ValueError(f"design must be a doe.Design, not a {type(design).__name__}. See doe.Design.from_table.")
    replications = doe.whole_number("replications", replications, least=1)
    rounds = doe.whole_number("rounds", rounds, least=1)
    points = None if points is None else doe.whole_number("points", points, least=_LEAST_POINTS)
    limit = math.inf if budget is None else doe.whole_number("budget", budget, least=0)
    accuracy, signs = _by_response("accuracy", accuracy), _by_response("signs", signs)
    fresh = FreshPoints(design, constraints)
    _check_start(design, results, replications, limit)

    def checks(name: str) -> dict[str, Any]:
        return {"accuracy": accuracy.get(name), "signs": signs.get(name), "level": level}

    with _quietly():
        check_options(design.factors, metamodel, [checks(name) for name in {*accuracy, *signs} or [""]])
    with sim.Runner(
        model,
        warmup=warmup,
        workers=workers,
        executor=executor,
        store=store,
        timeout=timeout,
        retry=retry,
        progress=progress,
        stop_on_failure=results is None,
    ) as runner:
        loop = _Loop(runner, fresh, np.random.default_rng(rng), common=common, budget=limit)
        results = loop.start(design, results, replications)
        for name in _names(responses, results, {"accuracy": accuracy, "signs": signs}):
            loop.include(Response(name, design.factors, metamodel, checks(name)))
        usual = int(np.clip(_POINTS_PER_FACTOR * len(design.factors), _USUAL_POINTS, _MOST_POINTS))
        loop.refine(rounds, replications, most=points or usual, least=points or _USUAL_POINTS)
    refinement = loop.result()
    for text in refinement.warnings:
        warnings.warn(text, doe.StudyWarning, stacklevel=2)
    return refinement


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the warnings of fits and validations, of which only the last ones matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", doe.StudyWarning)
        yield


def _by_response(option: str, given: Any) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        example = {"accuracy": "{'cost': 0.1}", "signs": "{'cost': {'speed': '-'}}"}[option]
        raise ValueError(f"{option} must be a mapping by response, such as {example}, not {given!r}.")
    return given or {}


def _check_start(design: doe.Design, results: Any, replications: int, budget: float) -> None:
    if results is None:
        if len(design) * replications > budget:
            raise ValueError(
                f"The design alone takes {len(design) * replications:,} runs, and the budget is {budget:,}. "
                "Raise the budget, or use fewer points or replications."
            )
    elif not isinstance(results, sim.Results):
        raise ValueError(f"results must come from sim.run, not be a {type(results).__name__}.")
    elif missing := [name for name in design.factors if name not in results.table]:
        raise ValueError(f"The results have no column for the factor {missing[0]!r}. Pass those of this design.")


def _names(asked: str | Sequence[str] | None, results: sim.Results, options: Mapping[str, Any]) -> list[str]:
    names = list(dict.fromkeys(results.responses if asked is None else [asked] if isinstance(asked, str) else asked))
    for option, given in {"responses": names, **options}.items():
        known = results.responses if option == "responses" else names
        for name in given:
            if name not in known:
                raise ValueError(f"{option} names {name!r}, which is no response here. {doe.did_you_mean(name, known)}")
    if not names:
        first = results.table["status"].iloc[0]
        cure = "Name one in responses." if results.responses else f"Mend the model, whose first run {first}."
        raise ValueError(f"There is no response to fit. {cure}")
    return names


class _Loop:
    """The runs so far, the metamodels, and the record of the steps."""

    def __init__(
        self, runner: sim.Runner, fresh: FreshPoints, rng: np.random.Generator, *, common: bool, budget: float
    ) -> None:
        self._runner, self._fresh, self._rng, self._common, self._budget = runner, fresh, rng, common, budget
        self._runs = pd.DataFrame()
        self._round_of_run: list[int] = []
        self._responses: list[Response] = []
        self._unfitted = False
        self._steps: list[list[Any]] = []
        self._notes: list[str] = []

    def start(self, design: doe.Design, results: sim.Results | None, replications: int) -> sim.Results:
        """Take the design's results, or make them."""
        if results is None:
            return self._run(design, replications, 0)
        self._runs = results.table
        return results

    def _run(self, settings: Any, replications: int, number: int) -> sim.Results:
        # A seed of its own for each batch, so that even the design's `rng` does not bring back the design's seeds.
        seed = int(self._rng.integers(2**63))
        results = self._runner.run(settings, replications=replications, rng=seed, common=self._common)
        table = results.table
        if len(self._runs):
            table = pd.concat([self._runs, table.assign(point=table["point"] + self._runs["point"].max() + 1)])
        self._runs = table.reset_index(drop=True)
        self._round_of_run += [number] * len(results.table)
        self._notes += [f"Round {number}: {text}" if number else text for text in results.warnings]
        return results

    def include(self, response: Response) -> None:
        """Fit a response to the design's runs, or say why that cannot be done."""
        values = successful(self._runs, response.name)[response.name]
        if len(values) > 1 and np.ptp(values) <= 1e-14 * values.abs().max():
            self._notes.append(
                f"{response.name!r} is {values.iloc[0]:g} throughout the design, so it has no metamodel."
            )
            return
        try:
            with _quietly():
                response.start(self._runs)
        except ValueError as error:
            self._notes.append(f"{response.name!r} has no metamodel. {error}")
            self._unfitted = True
        else:
            self._responses.append(response)

    def _affordable(self, rounds: int, replications: int, most: int, least: int) -> int:
        """Return the fresh points of the first of `rounds` more rounds, or 0 if the budget is spent."""
        possible = min(self._budget - len(self._round_of_run), most * rounds * replications) // replications
        return int(min(most, possible, max(possible // rounds, least))) if possible >= _LEAST_POINTS else 0

    def refine(self, rounds: int, replications: int, *, most: int, least: int) -> None:
        """Validate and mend until nothing is left to mend, or the rounds or the budget are spent."""
        if not self._responses:
            return
        count = self._affordable(rounds, replications, most, least)
        if not count:
            self._cross_validate()
            return
        for number in range(1, rounds + 1):
            settings = self._fresh.draw(count, self._rng)
            if not settings:
                raise ValueError("No setting was found that obeys the constraints, not even in the design. Relax them.")
            self._run(settings, replications, number)
            with _quietly():
                for response in self._responses:
                    response.check(self._runs)
                needs = [response.need(self._runs) for response in self._responses]
                if "add replications" in needs and self._affordable(1, 2 * replications, most, least):
                    replications *= 2
                count = self._affordable(rounds - number, replications, most, least) if number < rounds else 0
                spent = "" if count else "the budget is spent" if number < rounds else "no rounds are left"
                for response, need in zip(self._responses, needs, strict=True):
                    step = self._step(number, response)
                    self._steps.append([*step, self._act(response, need, spent, replications)])
            if spent or set(needs) <= {"none", "check simulation"}:
                return

    def _step(self, number: int, response: Response) -> list[Any]:
        found = response.validation
        error, valid = (found.model_error, found.valid) if found else (math.nan, False)
        return [number, response.name, response.fit.model, response.points, error, valid]

    def _act(self, response: Response, need: str, spent: str, replications: int) -> str:
        if need == "none":
            return "Valid, and kept."
        if need == "check simulation":
            return "An effect has the wrong sign, which more runs will not mend."
        finding = "No fresh run succeeded" if response.validation is None else "Not valid"
        finding = "Too noisy to judge" if need == "add replications" else finding
        if spent or response.validation is None:
            return f"{finding}, and {spent}." if spent else f"{finding}."
        more = f"; the next points get {replications} replications" if need == "add replications" else ""
        return f"{finding}. {response.improve(self._runs, need)}{more}."

    def _cross_validate(self) -> None:
        self._notes.append(
            f"The budget does not allow {_LEAST_POINTS} fresh points, so the metamodels were only cross-validated. "
            "Raise it for a better check."
        )
        for response in self._responses:
            with _quietly():
                action = "Cross-validated only." if response.check_without_runs() else "It has no point to spare."
            self._steps.append([*self._step(0, response), action])

    def result(self) -> Refinement:
        """Sum up."""
        notes = list(self._notes)
        for response in self._responses:
            found = response.validation
            notes += [
                f"{response.name}: {text}" for text in (*response.fit.warnings, *(found.warnings if found else ()))
            ]
            if found is None:
                notes.append(f"The metamodel of {response.name!r} could not be checked. Do not rely on it.")
            elif not found.valid:
                notes.append(f"{response.name}: {found.explanation} {found.next_step}")
        validations = {r.name: r.validation for r in self._responses if r.validation is not None}
        passed = sum(found.valid for found in validations.values())
        table = self._runs.iloc[len(self._runs) - len(self._round_of_run) :].reset_index(drop=True)
        name = "round"
        while name in table:
            name += "_"
        return Refinement(
            fits={response.name: response.fit for response in self._responses},
            validations=validations,
            valid=0 < passed == len(self._responses) and not self._unfitted,
            steps=pd.DataFrame(self._steps, columns=_STEP_COLUMNS),
            table=table.assign(**{name: np.array(self._round_of_run, dtype=np.int64)}),
            evaluations=len(table),
            warnings=tuple(dict.fromkeys(notes)),
        )
