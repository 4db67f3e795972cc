"""The analysis model in the sweep, and the auxiliary columns that are modelled given it.

The joint model is p(predictors) × p(outcome | predictors) × p(auxiliaries | outcome, predictors).
So an auxiliary column may be a cause of the outcome, an effect of it, or a proxy for a predictor.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesimp.errors import InputError
from bayesimp.estimators import Fitter
from bayesimp.estimators.robust.standalone import robust_centre
from bayesimp.families import FAMILIES, LEVEL
from bayesimp.formula.expressions import Expression
from bayesimp.formula.recipes import Recipe
from bayesimp.numerics.ties import with_ties_restored
from bayesimp.plan.design.analysis_terms import AnalysisTerms
from bayesimp.plan.design.design_sample import DesignSample
from bayesimp.plan.design.layout import Role
from bayesimp.plan.design.sources import Sources
from bayesimp.plan.leverage import Leverage
from bayesimp.structure.variables import Variables

_ROWS_PER_COLUMN, _LEVERAGE_TAIL = 5, 0.001
_FAMILIES = {"multinomial": "softmax", "cox": "poisson"}  # a hazard has the likelihood of a count


@dataclass(frozen=True)
class AnalysisModel:
    """What is compiled. The recipe's columns begin with the fixed and the random effects."""

    recipe: Recipe
    fixed: int
    random: int
    fitter: Fitter
    survival: bool

    @property
    def time(self) -> Expression:
        """Of a Cox model, whose second outcome column is the cumulative hazard at that time."""
        ((factor, _),) = self.recipe.products[self.fixed + self.random + 1]
        return self.recipe.factors[factor].expression


@dataclass(frozen=True, eq=False)
class AnalysisPlan:
    model: AnalysisModel
    names: tuple[str, ...]  # of the fixed effects
    constants: tuple[np.ndarray, ...]
    centre: np.ndarray  # of each of the recipe's columns
    scale: np.ndarray
    response: np.ndarray  # (2, columns) the weights of the standardised ones in y and its offset
    unit: tuple[float, float]  # the centre and scale of a continuous response
    levels: int
    auxiliaries: np.ndarray  # regressors of the design, first those that are constant within units
    unit_level: int  # how many those are
    times: np.ndarray | None  # (2, rows) each row's stratum and time, NaN where the time is imputed
    trusted: np.ndarray | None  # (rows,) under a robust fit, those that are no leverage points
    # (rows,) those of the first fit. Starting values flatten the slopes, and a chain that answers
    # with a far-out cell is held there by that cell's leverage.
    complete: np.ndarray

    def restricted(self, rows: np.ndarray) -> "AnalysisPlan":
        times, trusted = (None if a is None else a[..., rows] for a in (self.times, self.trusted))
        return replace(self, times=times, trusted=trusted, complete=self.complete[rows])

    def in_own_units(self, coef: np.ndarray) -> np.ndarray:
        """From coefficients of the standardised terms, along the last axis."""
        coef = coef * self.unit[1] / self.scale[: self.model.fixed]
        coef[..., 0] += self.unit[0] - coef @ self.centre[: self.model.fixed]
        return coef


def given_in_analysis(variables: Variables, terms: AnalysisTerms, position: int) -> set[int]:
    """The columns that a predictor's own model is conditional on."""
    given, panel = {*terms.predictors, *terms.strata, *variables.specification.by}, variables.panel
    if panel is not None and not panel.constant_within(variables.column(position)):
        # Whatever these say of the outcome is part of the random intercepts.
        given |= {p for p in variables.positions if panel.constant_within(variables.column(p))}
    return given - terms.outcomes


def plan_analysis(
    sources: Sources,
    excerpt: DesignSample,
    leverage: Leverage | None,
    reweights: bool,
    fixed: frozenset[int],
) -> AnalysisPlan | None:
    """`fixed` has the sources that are constant within units."""
    variables, terms = sources.variables, sources.computed.analysis
    if terms is None:
        return None
    if leverage and (terms.random or terms.time):
        raise InputError(
            "There is no robust fit of a Cox or a mixed model, so outliers would reach the "
            "imputations through it. Drop robust, or analysis."
        )
    z = terms.matrix(sources.computed.sample, len(variables.table))
    defined = z[np.isfinite(z).all(axis=1)]
    if len(defined) < terms.fixed + 3:
        raise InputError(
            f"The analysis has {terms.fixed} terms and {len(defined)} usable rows. Use fewer terms."
        )
    centre, scale = (
        robust_centre(defined) if leverage else (defined.mean(axis=0), defined.std(axis=0))
    )
    constant = np.ptp(defined, axis=0) == 0
    centre, scale = (
        np.where(constant, 0.0, centre),
        np.where(constant, np.abs(defined[0]) + (defined[0] == 0), scale),
    )
    response = np.array([terms.response, terms.offset])
    response, shifts, unit = response * scale, response @ centre, (0.0, 1.0)
    response[:, 0] += shifts
    if terms.family == "gaussian":  # its offset is simply taken from the response
        unit = float(shifts[0] - shifts[1]), float(terms.response @ scale)
        response = np.array([response[0] - response[1], 0 * centre]) / unit[1]
        response[0, 0] = 0.0
    kind, levels = (
        FAMILIES[_FAMILIES.get(terms.family, terms.family)],
        int(terms.response.max()) + 1,
    )
    family = kind.sized(levels, terms.fixed)
    estimator = "ml" if leverage is None else "mm" if terms.family == "gaussian" else "trimmed"
    fitter = Fitter(family, estimator, family.posteriors[0])
    found = (
        _auxiliaries(sources, terms, excerpt, (z[excerpt.rows] - centre) / scale)
        if reweights
        else []
    )
    found.sort(key=lambda regressor: excerpt.layout.source[regressor] not in fixed)
    complete = ~variables.unknown(frozenset({*terms.predictors, *terms.outcomes}))
    return AnalysisPlan(
        AnalysisModel(terms.recipe, terms.fixed, terms.random, fitter, terms.time is not None),
        terms.names[: terms.fixed],
        terms.constants,
        centre,
        scale,
        response,
        unit,
        levels if kind.domain is LEVEL else len(np.unique(defined @ terms.response)),
        np.array(found, np.int32),
        sum(excerpt.layout.source[r] in fixed for r in found),
        _times(variables, terms),
        leverage.ordinary(range(len(sources.positions)), _LEVERAGE_TAIL) if leverage else None,
        complete | (complete.sum() < _ROWS_PER_COLUMN * z.shape[1]),
    )


def _auxiliaries(
    sources: Sources, terms: AnalysisTerms, excerpt: DesignSample, z: np.ndarray
) -> list[int]:
    """Each other column once, without its long tail; of too many, those that go most with the
    terms.
    """
    layout, taken = (
        excerpt.layout,
        {*terms.predictors, *terms.outcomes, *terms.strata, *sources.variables.specification.by},
    )
    others = [s for s, position in enumerate(sources.variables.positions) if position not in taken]
    transformed = np.isin(layout.source, layout.source[layout.role == Role.TRANSFORMED])
    wanted = layout.has_role(Role.LEVEL, Role.SPIKE, Role.TRANSFORMED) | (
        (layout.role == Role.LINEAR) & ~transformed
    )
    found = np.flatnonzero(wanted & np.isin(layout.source, others))
    x = excerpt.x[:, found] - excerpt.x[:, found].mean(axis=0)
    strength = np.abs(np.nan_to_num(z).T @ x).max(axis=0) / (x.std(axis=0) + 1e-9)
    most = max(len(sources.variables.table) // _ROWS_PER_COLUMN - z.shape[1], 1)
    return sorted(found[np.argsort(-strength, kind="stable")[:most]].tolist())


def _times(variables: Variables, terms: AnalysisTerms) -> np.ndarray | None:
    if terms.time is None:
        return None
    strata = [
        np.zeros(len(variables.table)),
        *(variables.table.column(p).values for p in terms.strata),
    ]
    stratum = np.unique(strata, axis=1, return_inverse=True)[1].ravel()
    time = np.nan_to_num(variables.evaluate(terms.time, variables.lookup({})))
    time = np.where(variables.unknown(terms.time.columns), np.nan, time)
    return np.array([stratum, with_ties_restored(time)])
