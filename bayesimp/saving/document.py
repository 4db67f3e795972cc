"""A whole run as the document's `run`."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayesimp.finished import FinishedRun
from bayesimp.methods import METHODS, method_class
from bayesimp.methods.base import Method
from bayesimp.runtime.job import Job, Result
from bayesimp.runtime.states import NEW_ROWS, Lost, lost_error, runs_of
from bayesimp.saving import records
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.chain_records import read_runs, within, write_runs
from bayesimp.saving.objects import VALUE
from bayesimp.saving.observed import KIND, read_table, write_table
from bayesimp.saving.relation_records import REDUNDANCY
from bayesimp.saving.schema import (
    ARRAY,
    NUMBER,
    TEXT,
    TRUTH,
    WHOLE,
    Added,
    converted,
    many,
    mapping,
    optional,
    record,
)
from bayesimp.structure.dependents.deduction import deduced, modelled_columns
from bayesimp.structure.log import Log
from bayesimp.structure.panel_index import index_panel
from bayesimp.structure.selection import Selection
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table

_CELLS = mapping(ARRAY)
RESULT_FIELDS = {
    "cells": _CELLS,
    "descriptions": mapping(records.DESCRIPTION),
    "sweeps": WHOLE,
    "traces": mapping(ARRAY),
    "parameters": many(records.PARAMETER_DRAWS),
    "events": records.EVENTS,
    "ending": optional(records.ENDING),
    "analysis": Added(*many(records.PARAMETER_DRAWS)),
}
VARIABLES_FIELDS = {
    "specification": records.SPECIFICATION,
    "constraints": records.CONSTRAINTS,
    "panel": optional(records.PANEL_INDEX),
    "holes": mapping(ARRAY),
    "redundancy": REDUNDANCY,
}
SELECTION_FIELDS = {"constants": mapping(NUMBER), "set_aside": mapping(TEXT)}
_LOG = record(dict, events=converted(records.EVENTS, tuple, list), warnings=many(TEXT, list))
_RESULT, _VARIABLES = record(dict, **RESULT_FIELDS), record(dict, **VARIABLES_FIELDS)
_SELECTION = record(dict, **SELECTION_FIELDS)


def write_run(run: FinishedRun, file: Writer) -> dict:
    variables, result = run.variables, run.result
    runs = runs_of(result)
    return {
        "m": run.m,
        "seed": run.seed,
        "new_rows": result.state is NEW_ROWS,
        "method": _write_method(run.method, file),
        "table": write_table(variables.table, _coded(variables, run.cells), file),
        "variables": _write_variables(variables, file) | _LOG.write(run.log, file),
        "imputed": _CELLS.write(run.cells, file),
        "result": _RESULT.write(result, file),
        "chains": write_runs(runs, file) if runs else None,
    }


def read_run(stored: dict, file: Reader) -> FinishedRun:
    m, seed = WHOLE.read(stored["m"], file), WHOLE.read(stored["seed"], file)
    require(m > 0 and seed >= 0, "it has no imputations, or no seed")
    table = read_table(stored["table"], file)
    variables = _read_variables(stored["variables"], table, file)
    filled, result = _CELLS.read(stored["imputed"], file), _RESULT.read(stored["result"], file)
    for position, cells in filled.items():
        column = table.column(position)
        require(cells.shape == (m, len(column.missing_rows)), "the cells do not match the table")
        stray = column.categorical and ((cells < 0) | (cells >= len(column.levels))).any()
        require(not stray, "a cell is no level of its column")
    for position, rows in variables.holes.items():
        matches = result["cells"][position].shape == (m, len(rows))
        require(matches and within(rows, len(table)), "the cells do not match the table")
    state: Any = NEW_ROWS if stored["new_rows"] else None
    if stored["chains"] is not None:
        state = read_runs(stored["chains"], variables, m, file)
    method = _read_method(stored["method"], file)
    log = Log(table.labels, **_LOG.read(stored["variables"], file))
    return FinishedRun(variables, method, Result(**result, state=state), filled, m, seed, log)


def _coded(variables: Variables, filled: dict[int, np.ndarray]) -> set[int]:
    constraints, selection = variables.constraints, variables.selection
    expressions = [
        *constraints.meanings.values(),
        *constraints.lower.values(),
        *constraints.upper.values(),
        *constraints.shifts.values(),
        *(limit for limits in constraints.intervals.values() for limit in limits),
    ]
    read = {position for expression in expressions for position in expression.columns}
    return {*filled, *selection.shapes, *selection.constants, *variables.changed, *read}


def _write_variables(variables: Variables, file: Writer) -> dict:
    changed = []
    for position, column in variables.changed.items():
        given = variables.table.column(position)
        rows = np.flatnonzero((column.values != given.values) & ~(column.missing & given.missing))
        cells = {"rows": file.array(rows), "values": file.array(column.values[rows])}
        changed.append({"position": int(position), "kind": KIND.write(column.kind, file), **cells})
    modelled = {position: shape.robust for position, shape in variables.selection.shapes.items()}
    return (
        _VARIABLES.write(variables, file)
        | _SELECTION.write(variables.selection, file)
        | {"changed": changed, "robust_scale": mapping(TRUTH).write(modelled, file)}
    )


def _read_variables(stored: dict, table: Table, file: Reader) -> Variables:
    selection = Selection(**_SELECTION.read(stored, file))
    variables = Variables(table, selection=selection, changed={}, **_VARIABLES.read(stored, file))
    require(len(stored["changed"]) <= len(table.labels), "a column is changed twice")
    for entry in stored["changed"]:
        column, kind = table.column(entry["position"]), KIND.read(entry["kind"], file)
        values = column.values.copy()
        values[file.array(entry["rows"])] = file.array(entry["values"])
        if kind is not column.kind:
            column = replace(column, kind=kind, levels=(), listed=())
        variables.changed[entry["position"]] = replace(column, values=values)
    if (panel := variables.specification.panel) and "clock" not in (stored["panel"] or ["clock"]):
        variables = replace(variables, panel=index_panel(table, panel))  # before format 4
    if replaced := variables.redundancy.stand_in_words(table):
        columns = modelled_columns(variables, deduced(variables), training=True)
        for position in replaced:  # the file has the values, and the relation knows their type
            values = variables.column(position).values
            variables.changed[position] = replace(columns[position], values=values)
    for position, robust in mapping(TRUTH).read(stored["robust_scale"], file).items():
        selection.shapes[position] = Shape.of(variables.column(position), robust)
    return variables


def _write_method(method: Method, file: Writer) -> dict:
    stored = {"name": method.name, "proper": bool(method.proper), "robust": bool(method.robust)}
    if method.name in METHODS and type(method) is method_class(method.name):
        names = [option.name for option in fields(method) if option.init]
        return stored | {"options": {n: VALUE.write(getattr(method, n), file) for n in names}}
    return stored | {"object": file.keep(f"Your own method {method.name}", method)}


def _read_method(stored: dict, file: Reader) -> Method:
    if "options" in stored:
        options = {name: VALUE.read(value, file) for name, value in stored["options"].items()}
        return method_class(stored["name"])(**options)  # type: ignore[no-any-return]
    lost = _LostMethod(Lost(str(stored["name"])), bool(stored["proper"]), bool(stored["robust"]))
    return file.kept(stored["object"], lost)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class _LostMethod(Method):
    lost: Lost
    proper: bool = True
    robust: bool = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.lost.name

    def run(self, job: Job) -> Result:
        raise lost_error([self.name])
