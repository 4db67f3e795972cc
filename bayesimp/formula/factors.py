"""The factors that a formula's terms multiply."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesimp.formula.bases import BASES
from bayesimp.formula.expressions import Expression, Lookup, Parser

_MOST_BASIS_COLUMNS = 30


@dataclass(frozen=True)
class Factor:
    """Free of the data, so that a new sample reuses compiled code."""

    expression: Expression
    basis: str = ""
    categorical: bool = False

    def expand(self, xp: Any, lookup: Lookup, constants: Any) -> list[Any]:
        values = self.expression.evaluate(xp, lookup)
        if self.categorical:
            return [1.0 * (values == constants[i]) for i in range(len(constants))]
        return BASES[self.basis].expand(xp, values, constants) if self.basis else [values]


class BoundFactor(NamedTuple):
    factor: Factor
    constants: np.ndarray
    suffixes: list[str]  # one for each column


class Sample(NamedTuple):
    """What bases and levels are learned from."""

    values: Lookup
    distinct: Callable[[int], np.ndarray]  # every value that a column will ever take


def read_factor(parser: Parser, sample: Sample, is_name: bool) -> BoundFactor:
    node = ast.Name(parser.text) if is_name else parser.syntax()
    position = parser.position(node)
    if position is not None and parser.table.column(position).categorical:
        return _levels(parser, sample, position, None)
    function = parser.function(node)
    if isinstance(node, ast.Call) and function in ("C", "factor"):
        position = parser.position(node.args[0]) if node.args else None
        if position is None:
            raise parser.refuse("C() takes the name of a column.")
        return _levels(parser, sample, position, _reference(parser, node))
    if isinstance(node, ast.Call) and function in BASES:
        return _basis(parser, sample, node, function)
    expression = parser.expression(node)
    if not expression.columns:
        raise parser.refuse("it names no column.")
    return BoundFactor(Factor(expression), np.zeros(0), [""])


def _arguments(call: ast.Call, skip: int) -> list[ast.expr]:
    return [*call.args[skip:], *(keyword.value for keyword in call.keywords)]


def _reference(parser: Parser, call: ast.Call) -> object:
    """The level in `C(x, reference="a")`, or in statsmodels' `C(x, Treatment("a"))`."""
    given = _arguments(call, 1)
    if len(given) == 1 and parser.function(given[0]) in ("Treatment", "contr.treatment"):
        given = _arguments(given[0], 0)  # type: ignore[arg-type]
    if len(given) > 1:
        raise parser.refuse("C() takes a column and at most a reference level.")
    return parser.constant(given[0]) if given else None


def _levels(parser: Parser, sample: Sample, position: int, reference: object) -> BoundFactor:
    column = parser.table.column(position)
    present = sample.distinct(position).tolist()
    if column.categorical:
        kept = set(present)
        names = {float(code): str(column.levels[code]) for code in column.listed if code in kept}
        reference = None if reference is None else parser.code(position, reference)
    else:
        names = {value: f"{column.origin + column.unit * value:.15g}" for value in present}
    if reference is not None and reference not in names:
        raise parser.refuse(f"{column.label!r} never takes the reference value.")
    values = sorted(names, key=lambda value: value != reference)
    factor = Factor(Expression(column=position), categorical=True)
    return BoundFactor(factor, np.array(values), [names[value] for value in values])


def _basis(parser: Parser, sample: Sample, call: ast.Call, name: str) -> BoundFactor:
    basis, sizes = BASES[name], [parser.constant(size) for size in _arguments(call, 1)]
    named_well = all(keyword.arg == basis.size_keyword for keyword in call.keywords)
    allowed = range(basis.least_size, _MOST_BASIS_COLUMNS + 1)
    if not basis.least_size and (sizes or not call.args):
        raise parser.refuse(f"{name}() takes one variable.")
    if basis.least_size and not (
        call.args and named_well and len(sizes) == 1 and sizes[0] in allowed
    ):
        usage = f"{name}(x, {basis.size_keyword}=k), with k from {allowed[0]} to {allowed[-1]}"
        raise parser.refuse(f"write it as {usage}.")
    size = int(sizes[0]) if sizes else 1
    expression = parser.expression(call.args[0])
    values = np.atleast_1d(expression.quietly(sample.values))
    values = values[np.isfinite(values)]
    if len(np.unique(values)) <= size:
        raise parser.refuse(f"it needs more than {size} distinct values. Use a simpler term.")
    suffixes = [str(i + 1) for i in range(size)] if basis.least_size else [""]
    return BoundFactor(Factor(expression, name), basis.learn(values, size), suffixes)
