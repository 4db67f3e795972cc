"""An observed band, cut or indicator leaves its missing source only some values."""

import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.spec.model import is_outside_estimator
from bayesimp.structure.constraints import applies_flag, observed_flag
from bayesimp.structure.dependents.passive import formula_of
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.coarsenings import MOST_STEPS
from bayesimp.structure.relations.derivations import in_inputs, is_stepped
from bayesimp.structure.relations.dummies import Dummies
from bayesimp.structure.variables import Variables

_ROUNDS, _DONORS = 40, 25


class Confinement(NamedTuple):
    position: int  # of the observed column
    test: Expression  # 0 where the sources disagree with it
    sources: frozenset[int]
    rows: np.ndarray  # (rows,) those in which it confines a missing cell
    drawn: frozenset[int]  # the sources whose draws keep to it within a sweep


def confinements(variables: Variables) -> Iterator[Confinement]:
    redundancy, constraints = variables.redundancy, variables.constraints
    stated = {p: in_inputs(constraints, p) for p in constraints.derived}
    formulas = {p: formula_of(variables, p) for p in redundancy.coarsenings}
    formulas |= {p: value for p, value in stated.items() if is_stepped(value)}
    for position, formula in formulas.items():
        if formula is not None:
            steps, sources = redundancy.coarsenings.get(position), formula.columns
            test = apply("equal", constraints.raw(formula), Expression(column=position))
            compiled = steps is None or len(steps.values) <= MOST_STEPS
            compiled &= position not in variables.selection.shapes
            observed = ~variables.column(position).missing
            yield from _confinement(variables, position, test, sources, observed, compiled)
    for position, steps in redundancy.coarsenings.items():
        source, stated_model = steps.source, steps.source in variables.specification.models
        if np.isfinite([steps.low, steps.high]).any() and not stated_model:
            value = Expression(column=source)
            test = apply(
                "equal", apply("minimum", apply("maximum", value, steps.low), steps.high), value
            )
            rows = variables.column(source).missing
            compiled = position not in variables.selection.shapes
            yield from _confinement(variables, source, test, value.columns, rows, compiled)
    for first, dummies in redundancy.dummies.items():
        test = Expression(number=1.0)
        for code, flag in enumerate(_flags_of(dummies)):
            here = apply("equal", Expression(column=first), code)
            test = apply("where", here, Expression(column=flag), test)
        narrowed = np.asarray(~dummies.allowed(variables.table).all(axis=1))
        yield from _confinement(variables, first, test, frozenset([first]), narrowed, True)


def _confinement(
    variables: Variables,
    position: int,
    test: Expression,
    sources: frozenset[int],
    observed: np.ndarray,
    compiled: bool,
) -> Iterator[Confinement]:
    sources, model = sources.intersection(variables.holes), variables.specification.model
    if (rows := observed & variables.unknown(sources)).any():
        drawn = (p for p in sources if compiled and not is_outside_estimator(model(p).family))
        yield Confinement(position, test, sources, rows, frozenset(drawn))


def _flags_of(dummies: Dummies) -> list[int]:
    """A made-up column for each level. Indicators have no filters or bounds to need these."""
    reference = [observed_flag(dummies.members[0])] * dummies.has_reference
    return [*map(applies_flag, dummies.members), *reference]


def level_flags(variables: Variables) -> dict[int, np.ndarray]:
    """1 where a factor's level agrees with its observed indicators."""
    return {
        flag: 1.0 * allowed
        for dummies in variables.redundancy.dummies.values()
        for flag, allowed in zip(
            _flags_of(dummies), dummies.allowed(variables.table).T, strict=True
        )
    }


def examples(variables: Variables) -> Iterator[Expression]:
    """A value in the observed band, from which to sample where every draw has missed it."""
    for one in confinements(variables):
        if one.drawn and (steps := variables.redundancy.coarsenings.get(one.position)):
            yield steps.example(Expression(column=one.position))


def _lookup(variables: Variables, cells: Mapping[int, np.ndarray], index: int) -> Lookup:
    """With the sources completed. A confining column shows only what is known of it."""
    known, flags = variables.redundancy.coarsenings, level_flags(variables)
    lookup = variables.lookup({p: cells[p][index] for p in variables.holes if p not in known})
    return lambda position: flags[position] if position < 0 else lookup(position)


def confined(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int
) -> dict[int, np.ndarray]:
    """For methods that keep to no rules: a cell that breaks one takes a donor's value that fits."""
    cells, found = dict(filled), list(confinements(variables))
    for source in sorted({source for one in found for source in one.sources}):
        tests = [one.test for one in found if source in one.sources]
        holes, donors = variables.holes[source], variables.column(source).observed
        cells[source] = cells[source].copy()
        if source in variables.constraints.bounded:
            donors = filled[source].ravel()  # observed values need not keep to the bounds
        for index, drawn in enumerate(cells[source]):
            # Seeded by the draws, so that a method with no noise still gives m equal tables.
            generator = np.random.default_rng(zlib.crc32(drawn.tobytes()))
            lookup = _lookup(variables, cells, index)
            wrong = np.flatnonzero(~_pass(tests, lookup, holes, source, drawn[None])[0])
            for _ in range(_ROUNDS):
                if not len(wrong):
                    break
                tries = generator.choice(donors, (_DONORS, len(wrong)))
                passed = _pass(tests, lookup, holes[wrong], source, tries)
                mended = passed.any(axis=0)
                drawn[wrong[mended]] = tries[passed.argmax(axis=0), np.arange(len(wrong))][mended]
                wrong = wrong[~mended]
    return cells


def _pass(
    tests: list[Expression], lookup: Lookup, rows: np.ndarray, source: int, tries: np.ndarray
) -> np.ndarray:
    def values(position: int) -> np.ndarray:
        return tries if position == source else lookup(position)[rows]

    return np.all([test.quietly(values) != 0 for test in tests], axis=0)


def report_unconfined(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int, log: Log
) -> None:
    for one in confinements(variables):
        tests = (variables.evaluate(one.test, _lookup(variables, filled, i)) for i in range(m))
        if (wrong := one.rows & np.any([test == 0 for test in tests], axis=0)).any():
            report_mismatch(one.position, wrong, log)


def report_mismatch(position: int, rows: np.ndarray, log: Log) -> None:
    detail = (
        f"the observed value is kept in {rows_named(rows)}, and will not match its imputed "
        "inputs. Check those rows, or clear the cells to have them computed"
    )
    log.report(position, "observed, not derived", detail, warn=True)
