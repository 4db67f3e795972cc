"""Warnings of what an analysis has, and the imputation did not allow for."""

from collections.abc import Iterable

from bayesimp.analysis.model_data import ModelData
from bayesimp.errors import warn
from bayesimp.files.wording import keyword, option, under_command
from bayesimp.formula.expressions import Expression
from bayesimp.formula.model_formula import read_model_formula
from bayesimp.formula.recipes import Term
from bayesimp.plan.design.computed import formula_terms
from bayesimp.structure.requests import named_in
from bayesimp.structure.variables import Variables


def warn_if_uncongenial(data: ModelData, variables: Variables, text: str) -> None:
    specification, table, formula = variables.specification, variables.table, data.formula
    stated = specification.analysis and read_model_formula(specification.analysis.formula, table)
    imputed = {*variables.holes}
    response = _columns(variables, [data.response.factor.expression, *filter(None, [formula.time])])
    predictors = _columns(variables, [factor.expression for factor in data.design.recipe.factors])
    lacking = []
    allowed = [_inputs(variables, term) for term in stated.terms] if stated else []
    for term in (
        term for term in formula.terms if len(_inputs(variables, term)) > 1 and len(term) > 1
    ):
        inputs = _inputs(variables, term)
        involved = (inputs | response) & imputed
        own = (
            all(inputs - {p} <= _in_formula(variables, p) for p in involved)
            and not inputs & imputed
        )
        covered = any(inputs <= other for other in allowed) or len(inputs - {*specification.by}) < 2
        if involved and not (own or covered):
            lacking.append(f"the interaction {':'.join(piece.text for piece in term)}")
    if (
        formula.time
        and predictors & imputed
        and not (stated and (stated.time, stated.event) == (formula.time, formula.event))
    ):
        lacking.append("the survival outcome")
    cluster = data.survey.cluster if formula.cluster is None else formula.cluster
    if (
        cluster is not None
        and (predictors | response) & imputed
        and cluster not in specification.by
    ):
        slopes = set(filter(None, formula.random)) - set(stated.random if stated else ())
        panel = variables.panel
        if slopes or panel is None or {cluster, *formula.inner} - {*panel.positions}:
            lacking.append(
                f"the {'random slopes' if slopes else 'clusters'} of {table.labels[cluster]!r}"
            )
    if not lacking:
        return
    remedy = f"{keyword('analysis')} {text!r}" if under_command() else f"analysis={text!r}"
    needs_panel = formula.cluster is None or formula.inner
    if needs_panel and lacking[0].startswith("the clusters") and cluster is not None:
        levels = [table.labels[position] for position in (cluster, *formula.inner)]
        flags = " ".join(option("unit", level) for level in levels)
        unit = levels if formula.inner else levels[0]
        remedy = flags if under_command() else f"panel=bi.Panel({unit!r})"
    elif (formula.absorbed or formula.inner or data.reads_other_rows) and "analysis" in remedy:
        remedy = "the interaction in the columns' own formulas"  # `analysis` would refuse it
    warn(
        f"The imputation did not allow for {' or '.join(lacking)}, so estimates may be biased or "
        f"their intervals too narrow. Impute with {remedy}."
    )


def _columns(variables: Variables, values: Iterable[Expression]) -> set[int]:
    return set().union(*(variables.constraints.inputs(value) for value in values))


def _inputs(variables: Variables, term: Term) -> set[int]:
    named = (named_in(f"`{p.text}`" if p.is_name else p.text, variables.table) for p in term)
    return _columns(variables, (Expression(column=p) for p in set().union(*named)))


def _in_formula(variables: Variables, position: int) -> set[int]:
    """The columns in the interactions of a column's own imputation formula."""
    if (formula := variables.specification.model(position).formula) is None:
        return set()
    terms = formula_terms(variables, position, formula)
    return set().union(*(_inputs(variables, term) for term in terms if len(term) > 1))
