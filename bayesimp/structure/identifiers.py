"""Columns that name rows or units, and so measure nothing."""

import re

import numpy as np

from bayesimp.structure.shape import Shape
from bayesimp.table.column import Column, Kind

_FEWEST_ROWS, _FEWEST_UNNAMED, _MOST_CODES = 5, 10, 20

# Each is matched against a name's words, in lower case and joined by spaces.
_ROW_NAMES = re.compile(r"row ?(names?|numbers?|num|no|id)|unnamed \d+")
_OWNERS = (
    "p|h|s|u|hh|case|subj|subject|pat|patient|pt|person|pers|ind|resp|respondent|record|rec|"
    "user|study|sample|child|student|stud|fam|family|firm|school|sch|class|site|cluster|unit|obs"
)
_IDENTIFIER = re.compile(
    rf"(.* )?(({_OWNERS})?id|uuid|key|seqn|identifier|idnum|idno|idcode)( \d+)?|id .*"
)
_COUNTER = re.compile(rf"({_OWNERS}|row|observation|serial|index)? ?(no|nr|num|number)?")
_TIME = re.compile(
    r"(.* )?(t|time|timepoint|trend|date|year|yr|quarter|qtr|month|week|wk|day|hour|minute|second|"
    r"period|wave|visit|round|occasion|session|trial|age)s?( .*)?"
)


def words(label: object) -> str:
    """`personID`, `person_id` and `Person.Id` are all "person id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", str(label))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def named_like_time(column: Column) -> bool:
    return column.kind is Kind.INTERVAL or bool(_TIME.fullmatch(words(column.label)))


def named_like_identifier(column: Column) -> bool:
    name = words(column.label)
    return bool(_ROW_NAMES.fullmatch(name) or _IDENTIFIER.fullmatch(name))


def named_like_counter(column: Column) -> bool:
    return named_like_identifier(column) or bool(_COUNTER.fullmatch(words(column.label)))


def is_row_number(column: Column, shape: Shape) -> bool:
    """1 to n, or 0 to n − 1. Out of order it may be a rank, unless its name says otherwise."""
    rows = len(column.values)
    counts = shape.whole and shape.distinct == rows == shape.most - shape.least + 1
    if not counts or shape.least not in (0, 1) or named_like_time(column):
        return False
    if named_like_counter(column):
        return rows >= _FEWEST_ROWS
    return rows >= _FEWEST_UNNAMED and bool((np.abs(np.diff(column.values)) == 1).all())


def is_identifier(column: Column, shape: Shape) -> bool:
    """Of a numeric column, by its name and its values together."""
    if shape.size < _FEWEST_ROWS:
        return False
    if _ROW_NAMES.fullmatch(words(column.label)):
        return True
    whole, unique = shape.whole or column.whole, shape.distinct == shape.size
    if named_like_identifier(column):
        # With few values it may be a code, as for a party, and with gaps something to impute.
        return whole and (unique or (shape.distinct > _MOST_CODES and not column.missing.any()))
    rising = unique and bool((np.diff(column.observed) > 0).all())
    return whole and rising and named_like_counter(column)
