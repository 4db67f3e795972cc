"""Arithmetic on columns, as a hashable tree that NumPy or JAX evaluates."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, unknown
from bayesimp.formula.times import DAY, as_number, holds_times, time_in_text
from bayesimp.formula.unit_functions import SHIFTS, TOTALS, PanelTable, WithinUnits
from bayesimp.table.column import Kind
from bayesimp.table.table import Table

Lookup = Callable[[int], Any]  # a column's values, by its position

# Each allowed name, with its NumPy function and its number of arguments.
FUNCTIONS = {
    **{name: (name, 1) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
    **{name: (name, 1) for name in ("sin", "cos", "floor", "ceil", "round", "sign")},
    **dict.fromkeys(("min", "minimum"), ("minimum", 2)),
    **dict.fromkeys(("max", "maximum"), ("maximum", 2)),
    "I": ("positive", 1),
    "where": ("where", 3),
}
OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "remainder",
    ast.FloorDiv: "floor_divide",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Not: "logical_not",
    ast.Invert: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_TESTS = {
    name
    for operator, name in OPERATORS.items()
    if issubclass(operator, ast.cmpop) or name.startswith("logical")
}
_STEPS = {"floor", "ceil", "round", "sign", "remainder", "floor_divide"}
# As in R: ^ is a power, and `x > 1 & z > 0` compares first, which Python's & would not.
ELSEWHERE = "For such an analysis, fit each table with another library and use bi.pool."
_RESPELLED = {"^": "**", "&": " and ", "|": " or "}
MOST_CHARACTERS, _MOST_NODES = 20_000, 400


@dataclass(frozen=True)
class Expression:
    """A column, a number, or a NumPy function of other expressions."""

    function: str = ""
    arguments: tuple[Expression, ...] = ()
    column: int | None = None
    number: float = 0.0

    def evaluate(self, xp: Any, lookup: Lookup) -> Any:
        if self.column is not None:
            return lookup(self.column)
        if not self.function:
            return xp.asarray(self.number)
        arguments = [argument.evaluate(xp, lookup) for argument in self.arguments]
        result = getattr(xp, self.function)(*arguments).astype(float)
        if self.function in _TESTS or self.function == "where":
            return xp.where(_undecided(xp, self.function, arguments), xp.nan, result)
        return result

    def quietly(self, lookup: Lookup) -> np.ndarray:
        """In NumPy, where a value that is not finite draws no warning."""
        with np.errstate(all="ignore"):
            return np.asarray(self.evaluate(np, lookup))

    def gaps(self, lookup: Lookup) -> np.ndarray:
        """The rows for which it would read a missing cell, or a wave that the unit lacks."""
        if self.column is not None:
            return np.isnan(lookup(self.column))
        return reduce(np.logical_or, (a.gaps(lookup) for a in self.arguments), np.asarray(False))

    def lacks_waves(self) -> np.ndarray:
        """The rows for which it would read a wave that the unit lacks."""
        return self.gaps(lambda _: 0.0)

    @property
    def reads_other_rows(self) -> bool:
        return any(a.reads_other_rows for a in self.arguments)

    @property
    def columns(self) -> frozenset[int]:
        own = () if self.column is None else (self.column,)
        return frozenset(own).union(*(argument.columns for argument in self.arguments))

    @property
    def jumps_in(self) -> frozenset[int]:
        """The columns in which it may not be continuous."""
        if self.function in _TESTS | _STEPS:
            return self.columns
        return frozenset().union(*(argument.jumps_in for argument in self.arguments))

    @property
    def size(self) -> int:
        return 1 + sum(argument.size for argument in self.arguments)

    def substituted(self, meanings: Mapping[int, Expression]) -> Expression:
        if self.column is not None:
            return meanings.get(self.column, self)
        return replace(self, arguments=tuple(a.substituted(meanings) for a in self.arguments))


@dataclass(frozen=True, kw_only=True)
class UnitExpression(Expression):
    """A function of the unit's other rows. Only analyses have these, so none is ever saved."""

    within: WithinUnits

    def evaluate(self, xp: Any, lookup: Lookup) -> Any:
        (argument,) = self.arguments
        return self.within.of(argument.evaluate(np, lookup), argument.gaps(lookup))

    def gaps(self, lookup: Lookup) -> np.ndarray:
        found = super().gaps(lookup)
        return np.isnan(self.within.of(np.where(found, np.nan, 0.0), found))

    @property
    def reads_other_rows(self) -> bool:
        return True


def apply(function: str, *arguments: Expression | float) -> Expression:
    given = (a if isinstance(a, Expression) else Expression(number=float(a)) for a in arguments)
    return Expression(function, tuple(given))


def _undecided(xp: Any, function: str, arguments: list[Any]) -> Any:
    """Where a test hangs on a NaN, which would otherwise pass for true or false."""
    first, last = arguments[0], arguments[0 if function == "where" else -1]
    undefined = xp.isnan(first) | xp.isnan(last)
    if function == "logical_and":
        return undefined & (first != 0) & (last != 0)
    if function == "logical_or":
        return undefined & ~(abs(first) > 0) & ~(abs(last) > 0)
    return undefined


class Parser:
    """Reads one piece of text. `where` names it in messages."""

    def __init__(self, text: str, table: Table, where: str) -> None:
        self.text, self.table, self.where = text, table, where
        self._quoted: dict[str, str] = {}

    def refuse(self, problem: str) -> InputError:
        return InputError(f"Can't use {self.text[:200]!r} in {self.where}: {problem}")

    def syntax(self) -> ast.expr:
        def placeholder(match: re.Match[str]) -> str:
            if match[1] is None:
                return _RESPELLED.get(match[0], match[0])
            name = f"_quoted_{len(self._quoted)}_"
            self._quoted[name] = match[1]
            return name

        source = re.sub(r"""'[^']*'|"[^"]*"|`([^`]*)`|[\^&|]""", placeholder, self.text.strip())
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            assigns = re.search(r"(?<![=!<>])=(?!=)", source) and "(" not in source
            remedy = "Compare with ==." if assigns else "Put odd column names in `backticks`."
            raise self.refuse(f"it can't be read. {remedy}") from None
        if sum(1 for _ in ast.walk(tree)) > _MOST_NODES:
            raise self.refuse("it is too long. Compute it as a column of the table instead.")
        return tree

    def name(self, node: ast.expr) -> str | None:
        """A name, which may have dots in it as R's do."""
        if isinstance(node, ast.Name):
            return self._quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute) and (start := self.name(node.value)):
            return f"{start}.{node.attr}"
        if isinstance(node, ast.Call) and self.name(node.func) == "Q" and len(node.args) == 1:
            return str(self.constant(node.args[0]))
        return None

    def function(self, node: ast.expr) -> str | None:
        name = self.name(node.func) if isinstance(node, ast.Call) else None
        return name and re.sub(r"^(np|numpy)\.", "", name)

    def constant(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            value = self.constant(node.operand)
            if isinstance(value, int | float):
                return -value
        raise self.refuse(f"{ast.unparse(node)} has to be a number or a quoted label.")

    def position(self, node: ast.expr) -> int | None:
        name = self.name(node)
        return None if name is None else self.table.position(name, self.where)

    def expression(self, node: ast.expr) -> Expression:
        if (position := self.position(node)) is not None:
            return self.numeric_column(position)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            if abs(node.value) > 1e300:
                raise self.refuse("a number in it is too large.")
            return Expression(number=float(node.value))
        if isinstance(node, ast.BinOp):
            return self._apply(node.op, node.left, node.right)
        if isinstance(node, ast.UnaryOp):
            return self._apply(node.op, node.operand)
        if isinstance(node, ast.BoolOp):
            return _chain(OPERATORS[type(node.op)], [self.expression(v) for v in node.values])
        if isinstance(node, ast.Compare):
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            return _chain("logical_and", [self._compare(*pair) for pair in pairs])
        if isinstance(node, ast.Call):
            return self._call(node)
        raise self.refuse("only columns, numbers, arithmetic and comparisons are allowed.")

    def numeric_column(self, position: int) -> Expression:
        column = self.table.column(position)
        values = Expression(column=position)
        if column.categorical and all(isinstance(level, bool) for level in column.levels):
            true = float(column.levels.index(True)) if True in column.levels else -1.0
            return Expression("equal", (values, Expression(number=true)))
        if column.categorical or column.kind is Kind.OTHER:
            raise self.refuse(f"{column.label!r} is not numeric. Compare it with a label instead.")
        if column.unit == 1 and column.origin % 1 == 0:
            return apply("add", values, column.origin) if column.origin else values
        # By way of whole seconds, so that one instant is one number whichever column holds it.
        unit, origin = round(column.unit * DAY, 9), round(column.origin * DAY, 6)
        return apply("divide", apply("add", apply("multiply", values, unit), origin), DAY)

    def _operator(self, operator: ast.AST) -> str:
        if type(operator) not in OPERATORS:
            raise self.refuse(f"the operator {type(operator).__name__} is not allowed.")
        return OPERATORS[type(operator)]

    def _apply(self, operator: ast.AST, *operands: ast.expr) -> Expression:
        return Expression(self._operator(operator), tuple(map(self.expression, operands)))

    def _call(self, node: ast.Call) -> Expression:
        name = self.function(node) or ast.unparse(node.func)
        if name in ("offset", "Surv", "strata"):
            raise self.refuse(f"{name}() stands by itself, in `analysis` or in imp.fit.")
        if name in (*SHIFTS, *TOTALS):
            return self._within_units(name, node)
        if name == "mean":
            if node.keywords or len(node.args) < 2:
                raise self.refuse("mean() is across columns, as in mean(a, b, c), within each row.")
            return apply(
                "divide", _chain("add", [*map(self.expression, node.args)]), len(node.args)
            )
        if name not in FUNCTIONS:
            raise unknown("function", name, [*FUNCTIONS, "mean", *SHIFTS, *TOTALS], self.where)
        function, arity = FUNCTIONS[name]
        if node.keywords or len(node.args) != arity:
            raise self.refuse(f"{name}() takes {arity} argument(s), without keywords.")
        return Expression(function, tuple(map(self.expression, node.args)))

    def _within_units(self, name: str, node: ast.Call) -> Expression:
        units = self.table.units if isinstance(self.table, PanelTable) else None
        if units is None:
            raise self.refuse(
                f"{name}() is for analysing a run that has a panel: impute with "
                "panel=bi.Panel(unit, time), and use it in imp.fit or in an analysis's where."
            )
        more = [*node.args[1:], *(one.value for one in node.keywords)]
        named_well = node.args and all(one.arg == "k" for one in node.keywords)
        if not named_well or len(more) > (name in SHIFTS):
            raise self.refuse(f"write {name}(x){f' or {name}(x, k)' * (name in SHIFTS)}.")
        values = self.expression(node.args[0])
        if name in TOTALS:
            return UnitExpression(name, (values,), within=WithinUnits(units, name))
        if units.find_waves is None:
            raise self.refuse(f"{name}() needs a time. Impute with panel=bi.Panel(unit, time).")
        waves = self.constant(more[0]) if more else 1
        if not isinstance(waves, int) or not 0 <= waves <= len(self.table):
            raise self.refuse(f"in {name}(x, k), k is a whole number of waves, from 0 up.")
        shift = WithinUnits(units, "shift", waves if name == "lead" else -waves)
        shifted = UnitExpression("shift", (values,), within=shift)
        return apply("subtract", values, shifted) if name == "diff" else shifted

    def _compare(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Expression:
        if isinstance(operator, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise self.refuse("`in` needs a list of values.")
            found = _chain("logical_or", [self._compare(left, ast.Eq(), v) for v in right.elts])
            return found if isinstance(operator, ast.In) else Expression("logical_not", (found,))
        function = self._operator(operator)
        for side, other, order in ((left, right, 1), (right, left, -1)):
            position = self.position(side)
            if position is not None and self.table.column(position).categorical:
                ranked = self.table.column(position).kind is Kind.ORDERED
                if not isinstance(operator, ast.Eq | ast.NotEq) and not ranked:
                    raise self.refuse("unordered categories can only be compared with == or !=.")
                values = Expression(column=position)
                code = self.code(position, self.constant(other))
                if ranked:
                    listed = self.table.column(position).listed
                    values, code = _ranks(values, listed), listed.index(int(code))
                return apply(function, *(values, code)[::order])
            if position is not None and (time := self._time(position, other)) is not None:
                return apply(function, *(self.numeric_column(position), time)[::order])
        return self._apply(operator, left, right)

    def _time(self, position: int, node: ast.expr) -> float | None:
        """A quoted date or duration that a column of those is compared with."""
        if not holds_times(self.table, position):
            return None
        if re.fullmatch(r"\d{4} - \d+ - \d+", ast.unparse(node)):  # it would be a subtraction
            raise self.refuse("put the date in quotes, as in '2021-12-31'.")
        if not (isinstance(node, ast.Constant) and isinstance(node.value, str)):
            return None
        try:
            if pd.isna(time := time_in_text(self.table, position, node.value)):
                raise ValueError
        except ValueError:
            raise self.refuse(
                f"{node.value!r} is no value of {self.table.labels[position]!r}. Write a date as "
                "'2021-12-31', a period as '2021Q4', and a duration as '30 days'."
            ) from None
        return float(as_number(self.table, position, time))

    def code(self, position: int, level: object) -> float:
        column = self.table.column(position)
        for levels in (column.levels, [str(known) for known in column.levels]):
            if level in levels:
                return float(levels.index(level))  # type: ignore[arg-type]
        raise unknown(f"level of {column.label!r},", level, column.levels, self.where)


def _ranks(codes: Expression, listed: tuple[int, ...]) -> Expression:
    """Codes are ranks, unless a level that no row has was added with the last code."""
    last = len(listed) - 1
    if (place := listed.index(last)) == last:
        return codes
    later = apply("add", codes, apply("greater_equal", codes, place))
    return apply("where", apply("equal", codes, last), place, later)


def _chain(function: str, operands: list[Expression]) -> Expression:
    first, *rest = operands
    for operand in rest:
        first = Expression(function, (first, operand))
    return first


def read_condition(table: Table, where: object) -> Expression | None:
    if where is None:
        return None
    if not isinstance(where, str):
        raise InputError("where is a condition as text, such as 'age >= 65'.")
    parser = Parser(where, table, "where")
    return parser.expression(parser.syntax())
