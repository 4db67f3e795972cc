"""Patterns of holes about which the observed cells say nothing."""

from collections.abc import Iterator

import numpy as np

from bayesimp.errors import listing
from bayesimp.numerics.subsamples import some
from bayesimp.structure.log import Log
from bayesimp.structure.relations.redundancy import MOST_COMPARED
from bayesimp.structure.variables import Variables

_SAMPLE = 1000
_MOST_ANSWERS, _FEWEST_SKIPPED, _BY_CHANCE = 12, 20, 1e-9


def report_never_together(variables: Variables, log: Log) -> None:
    """The data say nothing of how such columns go together, yet every imputation picks a way."""
    positions = [p for p in variables.holes if p not in variables.constraints.filters]
    if not 2 <= len(positions) <= MOST_COMPARED:
        return
    labels, missing = variables.table.labels, [variables.column(p).missing for p in positions]
    rows = some(len(variables.table), _SAMPLE)
    seen = np.array([~mask[rows] for mask in missing], np.float32)
    suspects = np.triu(seen @ seen.T == 0, 1)
    if not suspects.any():
        return
    bits, pairs = np.array([np.packbits(~mask) for mask in missing]), []
    for first in np.flatnonzero(suspects.any(axis=1)):
        others = np.flatnonzero(suspects[first])
        if apart := [labels[positions[o]] for o in others[~(bits[others] & bits[first]).any(1)]]:
            detail = f"no row observes it together with {listing(apart)}"
            log.report(positions[first], "never together", detail)
            pairs += [(labels[positions[first]], other) for other in apart]
    if pairs:
        log.warnings.append(
            f"These columns are never observed together: {listing(pairs, most=5)}. How they relate "
            "given the other columns can't be learned, so don't analyse such a pair in one model."
        )


def report_skips(variables: Variables, log: Log) -> None:
    """A column that no row with some answer observes may be a question that was not asked."""
    positions = [p for p in variables.holes if p not in variables.constraints.filters]
    if not positions or len(variables.positions) > MOST_COMPARED:
        return
    seen = {position: np.packbits(~variables.column(position).missing) for position in positions}
    skipped: dict[int, str] = {}
    for answer, rows in _common_answers(variables):
        bits, count = np.packbits(rows), rows.sum()
        for position in (p for p in positions if not (seen[p] & bits).any()):
            share = variables.column(position).missing.mean()
            if share**count < _BY_CHANCE:
                skipped.setdefault(position, f"the {count:,} rows where {answer}")
    for position, where in skipped.items():
        log.report(position, "never observed", f"it is missing in all {where}")
    if skipped:
        position, where = next(iter(skipped.items()))
        first, *more = (variables.table.labels[p] for p in skipped)
        alike = f" The events list more such gaps, in {listing(more, most=5)}." if more else ""
        log.warnings.append(
            f"{first!r} is missing in all {where}, and is imputed there from the other rows. If it "
            f"does not apply to them, say so with `where` in its model.{alike}"
        )


def _common_answers(variables: Variables) -> Iterator[tuple[str, np.ndarray]]:
    related = variables.redundancy.positions.difference(
        variables.redundancy.stand_in_words(variables.table), variables.constraints.intervals
    )
    recoded = variables.changed.keys() - related
    for position, shape in variables.selection.shapes.items():
        column = variables.column(position)
        countable = shape.distinct <= _MOST_ANSWERS and (column.categorical or shape.has_zero)
        if not countable or position in {*variables.specification.by, *recoded}:
            continue
        for value in shape.values[shape.counts >= _FEWEST_SKIPPED]:
            number = column.origin + column.unit * value
            name = repr(column.levels[int(value)]) if column.categorical else f"{number:g}"
            yield f"{column.label!r} is {name}", column.values == value
