"""Filters, bounds and derivations, as expressions of the table's raw columns."""

import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Expression, Parser, apply
from bayesimp.formula.times import as_number
from bayesimp.spec.specification import Specification
from bayesimp.structure.log import rows_named
from bayesimp.table.table import Table


@dataclass(eq=False)
class Constraints:
    """By position. As `written`, an expression means a filtered or derived column's final value."""

    filters: dict[int, Expression] = field(default_factory=dict)
    fills: dict[int, float] = field(default_factory=dict)
    lower: dict[int, Expression] = field(default_factory=dict)
    upper: dict[int, Expression] = field(default_factory=dict)
    derived: dict[int, Expression] = field(default_factory=dict)
    meanings: dict[int, Expression] = field(default_factory=dict)  # each after those that it uses
    # The limits of a censored column's missing cells. An open one is NaN.
    intervals: dict[int, tuple[Expression, Expression]] = field(default_factory=dict)
    shifts: dict[int, Expression] = field(default_factory=dict)  # each `delta` that varies by row

    def raw(self, written: Expression) -> Expression:
        """The same quantity from what is stored, which under a filter may not apply."""
        return written.substituted(self.meanings)

    def inputs(self, written: Expression) -> frozenset[int]:
        """The columns that it names, with derived ones replaced by theirs."""
        parts = [
            self.inputs(self.derived[c]) if c in self.derived else {c} for c in written.columns
        ]
        return frozenset().union(*parts)

    def bounds(self, position: int) -> list[Expression]:
        return [side[position] for side in (self.lower, self.upper) if position in side]

    @property
    def bounded(self) -> list[int]:
        return sorted({*self.lower, *self.upper})


def read_constraints(table: Table, specification: Specification) -> Constraints:
    constraints = Constraints()
    # First, because a fill may add a level that any of the expressions names.
    for position, model in specification.models.items():
        if model.where is not None:
            constraints.fills[position] = _fill(table, position, model.fill)
    for position, text in specification.derived.items():
        _require_numeric(table, position, "be derived")
        value = _parse(table, text, f"the derivation of {table.labels[position]!r}")
        constraints.derived[position] = in_stored_units(table, position, value)
    for position, model in specification.models.items():
        label = table.labels[position]
        if model.where is not None:
            constraints.filters[position] = _parse(table, model.where, f"`where` of {label!r}")
        if isinstance(model.delta, str):
            constraints.shifts[position] = _shift(table, position, model.delta)
        if model.interval is not None:
            low, high = (_limit(table, position, limit) for limit in model.interval)
            constraints.intervals[position] = low, high
        sides = (constraints.lower, constraints.upper)
        for side, bound in zip(sides, model.bounds or (None, None), strict=True):
            if bound is not None and bound not in (-np.inf, np.inf):
                _require_numeric(table, position, "have bounds")
                number = as_number(table, position, bound)
                value = _parse(table, number, f"the bounds of {label!r}")
                side[position] = in_stored_units(table, position, value)
    for position in (*constraints.filters, *constraints.derived):
        _define(table, constraints, position, ())
    return constraints


def _shift(table: Table, position: int, text: str) -> Expression:
    where = f"the delta of {table.labels[position]!r}"
    shift = _parse(table, text, where)
    values = np.broadcast_to(shift.quietly(lambda used: table.column(used).values), len(table))
    if (unknown := table.column(position).missing & ~np.isfinite(values)).any():
        raise InputError(
            f"Can't work out {where} in {rows_named(unknown)}. A shift has to be known before "
            "imputing: base it on columns that are observed there."
        )
    return shift


def _limit(table: Table, position: int, limit: Any) -> Expression:
    _require_numeric(table, position, "be censored")
    if limit is None or limit in (-np.inf, np.inf):
        return apply("log", -1.0)  # NaN, in a form that is hashable
    if isinstance(limit, str) and limit in table.labels and "`" not in limit:
        limit = f"`{limit}`"
    where = f"the interval of {table.labels[position]!r}"
    return in_stored_units(table, position, _parse(table, as_number(table, position, limit), where))


def _require_numeric(table: Table, position: int, purpose: str) -> None:
    if table.column(position).categorical:
        raise InputError(
            f"{table.labels[position]!r} holds categories, so it can't {purpose}. "
            "Convert it to numbers, or drop the option."
        )


def _parse(table: Table, text: Any, where: str) -> Expression:
    if isinstance(text, numbers.Real) and np.isfinite(float(text)):
        return Expression(number=float(text))
    if not isinstance(text, str):
        raise InputError(f"Can't use {text!r} in {where}. Give an expression as text, or a number.")
    parser = Parser(text, table, where)
    return parser.expression(parser.syntax())


def in_stored_units(table: Table, position: int, value: Expression) -> Expression:
    column = table.column(position)
    if (column.origin, column.unit) == (0, 1):
        return value
    steps = apply("divide", apply("subtract", value, column.origin), column.unit)
    # An hour is no exact fraction of a day, and a bound on the hour has to include that hour.
    return apply("divide", apply("round", apply("multiply", steps, 1024.0)), 1024.0)


def _fill(table: Table, position: int, fill: Any) -> float:
    column = table.column(position)
    if fill is None:
        return np.nan
    if column.categorical:
        return table.code_for(position, fill)
    number = as_number(table, position, fill)
    if isinstance(number, numbers.Real):
        stored = in_stored_units(table, position, Expression(number=float(number)))
        value = float(stored.evaluate(np, lambda _: None))
        if column.limits[0] <= value <= column.limits[1] and (not column.whole or value % 1 == 0):
            return value
    raise InputError(
        f"{column.label!r} can't hold the fill value {fill!r}. Choose one that it can."
    )


def _define(table: Table, constraints: Constraints, position: int, path: tuple[int, ...]) -> None:
    written = constraints.filters.get(position) or constraints.derived.get(position)
    if written is None or position in constraints.meanings:
        return
    if position in path:
        circle = " → ".join(
            repr(table.labels[p]) for p in (*path[path.index(position) :], position)
        )
        raise InputError(f"`derived` and `where` go round in a circle: {circle}. Break one link.")
    for used in sorted(written.columns):
        _define(table, constraints, used, (*path, position))
    value, own = constraints.raw(written), Expression(column=position)
    if position in constraints.derived:
        constraints.meanings[position] = apply("where", apply("isnan", own), value, own)
    else:
        fill = constraints.fills[position]
        otherwise = (
            apply("log", -1.0) if np.isnan(fill) else fill
        )  # NaN, in a form that is hashable
        constraints.meanings[position] = apply("where", holds(value), own, otherwise)
    if constraints.meanings[position].size > 20_000:
        raise InputError(
            f"`derived` and `where` are nested too deeply under {table.labels[position]!r}. "
            "Compute some of the columns beforehand."
        )


def observed_flag(position: int) -> int:
    """The position of a made-up column: 1 where this one is not to be filled."""
    return -1 - 2 * position


def applies_flag(position: int) -> int:
    """Another: 1 where the data show that this column applies, and −1 where that it does not."""
    return -2 - 2 * position


def holds(condition: Expression) -> Expression:
    """1 where a condition is true, and 0 where it is false or unknown."""
    return apply("not_equal", apply("nan_to_num", condition), 0.0)
