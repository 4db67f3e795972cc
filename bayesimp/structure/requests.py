"""The columns that the user's options name, and that therefore stay in the models."""

import re

from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table

# In backticks, in Q("..."), a quoted level, or a name that is not a function's.
_TOKEN = re.compile(
    r"""`([^`]*)`|\bQ\(\s*['"](.*?)['"]\s*\)|'[^']*'|"[^"]*"|(?<![\w.])((?!\d)[\w.]++)(?!\s*\()"""
)


def named_in(formula: str, table: Table) -> set[int]:
    """The columns that a formula names. `.` names none, and nor does a part of a longer name."""
    names = {"".join(groups) for groups in _TOKEN.findall(formula)} - {""}
    return {position for position, label in enumerate(table.labels) if str(label) in names}


def analysed_columns(variables: Variables) -> set[int]:
    analysis = variables.specification.analysis
    return set() if analysis is None else named_in(analysis.formula, variables.table)


def named_columns(variables: Variables) -> set[int]:
    """Those that are asked for as predictors, groups or times."""
    specification, panel = variables.specification, variables.panel
    named = set(specification.by)
    if panel is not None and panel.time_position is not None:
        named.add(panel.time_position)
    formulas = (str(model.formula or "") for model in specification.models.values())
    return named.union(*(named_in(formula, variables.table) for formula in formulas))


def needed_columns(variables: Variables, analysed: bool = True) -> set[int]:
    """Also those that are shifted, or that `derived` and `where` read."""
    shifted = (p for p, model in variables.specification.models.items() if model.delta)
    read = (meaning.columns for meaning in variables.constraints.meanings.values())
    return named_columns(variables).union(
        shifted, *read, analysed_columns(variables) if analysed else ()
    )
