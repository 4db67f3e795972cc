"""Which columns take part in the models, and what becomes of the others."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.files.wording import keyword, under_command
from bayesimp.structure.identifiers import is_identifier, is_row_number, named_like_counter
from bayesimp.structure.log import Event, Log
from bayesimp.structure.shape import MOST_LEVELS, Shape
from bayesimp.table.column import Column, Kind
from bayesimp.table.strays import numbers_as_text
from bayesimp.table.table import Table

_ROW_NUMBER, _DATES = "a row number", "dates held as text"
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?)([ T].*)?")
_MOST_OCCASIONS = 30  # a few dates may well be categories, such as a study's waves


@dataclass(frozen=True)
class Selection:
    shapes: dict[int, Shape] = field(default_factory=dict)  # of the columns that take part
    constants: dict[int, float] = field(default_factory=dict)
    set_aside: dict[int, str] = field(default_factory=dict)  # why a column has no model


def select(
    table: Table,
    column_at: Callable[[int], Column],
    set_aside: Mapping[int, str],
    modelled: Collection[int],
    robust: bool,
    log: Log,
) -> Selection:
    """A column that the user's options name is never taken for an identifier."""
    selection, empty, unfilled = Selection(set_aside=dict(set_aside)), [], []
    dtypes = table.frame.dtypes.tolist()
    for position in range(len(table.labels)):
        if position in set_aside:
            continue
        column = column_at(position)
        shape = Shape.of(column, robust)
        if position not in modelled:
            _report_numbers_as_text(log, column, dtypes[position])
        if shape.size == 0:
            event, reason = "empty", "nothing is observed, so it stays missing"
            empty.append(column.label)
        elif (what := _carried(column, shape, position in modelled)) is not None:
            event, reason = "carried", f"{what}: neither imputed nor used"
            unfilled += [column.label] * bool(column.missing.any())
            if what == _ROW_NUMBER and not named_like_counter(column):
                log.warnings.append(
                    f"{column.label!r} only numbers the rows, so it predicts nothing. If it is a "
                    f"time or a measurement, name it in {keyword('models')}, with any family."
                )
            if what == _DATES:
                log.warnings.append(
                    f"{column.label!r} holds dates as text, so it predicts nothing. To use it, "
                    "convert it with pd.to_datetime."
                )
        elif shape.distinct == 1:
            event, reason = "constant", "one value, which fills any missing cell"
            selection.constants[position] = shape.least
            if shape.size == 1 and column.missing.any():
                log.warnings.append(
                    f"Only one cell of {column.label!r} is observed, and its value fills the rest."
                )
        else:
            selection.shapes[position] = shape
            continue
        selection.set_aside[position] = reason
        log.events.append(Event(column.label, event, reason))
    if empty:
        log.warnings.append(f"Nothing is observed in {listing(empty)}, so it stays missing.")
    if unfilled:
        log.warnings.append(
            f"Identifiers and free text are not imputed, so cells stay missing in "
            f"{listing(unfilled)}. To impute one, convert it to numbers or name its family in "
            f"{keyword('models')}."
        )
    return selection


def _report_numbers_as_text(log: Log, column: Column, dtype: object) -> None:
    # The command's reader has already refused such a column, unless it was declared to be text.
    if not under_command() and (problem := numbers_as_text(column, dtype)) is not None:
        log.events.append(Event(column.label, "numbers as text", problem))
        log.warnings.append(
            f"Column {column.label!r} is treated as text: {problem}. Convert it with "
            "pd.to_numeric(..., errors='coerce'), or confirm with astype('category')."
        )


def _carried(column: Column, shape: Shape, modelled: bool) -> str | None:
    if column.kind is Kind.OTHER:
        return "values that no model can hold"
    if not column.categorical:
        if modelled:
            return None
        if is_identifier(column, shape):
            return "an identifier"
        return _ROW_NUMBER if is_row_number(column, shape) else None
    dated = all(isinstance(level, str) and _DATE.fullmatch(level) for level in column.levels)
    if dated and shape.distinct > _MOST_OCCASIONS and not modelled:
        return _DATES
    one_off = np.count_nonzero(shape.counts == 1)
    mostly_unique = one_off > shape.size / 2 and (one_off > 20 or one_off == shape.size >= 8)
    # Comments are often unique but for one placeholder, such as "none".
    mostly_unique |= one_off > max(50, 0.8 * (shape.size - shape.counts.max()))
    if mostly_unique and not modelled and column.kind is Kind.NOMINAL:
        return "an identifier or free text"
    if shape.distinct <= MOST_LEVELS:
        return None
    if column.missing.any():
        raise InputError(
            f"{column.label!r} has {shape.distinct:,} categories, and at most {MOST_LEVELS:,} can "
            f"be imputed. Merge its rare categories, or list it in {keyword('ignore')}."
        )
    return f"more than {MOST_LEVELS:,} categories"
