"""An observed band, cut or indicator leaves its missing source only some values."""

import zlib
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.spec.model import is_outside_estimator
from bayesimp.structure.dependents.deduction import cells_of
from bayesimp.structure.dependents.passive import completed
from bayesimp.structure.dependents.recomputing import report
from bayesimp.structure.log import Log
from bayesimp.structure.relations.derivations import in_inputs, is_stepped
from bayesimp.structure.relations.relation import Condition, mismatch
from bayesimp.structure.variables import Variables

_ROUNDS, _DONORS = 40, 25  # a thousand tries miss a group of 1% of the rows once in 20,000


def confinements(variables: Variables) -> Iterator[Condition]:
    """The conditions that confine some missing cell, each with just its incomplete sources."""
    for one in _conditions(variables):
        sources = one.sources.intersection(variables.holes)
        if (rows := one.rows & variables.unknown(sources)).any():
            yield one._replace(sources=sources, rows=rows)


def _conditions(variables: Variables) -> Iterator[Condition]:
    cells, constraints = cells_of(variables, variables.column), variables.constraints
    for relation in cells.relations:
        yield from relation.conditions(
            cells, partial(completed, variables), variables.specification.models
        )
    for position in constraints.derived:
        if is_stepped(value := in_inputs(constraints, position)):
            test = apply("equal", constraints.raw(value), Expression(column=position))
            yield Condition(
                position, test, value.columns, ~variables.column(position).missing, True
            )


def drawn_within(variables: Variables, one: Condition) -> frozenset[int]:
    """The sources whose draws keep to it within a sweep."""
    model = variables.specification.model
    return frozenset(
        p for p in one.sources if one.compiled and not is_outside_estimator(model(p).family)
    )


def level_flags(variables: Variables) -> dict[int, np.ndarray]:
    relations = variables.redundancy.relations
    return {p: flag for one in relations for p, flag in one.flags(variables.table).items()}


def examples(variables: Variables) -> Iterator[Expression]:
    """A value in the observed band, from which to sample where every draw has missed it."""
    for one in confinements(variables):
        if one.example is not None and drawn_within(variables, one):
            yield one.example


def _lookup(
    variables: Variables, found: list[Condition], cells: Mapping[int, np.ndarray], index: int
) -> Lookup:
    """With the sources completed. A confining column shows only what is known of it."""
    known, flags = (
        {one.position for one in found if one.position not in one.sources},
        level_flags(variables),
    )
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
            lookup = _lookup(variables, found, cells, index)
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
    found = list(confinements(variables))
    for one in found:
        lookups = (_lookup(variables, found, filled, index) for index in range(m))
        broken = np.any([variables.evaluate(one.test, lookup) == 0 for lookup in lookups], axis=0)
        report(mismatch(one.position), one.rows & broken, log)
