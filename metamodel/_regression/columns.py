"""The columns of a polynomial's model matrix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

import doe
from metamodel._core.runs import Runs

MAX_COLUMNS = 2000
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Column:
    """One coefficient's column.

    Attributes
    ----------
    term
        The label of the term, or block, that it belongs to.
    parts
        A factor's place with its power or, if it is categorical, with the level that is set against the first.
    block
        The block that it marks, or 0.
    centre
        Whether it marks the centre points.
    """

    term: str
    parts: tuple[tuple[int, int], ...] = ()
    block: int = 0
    centre: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """The intercept, the blocks and the terms, in that order.

    `centre` adds a last column for the centre points. `fitted` is false for columns that are only looked at, which may
    be more than a model can have.
    """

    data: Runs
    terms: tuple[doe.Term, ...]
    intercept: bool = True
    centre: NDArray | None = None
    fitted: bool = True

    @cached_property
    def names(self) -> list[str]:
        """The factors' names."""
        return list(self.data.factors)

    @cached_property
    def levels(self) -> dict[int, Sequence[Any]]:
        """The levels of each categorical factor, by its place."""
        factors = enumerate(self.data.factors.values())
        return {place: factor.levels for place, factor in factors if isinstance(factor, doe.Categorical)}

    @cached_property
    def term_labels(self) -> dict[str, doe.Term]:
        """The terms by label."""
        return {term.label(self.names): term for term in self.terms}

    @cached_property
    def block_label(self) -> str:
        """The block's name among the terms."""
        name = str(self.data.block)
        return f"`{name}`" if name == INTERCEPT or name in self.term_labels else name

    @cached_property
    def columns(self) -> list[Column]:
        """The columns, in order."""
        places = {name: place for place, name in enumerate(self.names)}
        columns = [Column(INTERCEPT)] if self.intercept else []
        columns += [Column(self.block_label, block=block) for block in range(1, len(self.data.blocks))]
        for label, term in self.term_labels.items():
            choices = [self._parts(places[name], power) for name, power in term.powers]
            if self.fitted:
                check_size(len(columns) + math.prod(map(len, choices)))
            columns += [Column(label, parts) for parts in product(*choices)]
        return columns if self.centre is None else [*columns, Column("", centre=True)]

    @cached_property
    def labels(self) -> list[str]:
        """The coefficients' names."""
        return [self.label(column, self.names) for column in self.columns]

    @cached_property
    def origin(self) -> NDArray:
        """The coded setting where all terms vanish: the centre or, without an intercept, the natural zero."""
        origin = np.zeros(len(self.names))
        for place, name in enumerate(self.names):
            if not self.intercept and place not in self.levels:
                centre, half = self.data.coding(name)
                origin[place] = -centre / half
        return origin

    def label(self, column: Column, names: Sequence[str]) -> str:
        """Name a column, calling the factors by `names`. A factor with three or more levels shows the level."""
        if column.block:
            return f"{column.term}[{self.data.blocks[column.block]}]"
        powers = []
        for place, part in column.parts:
            levels = self.levels.get(place, ())
            powers.append((names[place] + (f"[{levels[part]}]" if len(levels) > 2 else ""), 1 if levels else part))
        return doe.Term(tuple(powers)).label(names)

    def matrix(self, coded: NDArray, blocks: NDArray) -> NDArray:
        """Return the model matrix at coded settings. Exact numbers in an object array stay exact."""
        values = coded if self.intercept or coded.dtype == object else coded - self.origin
        matrix = np.ones((len(coded), len(self.columns)), dtype=coded.dtype, order="F")
        for index, column in enumerate(self.columns):
            if column.block:
                matrix[:, index] = (blocks == column.block).astype(int)
            elif column.centre:
                matrix[:, index] = ((coded == self.centre) | np.isnan(np.asarray(self.centre))).all(axis=1)
            for place, part in column.parts:
                x = values[:, place]
                if place in self.levels:
                    matrix[:, index] *= (x == part).astype(int) - (x == 0)
                else:
                    matrix[:, index] *= x if part == 1 else x**part
        return matrix

    def _parts(self, place: int, power: int) -> list[tuple[int, int]]:
        return [(place, part) for part in (range(1, len(self.levels[place])) if place in self.levels else [power])]


def read_terms(factors: dict[str, doe.Factor], model: Any) -> tuple[doe.Term, ...]:
    """List the terms of a named model, of the full polynomial of an order, or of a list of labels."""
    order = 3 if isinstance(model, str) and model == "cubic" else model
    if isinstance(order, Integral) and not isinstance(order, bool):
        highest = {name: 1 if isinstance(f, doe.Categorical) else f.count - 1 for name, f in factors.items()}
        terms: list[doe.Term] = []
        for degree in range(1, min(doe.whole_number("A polynomial's order", order, least=0), MAX_COLUMNS + 1) + 1):
            level = []
            for powers in _monomials(list(highest.items()), degree):
                level.append(doe.Term(powers))
                check_size(len(terms) + len(level))
            terms += sorted(level, key=lambda term: -len(term.powers))
        return tuple(terms)
    if isinstance(model, str) and model != "linear":
        check_size(math.comb(len(factors), 2))
    if isinstance(model, list | tuple) and not model:
        return ()
    return tuple(doe.model_terms(factors, model))


def _monomials(highest: list[tuple[str, float]], degree: int) -> Iterator[tuple[tuple[str, int], ...]]:
    if degree == 0:
        yield ()
    for place, (name, most) in enumerate(highest if 0 < degree <= sum(most for _, most in highest) else []):
        for power in range(int(min(most, degree)), 0, -1):
            for rest in _monomials(highest[place + 1 :], degree - power):
                yield ((name, power), *rest)


def contains(term: doe.Term, part: doe.Term) -> bool:
    """Tell whether `part` is a lower term that divides `term`, as x divides x^2 and x:z."""
    powers = dict(term.powers)
    return term != part and all(powers.get(name, 0) >= power for name, power in part.powers)


def check_size(columns: int) -> None:
    """Refuse a model that is too large, before it is built."""
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The model has more than the limit of {MAX_COLUMNS:,} coefficients. Screen the factors, or list the terms."
        )
