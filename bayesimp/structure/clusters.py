"""A column that seems to group the rows into units, in a table that was given no `panel`."""

import itertools
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.files.wording import option, under_command
from bayesimp.structure.identifiers import named_like_identifier, named_like_time, words
from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column, Kind
from bayesimp.table.encoding import encode
from bayesimp.table.table import Table

_SAMPLE, _FEWEST_UNITS, _ROWS_A_UNIT, _MOST_TRIED = 5000, 10, 1.5, 30
_ALIKE = 0.1  # an intraclass correlation
_UNIT = re.compile(
    r"(subject|subj|patient|person|participant|respondent|individual|child|mother|household|hh|"
    r"family|school|classroom|teacher|clinic|hospital|practice|cent(er|re)|site|cluster|psu|"
    r"village|community|firm|company|litter|herd|plot)( ?(code|name|no|nr|num|number))?"
)


def report_clusters(variables: Variables, log: Log) -> None:
    specification, table = variables.specification, variables.table
    if variables.panel is not None or not variables.holes:
        return
    stated = {*specification.by, *specification.derived, *specification.models}
    positions = [p for p in range(len(table.labels)) if p not in specification.ignored]
    complete = {p: table.column(p) for p in positions if not table.count_missing(p)}
    complete |= _index_levels(table)
    times = [column for column in complete.values() if named_like_time(column)]
    units = [p for p, column in complete.items() if p not in stated and _could_be_units(column)]
    codes = {
        position: pd.factorize(complete[position].values[:_SAMPLE])[0]
        for position in sorted(units, key=lambda p: not _named(complete[p]))[:_MOST_TRIED]
    }
    for (position, unit), time in itertools.product(codes.items(), times):
        if _are_waves(unit, time.values[:_SAMPLE]):
            return _report(complete[position], time, log)
    for position, unit in codes.items():
        if _named(complete[position]) or _alike_in_blocks(variables, complete[position], unit):
            return _report(complete[position], None, log)


def _index_levels(table: Table) -> dict[int, Column]:
    """The named and complete ones, at positions that no column has."""
    index, found = table.frame.index, dict[int, Column]()
    for place, name in enumerate(index.names):
        if name is not None and name not in table.labels:
            level = pd.Series(index.get_level_values(place))
            with suppress(InputError):
                found |= {} if level.hasnans else {-1 - place: encode(name, level)}
    return found


def _could_be_units(column: Column) -> bool:
    if column.kind not in (Kind.NUMBER, Kind.NOMINAL) or named_like_time(column):
        return False
    if (column.values[:_SAMPLE] % 1).any():
        return False
    return _FEWEST_UNITS <= len(pd.unique(column.values)) <= len(column.values) / _ROWS_A_UNIT


def _named(column: Column) -> bool:
    if not (named_like_identifier(column) or _UNIT.fullmatch(words(column.label))):
        return False
    # A few numbers that pile up on one are a measurement, as "school" is in years.
    sizes = np.unique(column.values, return_counts=True)[1]
    return column.categorical or len(sizes) > 25 or sizes.max() < 3 * sizes.mean()


def _are_waves(unit: np.ndarray, time: np.ndarray) -> bool:
    """No unit has a time twice, where chance would have repeated many."""
    wave = pd.factorize(time)[0]
    sizes, shares = np.bincount(unit), np.bincount(wave) / len(wave)
    expected = sizes @ (sizes - 1) / 2 * (shares @ shares)
    recurring = 3 * len(shares) <= len(wave)
    return bool(
        recurring and expected > 10 and len(np.unique(unit * len(shares) + wave)) == len(unit)
    )


def _alike_in_blocks(variables: Variables, column: Column, unit: np.ndarray) -> bool:
    """Each value's rows stand together, and an incomplete column is alike within them."""
    if np.count_nonzero(np.diff(unit)) > unit.max():
        return False
    codes = np.unique(column.values)
    if not column.categorical and (codes[0] not in (0, 1) or (np.diff(codes) != 1).any()):
        return False
    for position in list(variables.holes)[:_MOST_TRIED]:
        ranks = pd.Series(variables.column(position).values[:_SAMPLE]).rank().dropna()
        groups = ranks.groupby(unit[ranks.index])
        if groups.ngroups < _FEWEST_UNITS or len(ranks) < _ROWS_A_UNIT * groups.ngroups:
            continue
        # From neighbouring units, so that the trend in a table sorted by a score does not count.
        between = (groups.mean().diff() ** 2).median() / 2 / 0.455
        error = groups.var().mean() * (1 / groups.size()).mean()
        if between > 3 * error and between - error > _ALIKE * ranks.var():
            return True
    return False


def _report(column: Column, time: Column | None, log: Log) -> None:
    labels = [column.label] + ([] if time is None else [time.label])
    remedy = f"panel=bi.Panel({', '.join(map(repr, labels))})"
    if under_command():
        remedy = " ".join(map(option, ("unit", "time"), labels))
    detail = (
        f"{len(pd.unique(column.values)):,} values recur as if they named units or clusters, but "
        f"rows are imputed as independent. If they are not, pass {remedy}"
    )
    log.report_on(column.label, "looks like a cluster", detail, warn=True)
