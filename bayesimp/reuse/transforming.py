"""Imputations for new rows, in the table that they came in."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing
from bayesimp.finished import FinishedRun
from bayesimp.methods.hot_deck import HotDeck
from bayesimp.methods.impute_robust import ImputeRobust
from bayesimp.methods.irmi import IRMI
from bayesimp.methods.knn import KNN
from bayesimp.methods.mean import Mean
from bayesimp.methods.reference_based import ReferenceBased
from bayesimp.reuse.late_fits import child_seed
from bayesimp.reuse.new_rows import NewTable, prepare_new, without_unneeded
from bayesimp.reuse.routing import by_regressions
from bayesimp.reuse.training_donors import from_classes, from_neighbours
from bayesimp.runtime.job import Result
from bayesimp.runtime.states import NEW_ROWS, runs_of
from bayesimp.spec.specification import Specification
from bayesimp.structure.censoring import limit_columns
from bayesimp.structure.constraints import Constraints
from bayesimp.structure.finishing import finish
from bayesimp.structure.log import Log
from bayesimp.structure.rules import check_known_rows
from bayesimp.structure.selection import Selection
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.coding import (
    CodedTable,
    examples_of,
    possible_values,
    series_at,
    with_wider_dtype,
)
from bayesimp.table.containers import Array, Container
from bayesimp.table.table import Table, as_table


def transform(training: FinishedRun, data: Any, seed: int | None) -> FinishedRun:
    """A run of the new table, by its own positions."""
    given, known = as_table(data), training.variables
    if (panel := known.specification.panel) is not None:
        given.take_from_index([*panel.levels, panel.time])
    for position in known.constraints.derived:
        if (label := known.table.labels[position]) not in given.labels:
            given.add_empty_column(label)
    table, log = NewTable(known, given), Log(known.table.labels)
    new = prepare_new(known, table, log)
    if known.panel is None:
        new = without_unneeded(new, table)
    check_known_rows(new, log)
    seed = _seed_for(training, new) if seed is None else seed
    result = _fill(training, new, table, seed, log) if new.holes else Result({})
    cells = {}
    for position, values in finish(new, result.cells, training.m, log).items():
        stand_ins = table.unseen.get(position, np.zeros(len(table), bool))
        if (wanted := ~stand_ins[table.column(position).missing_rows]).any():
            cells[table.places[position]] = values[:, wanted]
    _report_unfilled(new, table, cells, log)
    places = table.places
    result = replace(
        result,
        cells=cells,
        descriptions={places[p]: d for p, d in result.descriptions.items() if places[p] in cells},
        state=NEW_ROWS,
    )
    output = _output_table(
        known.table, given, data, {p: q for p, q in places.items() if q in cells}
    )
    log = Log(output.labels, list(dict.fromkeys(log.events)), list(dict.fromkeys(log.warnings)))
    variables = _variables_of(output, new, places, cells)
    return FinishedRun(variables, training.method, result, cells, training.m, seed, log)


def _seed_for(training: FinishedRun, new: Variables) -> int:
    """From the rows too: with one seed for all calls, rows sent singly would share their noise."""
    digest = hashlib.sha256()
    for position in new.positions:
        column = new.column(position)
        digest.update(np.where(column.missing, np.inf, column.values + 0.0).tobytes())
    return child_seed(training.seed, int(digest.hexdigest(), 16)) % 2**31


def _fill(training: FinishedRun, new: Variables, table: NewTable, seed: int, log: Log) -> Result:
    method = training.method
    if isinstance(method, KNN):
        return from_neighbours(training, new, method.k)
    if isinstance(method, Mean | HotDeck):
        return from_classes(training, new, seed, log)
    # Chained regressions can stand in for any proper model of the training table.
    stands_in = method.proper and not isinstance(method, ReferenceBased)
    if isinstance(method, IRMI | ImputeRobust) or runs_of(training.result) or stands_in:
        return by_regressions(training, new, table, seed, log)
    raise InputError(
        f"The method {method.name!r} keeps no model that could impute new rows. Impute the old and "
        "the new rows together, or use the default method."
    )


def _report_unfilled(
    new: Variables, table: NewTable, cells: dict[int, np.ndarray], log: Log
) -> None:
    unused = {*new.specification.ignored, *limit_columns(new)}
    unfilled = [
        table.labels[position]
        for position, place in table.places.items()
        if place not in cells
        and position not in unused
        and table.frame.iloc[:, position].isna().any()
    ]
    if unfilled:
        log.warnings.append(
            f"Cells stay missing in {listing(unfilled)}, which had no part in the models. "
            "The reason is in the result's plan."
        )


def _output_table(trained: Table, given: Table, data: Any, filled: dict[int, int]) -> Table:
    """`filled` gives the place in the new table of each training column that has cells."""
    frame, retyped = given.frame.copy(), {}
    examples = {position: examples_of(trained, position) for position in filled}
    for position, place in filled.items():
        model, series = trained.column(position), series_at(given, place)
        if (wider := with_wider_dtype(series, model, examples[position])) is not series:
            frame.isetitem(place, wider.set_axis(frame.index))
            if not isinstance(series.dtype, pd.CategoricalDtype) and place < np.shape(data)[1]:
                retyped[place] = possible_values(model, examples[position]).iloc[0]
    native = retyped and not isinstance(data, pd.DataFrame)
    container = _retyped(data, frame, retyped) if native else given.container
    output = CodedTable(frame, container)
    for position, place in filled.items():
        output.code_like(place, trained.column(position), examples[position])
    return output


def _retyped(data: Any, frame: pd.DataFrame, examples: dict[int, Any]) -> Container:
    """The user's container, with room in some columns for values such as these."""
    if isinstance(data, np.ndarray):
        numbers = data.dtype != object and all(
            isinstance(v, int | float) for v in examples.values()
        )
        return Array(data.astype(float if numbers else object))
    import narwhals.stable.v2 as nw

    native = nw.from_native(data, eager_only=True)
    for place, example in examples.items():
        series = frame.iloc[:, place]
        values = [example, *series.astype(object).where(series.notna(), None)]
        typed = nw.new_series(native.columns[place], values, backend=native.implementation)
        native = native.with_columns(typed[1:])
    return as_table(native.to_native()).container


def _variables_of(
    table: Table, new: Variables, places: dict[int, int], cells: dict[int, np.ndarray]
) -> Variables:
    known, extra = new.selection, set(range(len(table.labels))).difference(places.values())
    set_aside = dict.fromkeys(extra, "not in the training table: neither imputed nor used")
    set_aside |= {places[p]: reason for p, reason in known.set_aside.items() if p in places}
    shapes = {
        places[p]: Shape.of(table.column(places[p]), s.robust) for p, s in known.shapes.items()
    }
    selection = Selection(dict(sorted(shapes.items())), {}, set_aside)
    holes = {place: table.column(place).missing_rows for place in sorted(cells.keys() & shapes)}
    specification = Specification(analysis=new.specification.analysis)
    return Variables(table, specification, Constraints(), None, selection, {}, holes)
