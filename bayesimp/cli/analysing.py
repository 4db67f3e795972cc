"""The flags that ask for pooled results."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayesimp.errors import InputError

if TYPE_CHECKING:
    from bayesimp.imputations import Imputations
    from bayesimp.spec.specification import Specification
    from bayesimp.table.table import Table

_DESIGN = ("weights", "cluster", "strata", "where")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("analysis").add_argument
    add("--fit", metavar="FORMULA", help="a regression to pool (default: that of --analysis)")
    add(
        "--family",
        metavar="NAME",
        help="gaussian, logistic, poisson, negative_binomial, ordinal or multinomial",
    )
    add("--robust-fit", action="store_true", help="make the fit resist outliers")
    add("--errors", choices=("model", "sandwich"), help="the fit's standard errors")
    add(
        "--margins",
        metavar="COL",
        action="append",
        default=[],
        help="its adjusted means and average effects (repeatable)",
    )
    add("--describe", action="store_true", help="a pooled Table 1")
    add("--describe-by", metavar="COL", help="the same, by the groups of a column")
    add("--weights", metavar="COL", help="sampling weights")
    add("--cluster", metavar="COL", help="the groups for cluster-robust errors")
    add("--strata", metavar="COL", help="a survey's strata")
    add("--where", metavar="CONDITION", help="a subgroup to analyse, such as 'age >= 65'")


def settle(arguments: argparse.Namespace, settings: dict[str, Any]) -> None:
    """Give --family to the analysis, and refuse flags that have nothing to belong to."""
    if isinstance(settings.get("analysis"), str) and arguments.fit in (None, settings["analysis"]):
        from bayesimp.spec.analysis import Analysis

        settings["analysis"] = Analysis(settings["analysis"], arguments.family)
    fitted = arguments.fit is not None or "analysis" in settings
    if arguments.family is not None and not fitted:
        raise InputError("--family belongs to --fit. To choose a column's model, use --model.")
    for name in ("robust_fit", "errors", "margins", *(() if _describes(arguments) else _DESIGN)):
        if getattr(arguments, name) and not fitted:
            raise InputError(f"--{name.replace('_', '-')} belongs to --fit. Add a formula.")
    if settings["m"] < 2 and (arguments.fit is not None or _describes(arguments)):
        raise InputError(
            f"{'--fit' if arguments.fit else '--describe'} pools at least 2 imputations. Raise -m."
        )


def _describes(arguments: argparse.Namespace) -> bool:
    return arguments.describe or arguments.describe_by is not None


def check(arguments: argparse.Namespace, table: Table, given: Specification) -> None:
    """Observed values stand in for the imputations, so that a slip costs no run."""
    import numpy as np

    from bayesimp.analysis.completed import Completed, in_panel
    from bayesimp.analysis.pooled_regression import (
        read_regression,
        require_compatible_options,
        residual_df,
    )
    from bayesimp.analysis.survey import Survey
    from bayesimp.structure.panel_index import index_panel

    for name in ("weights", "cluster", "strata", "describe_by"):
        if getattr(arguments, name) is not None:
            table.position(getattr(arguments, name), f"--{name.replace('_', '-')}")
    for label in arguments.margins:
        table.position(label, "--margins")
    cells = {}
    for position in set(range(len(table.labels))) - given.ignored:
        if 0 < (count := table.count_missing(position)) < len(table):
            cells[position] = np.resize(table.column(position).observed[:count], (1, count))
        elif position in given.derived or (count and table.labels[position] in arguments.censored):
            cells[position] = np.random.default_rng(0).uniform(1, 2, (1, count))
    table = in_panel(table, index_panel(table, given.panel) if given.panel else None)
    survey = Survey.of(Completed(table, cells, 1), *(getattr(arguments, name) for name in _DESIGN))
    stated = given.analysis if arguments.fit is None else None
    formula, family = (
        (stated.formula, stated.family) if stated else (arguments.fit, arguments.family)
    )
    # Stand-ins can't tell whether a derived response suits the family, nor which rows it selects.
    if formula is None or (given.derived and (family not in (None, "gaussian") or arguments.where)):
        return
    model = read_regression(survey, formula, family)
    require_compatible_options(model, arguments.robust_fit, arguments.errors)
    residual_df(model)
    if arguments.margins and model.family == "cox":
        raise InputError("A Cox model has no mean response. Drop --margins.")
    if arguments.margins:
        model.require_predictions()


def results(arguments: argparse.Namespace, imputations: Imputations, analysed: bool) -> list[Any]:
    design, found = {name: getattr(arguments, name) for name in _DESIGN}, list[Any]()
    if _describes(arguments):
        found.append(imputations.describe(arguments.describe_by, **design))
    if arguments.fit is not None or (analysed and len(imputations) > 1):
        fit = imputations.fit(
            arguments.fit, arguments.family, arguments.robust_fit, errors=arguments.errors, **design
        )
        found.append(fit)
        for label in arguments.margins:
            effects = fit.margins(label)
            found += (
                [effects]
                if " vs " not in effects.terms[0]
                else [fit.margins(label, kind="mean"), effects]
            )
    return found
