"""Choosing between regressions: the likelihood-ratio test, and forward selection by BIC."""

import ast
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.glm import LINKS, independent_columns
from bayesimp.analysis.joint_tests import JointTest, d3
from bayesimp.analysis.model_data import ModelData, RedundantTerm, read_formula
from bayesimp.analysis.pooled_regression import (
    fit_all,
    require_compatible_options,
    warn_unless_converged,
)
from bayesimp.errors import InputError
from bayesimp.formula.expressions import Parser
from bayesimp.formula.model_formula import ModelFormula
from bayesimp.formula.recipes import Piece, Term
from bayesimp.table.table import Table


def read_comparable(data: Completed, formula: str, family: str) -> ModelData:
    response, terms = read_formula(formula, data.table)
    if (family := ModelFormula(response, terms).family(family)) not in LINKS:
        raise InputError(
            "Only linear, logistic and Poisson models are compared. Use fit(...).test(terms)."
        )
    return ModelData(data, response, terms, family=family)


def likelihood_ratio(full: ModelData, reduced: str) -> JointTest:
    family = full.family
    if full.m < 2:
        raise InputError(f"Pooling needs at least 2 imputations, not {full.m}. Raise m.")
    response, terms = read_formula(reduced, full.data.table)
    smaller = full.with_terms(terms)
    width, k = len(full.design.names), len(full.design.names) - len(smaller.design.names)
    together = np.column_stack([full.one(0)[0], smaller.one(0)[0]])
    if (
        response != full.response_piece
        or k < 1
        or independent_columns(together, 1e-7)[width:].any()
    ):
        raise InputError(
            f"{reduced!r} is not a special case of the first formula. Give the larger model "
            "first, and then the same one without the terms to test."
        )
    full.warn_of_rows_left_out()
    own, pooled = _deviances(smaller, family) - _deviances(full, family)
    return d3(own, pooled, k)


def _deviance(loss: np.ndarray, rows: np.ndarray, family: str) -> np.ndarray:
    """−2 log-likelihood at each table's own fit, up to a constant."""
    if family != "gaussian":
        return loss
    return rows * np.log(np.maximum(loss, np.finfo(float).tiny) / rows)


def _deviances(data: ModelData, family: str) -> np.ndarray:
    """(2, m): at each table's own parameters, and at their mean."""
    fits = fit_all(data)
    warn_unless_converged(data, fits)
    coef, rows = fits.coef.mean(axis=0), data.counts
    pooled = np.array(
        [LINKS[family].loss(y, x @ coef).sum() for x, y in map(data.one, range(data.m))]
    )
    if family == "gaussian":
        variance = max((fits.loss / rows).mean(), np.finfo(float).tiny)
        pooled = rows * (np.log(variance) - 1) + pooled / variance
    return np.array([_deviance(fits.loss, rows, family), pooled])


def forward_selection(full: ModelData, robust: bool) -> pd.DataFrame:
    family = full.family
    require_compatible_options(full, robust)
    if robust and family != "gaussian":
        raise InputError(f"A robust {family} fit has no BIC. Select with robust=False.")
    if () not in full.terms:
        raise InputError("Selection starts from the intercept. Keep it in the formula.")
    full.warn_of_rows_left_out()
    table = full.data.table

    def bic(terms: list[Term]) -> np.ndarray:
        model = full.with_terms(sorted(terms, key=len))
        deviance = _deviance(fit_all(model, robust).loss, full.counts, family)
        return deviance + len(model.design.names) * np.log(full.counts)

    def step(share: float) -> tuple:
        names = [":".join(_spelled(piece, table) for piece in term) or "1" for term in chosen]
        formula = f"{_spelled(full.response_piece, table)} ~ {' + '.join(names[1:] or names)}"
        return names[-1], current.mean(), share, formula

    chosen: list[Term] = [()]
    current = bic(chosen)
    steps = [step(np.nan)]
    while True:
        scores = {}
        for term in _candidates(full.terms, chosen):
            with suppress(RedundantTerm):
                scores[term] = bic([*chosen, term])
        best = min(scores, key=lambda term: scores[term].mean(), default=None)
        if best is None or scores[best].mean() >= current.mean():
            frame = pd.DataFrame(steps, columns=["term", "bic", "share", "formula"])
            return frame.rename_axis("step")
        share, current = (scores[best] < current).mean(), scores[best]
        chosen.append(best)
        steps.append(step(share))


def _candidates(terms: list[Term], chosen: list[Term]) -> list[Term]:
    """An interaction waits for its parts."""
    waiting = [term for term in terms if term not in chosen]
    return [term for term in waiting if not any(set(part) < set(term) for part in waiting)]


def _spelled(piece: Piece, table: Table) -> str:
    if piece.is_name:
        return piece.text if piece.text.replace(".", "_").isidentifier() else f"`{piece.text}`"
    is_call = isinstance(Parser(piece.text, table, "the formula").syntax(), ast.Call)
    return piece.text if is_call else f"I({piece.text})"
