"""What each column's draws have to satisfy, so that no constraint is broken when a sweep ends."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.constraints import applies_flag, holds, observed_flag
from bayesimp.structure.dependents.confinement import confinements, drawn_within, level_flags
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.variables import Variables


class Rule(NamedTuple):
    test: Expression  # of raw columns and flags; 1 where it is met
    binds: frozenset[int]  # the columns whose draws have to meet it


def flags(variables: Variables) -> dict[int, np.ndarray]:
    constraints, table = variables.constraints, variables.table
    result = {
        observed_flag(position): 1.0 * ~variables.unknown(frozenset([position]))
        for position in constraints.bounded
    }
    for position, fill in constraints.fills.items():
        given, used = table.column(position), variables.column(position)
        code = (given.values == fill) & used.missing
        result[applies_flag(position)] = (~given.missing & (given.values != fill)) - 1.0 * code
    # An answer shows that the filtered questions which lead to it applied too.
    for position in filter(constraints.filters.__contains__, reversed(constraints.meanings)):
        answered = result[applies_flag(position)] > 0
        for part in _conjuncts(constraints.filters[position]):
            for outer in (
                part.columns.intersection(constraints.filters) if len(part.columns) == 1 else ()
            ):
                with np.errstate(all="ignore"):
                    skipped = part.evaluate(np, lambda _: np.array(constraints.fills[outer]))  # noqa: B023
                if not abs(skipped) > 0:
                    result[applies_flag(outer)][answered] = 1.0
    return result | level_flags(variables)


def _conjuncts(condition: Expression) -> list[Expression]:
    if condition.function != "logical_and":
        return [condition]
    return [part for argument in condition.arguments for part in _conjuncts(argument)]


def visiting_order(variables: Variables, wanted: Sequence[int]) -> list[int]:
    """`wanted`, but with a column's filter and bounds drawn before it wherever they can be."""
    constraints, order = variables.constraints, dict[int, None]()

    def filtered_by(position: int) -> frozenset[int]:
        written = constraints.filters.get(position)
        return constraints.raw(written).columns if written else frozenset()

    def place(position: int, path: frozenset[int]) -> None:
        if position in order or position in path:
            return
        path |= {position}
        bounding = {c for bound in constraints.bounds(position) for c in constraints.inputs(bound)}
        for other in wanted:
            if other in filtered_by(position) or (
                other in bounding and not filtered_by(other) & path
            ):
                place(other, path)
        order[position] = None

    constrained = {*constraints.filters, *constraints.bounded}
    for position in wanted:
        place(position, frozenset()) if position in constrained else order.setdefault(position)
    return list(order)


def _within(variables: Variables, position: int) -> Iterator[tuple[Expression, Expression]]:
    """Each bound as written, and the test that the column keeps it wherever it applies."""
    constraints = variables.constraints
    for side, beyond in ((constraints.lower, "less"), (constraints.upper, "greater")):
        if position in side:
            broken = apply(beyond, Expression(column=position), constraints.raw(side[position]))
            yield side[position], _unless(variables, position, broken)


def _in_interval(variables: Variables, position: int) -> Expression:
    own, (low, high) = Expression(column=position), variables.constraints.intervals[position]
    beyond = holds(apply("less", own, low)), holds(apply("greater", own, high))
    return _unless(variables, position, apply("logical_or", *beyond))


def _unless(variables: Variables, position: int, broken: Expression) -> Expression:
    if (written := variables.constraints.filters.get(position)) is not None:
        broken = apply("logical_and", holds(variables.constraints.raw(written)), broken)
    return apply("logical_not", broken)


def _bounds_uncrossed(variables: Variables, position: int) -> Expression | None:
    """The bounds are not crossed. With no lower one, a non-negative column's is 0."""
    constraints, shape = variables.constraints, variables.selection.shapes.get(position)
    lower, upper = constraints.lower.get(position), constraints.upper.get(position)
    if lower is None and upper is not None and upper.columns and shape and shape.non_negative:
        lower = Expression(number=0.0)
    if lower is None or upper is None:
        return None
    lower, upper = constraints.raw(lower), constraints.raw(upper)
    if variables.table.column(position).whole:
        lower = apply("ceil", lower)
    return _unless(variables, position, apply("greater", lower, upper))


def make_rules(variables: Variables, order: Sequence[int]) -> list[Rule]:
    constraints, rules = variables.constraints, []
    for position in constraints.bounded:
        observed = Expression(column=observed_flag(position))
        place = order.index(position) if position in order else -1
        earlier, later = frozenset(order[: max(place, 0)]), frozenset(order[place + 1 :])
        for bound, test in _within(variables, position):
            inputs = constraints.inputs(bound)
            rules.append(Rule(test, inputs & later | {position}))
            rules.append(Rule(apply("where", observed, test, 1.0), inputs & earlier))
        # A cell that is drawn later in the sweep needs only bounds that do not cross.
        if (uncrossed := _bounds_uncrossed(variables, position)) is not None:
            rules.append(
                Rule(apply("where", observed, 1.0, uncrossed), uncrossed.columns & earlier)
            )
    for position, written in constraints.filters.items():
        flag = Expression(column=applies_flag(position))
        for part in _conjuncts(written):
            test = apply("logical_or", apply("less_equal", flag, 0.0), holds(constraints.raw(part)))
            rules.append(Rule(test, constraints.inputs(part)))
        applies = holds(constraints.raw(written))
        wrongly = apply("logical_and", apply("less", flag, 0.0), applies)
        rules.append(Rule(apply("logical_not", wrongly), constraints.inputs(written)))
    rules += [Rule(_in_interval(variables, p), frozenset([p])) for p in constraints.intervals]
    rules += [Rule(one.test, drawn_within(variables, one)) for one in confinements(variables)]
    return [rule for rule in rules if rule.binds.intersection(order)]


def check_known_rows(variables: Variables, log: Log) -> None:
    """Refuse crossed bounds, and report observed values that lie outside theirs."""
    lookup = variables.lookup({})
    for position in variables.constraints.bounded:
        to_fill = variables.unknown(frozenset([position]))
        _report_bounds_as_limits(variables, position, to_fill, log)
        if (uncrossed := _bounds_uncrossed(variables, position)) is not None:
            known = ~variables.unknown(uncrossed.columns) & (to_fill | (not uncrossed.columns))
            if (crossed := known & (variables.evaluate(uncrossed, lookup) == 0)).any():
                raise InputError(
                    f"The bounds of {variables.table.labels[position]!r} leave no value in "
                    f"{rows_named(crossed)}. Correct the bounds or those rows."
                )
        for _, test in _within(variables, position):
            outside = ~variables.unknown(test.columns) & (variables.evaluate(test, lookup) == 0)
            if outside.any():
                detail = f"the observed value is out of bounds in {rows_named(outside)}; it is kept"
                log.report(position, "out of bounds", detail, warn=True)


def check_imputation(variables: Variables, cells: dict[int, np.ndarray]) -> None:
    lookup, constraints = variables.lookup(cells), variables.constraints
    tests = [
        (position, "bounds", test, constraints.inputs(bound) | {position})
        for position in constraints.bounded
        for bound, test in _within(variables, position)
    ]
    for position, written in constraints.filters.items():
        tests.append(
            (position, "`where`", holds(constraints.raw(written)), constraints.inputs(written))
        )
    tests += [
        (p, "interval", _in_interval(variables, p), frozenset([p])) for p in constraints.intervals
    ]
    for position, what, test, inputs in tests:
        broken = variables.unknown(inputs) & (variables.evaluate(test, lookup) == 0)
        if what == "`where`":
            given = variables.table.column(position)
            broken &= ~given.missing & (given.values != constraints.fills[position])
        if broken.any():
            raise InputError(
                f"No imputation meets the {what} of {variables.table.labels[position]!r} in "
                f"{rows_named(broken)}. The constraints contradict each other or the observed "
                "values there: correct one of them."
            )


def _report_bounds_as_limits(
    variables: Variables, position: int, to_fill: np.ndarray, log: Log
) -> None:
    """Bounds that shut out nearly all the observed values are likelier to be detection limits."""
    constraints, seen = variables.constraints, variables.column(position).observed
    for side, sign in ((constraints.lower, -1), (constraints.upper, 1)):
        if position in side and position not in constraints.intervals and len(seen):
            bounds = variables.evaluate(constraints.raw(side[position]), variables.lookup({}))[
                to_fill
            ]
            bounds = bounds[np.isfinite(bounds)]
            if len(bounds) and (sign * seen < sign * np.median(bounds)).mean() < 0.05:
                detail = (
                    "the bounds shut out nearly all the observed values, and do not inform the "
                    "fit. If the cells are censored, give the limits as interval instead"
                )
                log.report(position, "bounds as limits", detail, warn=True)
