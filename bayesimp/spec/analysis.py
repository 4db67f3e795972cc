"""The model that the user means to fit to the completed tables."""

import ast
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Parser
from bayesimp.formula.model_formula import WHERE, read_model_formula
from bayesimp.formula.recipes import Piece
from bayesimp.spec.panel import Panel
from bayesimp.table.table import Table


@dataclass(frozen=True)
class Analysis:
    """An analysis with which `impute` makes the imputations compatible.

    Attributes:
        formula: Such as "y ~ a * b", "Surv(time, event) ~ x + strata(centre)" or
            "y ~ x + (1 + x | school)".
        family: "gaussian", "logistic", "poisson", "negative_binomial", "ordinal", "multinomial"
            or "cox". None is Cox with `Surv`, logistic with a two-valued response, and else linear.

    Examples:
        >>> bi.Analysis("visits ~ age * sex", "negative_binomial").family
        'negative_binomial'
    """

    formula: str
    family: str | None = None


def read_analysis(
    table: Table, given: object, panel: Panel | None
) -> tuple[Analysis, Panel | None]:
    """With its family named, and the panel that a mixed model implies."""
    analysis = Analysis(given) if isinstance(given, str) else given
    if not isinstance(analysis, Analysis):
        raise InputError("analysis is a formula, such as 'y ~ a * b', or a bi.Analysis.")
    formula, family = read_model_formula(analysis.formula, table), analysis.family
    if formula.absorbed:
        raise InputError(
            "analysis takes no fixed effects. Impute with panel=bi.Panel(unit, time), which gives "
            "each unit and wave an effect, and pass this formula to imp.fit."
        )
    if formula.inner and formula.cluster is not None:
        levels = [table.labels[position] for position in (formula.cluster, *formula.inner)]
        raise InputError(
            f"analysis takes one level of units. Impute with panel=bi.Panel({levels!r}), which "
            "gives each level its intercepts, and pass this formula to imp.fit."
        )
    if family is None and formula.time is None and _is_binary(table, formula.response):
        family = "logistic"
    analysis = replace(analysis, family=formula.family(family))
    cluster = None if formula.cluster is None else table.labels[formula.cluster]
    if panel is not None and (panel.lags or panel.leads):
        raise InputError(
            "A panel's lags and leads make a cell depend on other rows' outcomes, which the "
            "analysis does not describe. Drop them, or drop analysis."
        )
    if panel is not None and len(panel.levels) > 1:
        raise InputError(
            "An analysis has one level of units, and this panel has several. Keep the innermost "
            "level alone, or drop analysis."
        )
    if panel is not None and table.position(unit := panel.levels[-1], "panel") != formula.cluster:
        raise InputError(
            f"The analysis takes the rows of one {unit!r} as independent, and the panel does "
            f"not. Add (1 | {unit}) to a linear or logistic formula, or drop one of the two."
        )
    return analysis, panel or (None if cluster is None else Panel(cluster))


def _is_binary(table: Table, response: Piece) -> bool:
    parser = Parser(response.text, table, WHERE)
    node = ast.Name(response.text) if response.is_name else parser.syntax()
    if (position := parser.position(node)) is not None:
        return len(np.unique(table.column(position).observed)) == 2
    values = parser.expression(node).quietly(lambda used: table.column(used).values)
    return set(np.unique(values[~np.isnan(values)]).tolist()) == {0, 1}
