"""One `Model` for every column that can take it."""

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

from bayesimp.errors import InputError
from bayesimp.plan.choice.resolve import require_suitable
from bayesimp.spec.model import Model, read_model
from bayesimp.spec.specification import read_specification
from bayesimp.structure.direction import require_direction
from bayesimp.structure.log import Log
from bayesimp.structure.preparing import prepare
from bayesimp.structure.requests import named_in
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table

_BEARING = (
    "ignore",
    "derived",
    "by",
    "panel",
    "robust",
    "analysis",
)  # on which columns have a model


def shared_out(given: Model, table: Table, options: Mapping[str, Any]) -> dict[Hashable, Model]:
    """The `models` mapping, beside the other `options` of `impute`."""
    model = read_model("every column", given)
    if model.interval is not None:
        raise InputError("interval belongs to one column. Give models as a mapping.")
    if model.where is not None:
        raise InputError(
            "where belongs to one column. Give models as a mapping, as in "
            "{'hours': bi.Model(where='employed == 1')}."
        )
    others = read_specification(
        table, **{name: options[name] for name in _BEARING if name in options}
    )
    variables = prepare(table, others, others.robust, Log(table.labels))
    takers, refusals = [], []
    for position in variables.positions:
        try:
            _require_able(variables, position, model)
            takers.append(position)
        except InputError as error:
            refusals += [error] * (position in variables.holes)
    if refusals and not variables.holes.keys() & takers:
        raise InputError(f"No incomplete column can take the model in models. {refusals[0]}")
    # A complete column gets it too, for the holes of new rows.
    by = variables.specification.by
    return {variables.table.labels[position]: model for position in takers if position not in by}


def _require_able(variables: Variables, position: int, model: Model) -> None:
    column, shape = variables.column(position), variables.selection.shapes[position]
    if position in named_in(model.formula or "", variables.table):
        raise InputError(f"{column.label!r} can't predict itself.")
    if model.bounds is not None:
        low, high = (float(b) if isinstance(b, Real) else math.nan for b in model.bounds)
        if column.categorical or shape.least < low or shape.most > high:
            raise InputError(f"The values of {column.label!r} do not keep to the bounds.")
    require_direction(variables, position, model)
    require_suitable(column, shape, model)
