"""From a table and a specification to the columns and cells that a method works on."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.spec.specification import Specification
from bayesimp.structure.answers import report_answers
from bayesimp.structure.censoring import limit_columns, report_unused_limits, with_stand_ins
from bayesimp.structure.clusters import report_clusters
from bayesimp.structure.constraints import holds, read_constraints
from bayesimp.structure.dependents.removal import remove_redundancy
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.overlap import report_never_together, report_skips
from bayesimp.structure.panel_index import index_panel
from bayesimp.structure.requests import analysed_columns, named_columns
from bayesimp.structure.selection import Selection, select
from bayesimp.structure.skipped_waves import report_skipped_waves
from bayesimp.structure.variables import Variables
from bayesimp.structure.wide_form import report_wide_form
from bayesimp.table.column import Kind
from bayesimp.table.table import Table


def prepare(
    table: Table, specification: Specification, robust: bool, log: Log, kept: Collection[int] = ()
) -> Variables:
    """`robust` has the columns' centres and spreads resist outliers. No relation takes the place
    of a model for the `kept` columns.
    """
    guessed = _order_ordinal_columns(table, specification)
    constraints = read_constraints(table, specification)
    panel = index_panel(table, specification.panel) if specification.panel else None
    variables = Variables(table, specification, constraints, panel, Selection(), {}, {})
    for position in guessed:
        detail = (
            f"the family 'ordinal' takes the order {listing(table.column(position).levels)}. To "
            "choose another, make the column an ordered categorical"
        )
        log.report(position, "order assumed", detail, warn=True)
    set_aside = dict.fromkeys(specification.ignored, "ignored, as requested")
    set_aside |= {p: f"derived: {text}" for p, text in specification.derived.items()}
    set_aside |= dict.fromkeys(limit_columns(variables), "a limit: neither imputed nor used")
    if panel is not None:
        set_aside[panel.unit_position] = "the panel's unit"
        set_aside |= dict.fromkeys(panel.outer_positions, "a level of the panel")
        if (time := panel.time_position) is not None:
            column = table.column(time)
            if column.categorical:
                numbered = replace(column, kind=Kind.INTERVAL, levels=(), listed=())
                variables = replace(variables, changed={time: numbered})
    for position in constraints.meanings:
        if position in constraints.filters:
            variables = apply_filter(variables, position, set_aside, log)
    report_unused_limits(table, specification, log)
    for position in constraints.intervals:
        variables = with_stand_ins(variables, position, log)
    modelled = {*specification.models, *named_columns(variables), *analysed_columns(variables)}
    selection = select(table, variables.column, set_aside, modelled, robust, log)
    holes = {p: variables.holes.get(p, table.column(p).missing_rows) for p in selection.shapes}
    holes = {position: rows for position, rows in holes.items() if len(rows)}
    variables = replace(variables, selection=selection, holes=holes)
    report_answers(variables, log)
    variables = remove_redundancy(variables, log, kept)
    report_never_together(variables, log)
    report_skips(variables, log)
    report_clusters(variables, log)
    report_wide_form(variables, log)
    report_skipped_waves(table, panel, log)
    return variables


def _order_ordinal_columns(table: Table, specification: Specification) -> list[int]:
    """Unordered categories are coded by frequency. Returns those whose order had to be assumed."""
    named = [p for p, model in specification.models.items() if model.family == "ordinal"]
    unordered = [p for p in named if table.column(p).kind is Kind.NOMINAL]
    for position in unordered:
        table.put_in_order(position)
    return [position for position in unordered if len(table.column(position).levels) > 2]


def apply_filter(
    variables: Variables, position: int, set_aside: Mapping[int, str], log: Log
) -> Variables:
    """Rows to which a column is known not to apply are neither learned from nor filled."""
    table, constraints = variables.table, variables.constraints
    written, holes = constraints.filters[position], dict(variables.holes)
    for used in constraints.inputs(written):
        if used in set_aside and table.count_missing(used):
            raise InputError(
                f"`where` of {table.labels[position]!r} needs {table.labels[used]!r}, which has "
                "missing cells and is ignored. Take it out of ignore, or fill it."
            )
        if used not in constraints.filters:
            holes[used] = table.column(used).missing_rows
    condition = holds(constraints.raw(written))
    known = ~replace(variables, holes=holes).unknown(condition.columns)
    excluded = known & (variables.evaluate(condition, variables.lookup({})) == 0)
    column, fill = table.column(position), constraints.fills[position]
    if (stray := excluded & ~column.missing & (column.values != fill)).any():
        detail = f"{rows_named(stray)} hold a value although `where` is false; it is kept, not used"
        log.report(position, "does not apply", detail, warn=True)
    at_fill = column.values == fill
    if not (at_fill & known & ~excluded).any():
        excluded = excluded | at_fill  # a code that is only ever used for "does not apply"
    changed = {position: replace(column, values=np.where(excluded, np.nan, column.values))}
    holes[position] = np.flatnonzero(column.missing & ~excluded)
    return replace(variables, changed=variables.changed | changed, holes=holes)
