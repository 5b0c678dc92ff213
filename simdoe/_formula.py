"""Arithmetic that users write as text. It is parsed and walked, never executed."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import doe

MAX_LENGTH = 2000

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": math.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
    "LtE": operator.le,
    "GtE": operator.ge,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
}
_ALLOWED = f"Use numbers, names, + - * / ^, brackets and {', '.join(_FUNCTIONS)}; put an unusual name in `backticks`."

# A number, a name, or an operation followed by its operands.
Node: TypeAlias = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Call it with a mapping from its names to their values."""

    text: str
    tree: Node

    @property
    def names(self) -> list[str]:
        """The names that it uses, in order."""
        return list(dict.fromkeys(_names(self.tree)))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return _value(self.tree, values)

    def holds(self, values: Mapping[str, Any]) -> bool:
        """Tell whether a comparison is true. Where it cannot be calculated, as with a division by zero, it is not."""
        try:
            return bool(self(values))
        except (ArithmeticError, ValueError):
            return False

    def require(self, known: Collection[str]) -> None:
        """Refuse a name that is not among `known`."""
        for name in self.names:
            if name not in known:
                raise ValueError(f"{self.text!r} uses {name!r}, which is no factor. {doe.did_you_mean(name, known)}")


def parse_constraint(text: str, factors: Collection[str]) -> doe.Constraint | Formula:
    """Read a comparison such as ``a + 2 * b <= 10``. One that is not linear stays a formula, true or false."""
    formula = parse_formula(text, comparison=True)
    formula.require(factors)
    assert isinstance(formula.tree, tuple)
    relation, left, right = formula.tree
    gap = ("Sub", left, right)
    if _degree(gap) != 1:
        return formula
    origin = dict.fromkeys(formula.names, 0.0)
    try:
        offset = _value(gap, origin)
        slopes = {name: _value(gap, origin | {name: 1.0}) - offset for name in origin}
    except ArithmeticError as error:
        raise ValueError(f"Cannot calculate {text!r}: {error}. Correct its numbers.") from None
    return doe.Constraint(slopes, **{"at_most" if relation == "LtE" else "at_least": 0.0 - offset})


def parse_formula(text: str, *, comparison: bool = False) -> Formula:
    """Read arithmetic such as ``2 * speed + lathe.population``, or a `comparison` of two with <= or >=."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"A formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Split it.")
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[key := f"_{len(quoted)}_quoted"] = match[1]
        return f" {key} "

    plain = " ".join(re.sub("`([^`]+)`", stand_in, text).replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(plain, mode="eval").body
        if not comparison:
            return Formula(text, _tree(body, quoted))
        if isinstance(body, ast.Compare) and len(body.ops) == 1 and isinstance(body.ops[0], ast.LtE | ast.GtE):
            sides = (_tree(side, quoted) for side in (body.left, *body.comparators))
            return Formula(text, (type(body.ops[0]).__name__, *sides))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"Cannot read the formula {text!r}. {_ALLOWED}") from None
    raise ValueError(f"The constraint {text!r} needs exactly one <= or >=, as in 'a + 2 * b <= 10'.")


def _tree(node: ast.expr, quoted: Mapping[str, str]) -> Node:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            return quoted.get(name, name)
        case ast.Attribute(value=owner, attr=measure) if isinstance(prefix := _tree(owner, quoted), str):
            return f"{prefix}.{quoted.get(measure, measure)}"
        case ast.BinOp(left=left, op=op, right=right) if type(op).__name__ in _OPERATIONS:
            return (type(op).__name__, _tree(left, quoted), _tree(right, quoted))
        case ast.UnaryOp(op=op, operand=operand) if type(op).__name__ in _OPERATIONS:
            return (type(op).__name__, _tree(operand, quoted))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            if arguments and (len(arguments) > 1) == (name in ("min", "max")):
                return (name, *(_tree(argument, quoted) for argument in arguments))
    raise SyntaxError


def _names(node: Node) -> list[str]:
    if isinstance(node, tuple):
        return [name for operand in node[1:] for name in _names(operand)]
    return [node] if isinstance(node, str) else []


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    if not isinstance(node, tuple):
        return values[node] if isinstance(node, str) else node
    operands = [_value(operand, values) for operand in node[1:]]
    for operand in operands:
        if isinstance(operand, str):
            raise ValueError(f"{operand!r} is text, so a formula cannot calculate with it. Use numbers as levels.")
    return (_OPERATIONS | _FUNCTIONS)[node[0]](*operands)


def _degree(node: Node) -> float:
    if not isinstance(node, tuple):
        return int(isinstance(node, str))
    degrees = [_degree(operand) for operand in node[1:]]
    if node[0] in ("Add", "Sub", "USub", "UAdd") or (node[0] == "Div" and not degrees[1]):
        return max(degrees)
    return sum(degrees) if node[0] == "Mult" or not any(degrees) else math.inf
