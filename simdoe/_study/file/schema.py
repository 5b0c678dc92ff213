"""The tables and keys of a study file. docs/study-file.md says what each one means."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(gt=0, lt=1)]
Level = bool | int | float | str
Metamodel = Literal["polynomial", "linear", "interactions", "quadratic", "cubic", "spline", "rbf", "kriging", "auto"]
Sign = Literal["+", "-"]


class Keys(BaseModel):
    """A table that refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class ModelKeys(Keys):
    python: str | None = None
    command: list[str] | None = None
    template: str | None = None
    timeout: Positive | None = None
    fixed: dict[str, Any] = {}
    version: str | None = None


class NetworkKeys(Keys):
    stations: dict[str, dict[str, Any]]
    classes: dict[str, dict[str, Any]] | None = None
    horizon: Positive | str | None = None
    customers: Count | str | None = None
    interval: Positive | str = 1.0
    align: str | None = None
    max_population: Count | None = None


class FactorKeys(Keys):
    low: float | None = None
    high: float | None = None
    integer: bool = False
    log: bool = False
    levels: list[Level] | None = None
    unit: str = ""
    sign: Sign | None = None
    hold: Level | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        is_pair = isinstance(given, list) and len(given) == 2 and not any(isinstance(end, str) for end in given)
        return {"low": given[0], "high": given[1]} if is_pair else given


class ResponseKeys(Keys):
    goal: Literal["min", "max"] | None = None
    target: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    worst: float | list[float] | None = None
    best: float | None = None
    weight: Positive = 1
    formula: str | None = None
    unit: str = ""
    accuracy: Positive | None = None
    signs: dict[str, Sign] | None = None


class Stage(Keys):
    """A stage that ``enabled = false``, or ``stage = false`` at the top of the file, switches off."""

    enabled: bool = True

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, given: Any) -> Any:
        return {"enabled": given} if isinstance(given, bool) else given


class ScreenKeys(Stage):
    method: Literal["auto", "fraction", "bifurcation", "groups"] = "auto"
    threshold: Positive | None = None
    keep: list[str] = []
    budget: Count | None = None


class DesignKeys(Stage):
    kind: str = "auto"
    runs: Count | None = None
    resolution: Count | None = None
    generators: list[str] | None = None
    levels: Count | None = None
    center: Annotated[int, Field(ge=0)] | None = None
    alpha: float | str | None = None

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"enabled", "kind"}, exclude_none=True)


class RunKeys(Keys):
    replications: Count = 5
    precision: Positive | None = None
    relative_precision: Share | None = None
    max_replications: Annotated[int, Field(ge=2)] = 1000
    warmup: Literal["auto", "none"] | Annotated[int, Field(ge=0)] = "auto"
    random_numbers: Literal["common", "independent", "antithetic"] = "common"
    level: Share = 0.95


class FitKeys(Stage):
    model: Metamodel | list[str] | None = None
    budget: Count | None = None


class ValidateKeys(Stage):
    points: Annotated[int, Field(ge=3)] | None = None
    rounds: Count = 3


class OptimizeKeys(Stage):
    method: Literal["auto", "rsm", "search", "metamodel", "pareto"] = "auto"
    sampler: Literal["tpe", "cmaes"] | None = None
    budget: Annotated[int, Field(ge=10, le=100_000)] = 500
    constraints: list[str] = []


class SelectKeys(Keys):
    indifference: Positive
    probability: Share = 0.95
    systems: list[dict[str, Level]] | None = None
    budget: Count | None = None


class CalibrateKeys(Keys):
    data: str
    situations: list[str]
    holdout: Annotated[float, Field(ge=0, lt=1)] | None = None
    errors: Positive | str | None = None
    budget: Count | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    categorical: list[str] = []


class StudyKeys(Keys):
    title: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    model: ModelKeys = ModelKeys()
    network: NetworkKeys | None = None
    factors: Annotated[dict[str, FactorKeys], Field(min_length=1)]
    responses: dict[str, ResponseKeys] = {}
    screen: ScreenKeys | None = None
    design: DesignKeys = DesignKeys()
    run: RunKeys = RunKeys()
    fit: FitKeys = FitKeys()
    # BaseModel has a method of this name.
    validation: ValidateKeys = Field(ValidateKeys(), alias="validate")
    optimize: OptimizeKeys = OptimizeKeys()
    select: SelectKeys | None = None
    calibrate: CalibrateKeys | None = None
