"""The analysis's terms as functions of the columns that the sweep stores."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.bases import INTERPOLATED
from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.formula.factors import Factor, Sample
from bayesimp.formula.model_formula import (
    WHERE,
    ModelFormula,
    read_model_formula,
    read_response,
    require_events,
    require_response,
)
from bayesimp.formula.recipes import Design, Recipe, build_design
from bayesimp.structure.dependents.passive import in_sweep
from bayesimp.structure.variables import Variables

_HAZARD_POINTS, _SKEWED = 64, 1.0
_SCALES = {"": "identity", "log": "log", "log2": "log", "log10": "log", "sqrt": "sqrt"}


@dataclass(frozen=True, eq=False)
class AnalysisTerms:
    """The recipe's columns are the fixed effects, the random ones, the outcome's, and the rest.

    Columns of the table are known by position.
    """

    family: str
    recipe: Recipe
    constants: tuple[np.ndarray, ...]
    names: tuple[str, ...]
    terms: tuple[str, ...]
    fixed: int
    random: int
    response: np.ndarray  # the response, or its level's number, is the columns times this
    offset: np.ndarray
    time: Expression | None
    strata: tuple[int, ...]
    predictors: frozenset[int]
    outcomes: frozenset[int]
    shared: tuple[int, ...]  # the columns that the other imputation models should have too

    def matrix(self, lookup: Lookup, rows: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return analysis_columns(np, self.recipe, lookup, self.constants, rows).T

    def scale_of(self, position: int) -> str | None:
        """A column's scale, if it enters once, alone, and as a line or a factor."""
        factors, own = self.recipe.factors, self.recipe.products[: self.fixed + self.random]
        products = [p for p in own if any(position in factors[f].expression.columns for f, _ in p)]
        if position in self.outcomes:
            products = [self.recipe.products[self.fixed + self.random]]
        if len(used := {f for product in products for f, _ in product}) != 1:
            return None
        factor, bare = factors[used.pop()], Expression(column=position)
        if factor.basis in ("", "center", "scale") and bare in (
            factor.expression,
            *factor.expression.arguments,
        ):
            return _SCALES.get(factor.expression.function)
        return None


def analysis_columns(xp: Any, recipe: Recipe, lookup: Lookup, constants: Any, rows: Any) -> Any:
    """(columns, *rows). All are NaN in a row that has no level of some factor."""
    levels = [0 * f.expression.evaluate(xp, lookup) for f in recipe.factors if f.categorical]
    return recipe.evaluate(xp, lookup, constants, rows, axis=0) + sum(levels)


class _Builder:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self.factors: list[Factor] = []
        self.constants: list[np.ndarray] = []
        self.products: list[tuple[tuple[int, int], ...]] = []
        self.names: list[str] = []
        self.terms: list[str] = []

    def stored(self, written: Expression) -> Expression:
        """A column that is recomputed from others is replaced by its formula."""
        return in_sweep(self._variables, self._variables.constraints.raw(written))

    def add(self, design: Design) -> range:
        first, start = len(self.factors), len(self.products)
        self.factors += [
            replace(f, expression=self.stored(f.expression)) for f in design.recipe.factors
        ]
        self.constants += design.constants
        self.products += [tuple((first + f, i) for f, i in p) for p in design.recipe.products]
        self.names += design.names
        self.terms += design.terms
        return range(start, len(self.products))

    def add_factor(
        self, factor: Factor, name: str, constants: Any = (), columns: range = range(1)
    ) -> range:
        recipe, names = Recipe((factor,), tuple(((0, i),) for i in columns)), (name,) * len(columns)
        return self.add(Design(recipe, (np.asarray(constants, float),), names, names))


def analysis_terms(variables: Variables, sample: Sample) -> AnalysisTerms:
    table, analysis = variables.table, variables.specification.analysis
    assert analysis is not None and analysis.family is not None
    formula, builder = read_model_formula(analysis.formula, table), _Builder(variables)
    # Predictors are centred, so each part has an intercept whatever the formula says.
    fixed = builder.add(build_design([(), *filter(None, formula.terms)], table, sample, WHERE))
    random = range(0)
    if formula.random:
        random = builder.add(
            build_design([(), *filter(None, formula.random)], table, sample, WHERE)
        )
    first_outcome = len(builder.factors)
    outcome, weights = _add_outcome(builder, variables, formula, analysis.family, sample)
    outcomes = _inputs(variables, builder.factors[first_outcome:])
    last_outcome = len(builder.factors)
    offsets = [builder.add_factor(Factor(one), "offset")[0] for one in formula.offsets]
    predictors = _inputs(
        variables, [*builder.factors[:first_outcome], *builder.factors[last_outcome:]]
    )
    _require_usable(variables, formula, builder.factors, predictors & outcomes)
    shared = tuple(i for i in (*fixed, *outcome, *offsets) if not _is_stored(variables, builder, i))
    _add_plain_forms(builder, variables, predictors)
    response, offset = np.zeros((2, len(builder.products)))
    response[outcome[: len(weights)]], offset[offsets] = weights, 1.0

    return AnalysisTerms(
        analysis.family,
        Recipe(tuple(builder.factors), tuple(builder.products)),
        tuple(builder.constants),
        tuple(builder.names),
        tuple(builder.terms),
        len(fixed),
        len(random),
        response,
        offset,
        formula.time and builder.stored(formula.time),
        formula.strata,
        predictors - outcomes,
        outcomes,
        shared,
    )


def _add_outcome(
    builder: _Builder, variables: Variables, formula: ModelFormula, family: str, sample: Sample
) -> tuple[range, np.ndarray]:
    """Its columns, and the weights of the first of them in the response."""
    if formula.time is not None and formula.event is not None:
        time, event = (one.quietly(sample.values) for one in (formula.time, formula.event))
        require_events(event)
        first = builder.add_factor(Factor(formula.event), "event")[0]
        # Given these two, a predictor is nearly linear in a Cox model (White and Royston, 2009).
        builder.add_factor(
            Factor(formula.time, INTERPOLATED), "cumulative hazard", _nelson_aalen(time, event)
        )
        return range(first, first + 2), np.ones(1)
    bound = read_response(formula.response, variables.table, sample, family)
    values = bound.factor.expression.quietly(sample.values)
    require_response(formula.response.text, values[np.isfinite(values)], bound, family)
    if family in ("poisson", "negative_binomial"):
        first = builder.add_factor(bound.factor, formula.response.text)[0]
        builder.add_factor(
            Factor(apply("log1p", bound.factor.expression)), f"log1p({formula.response.text})"
        )
        return range(first, first + 2), np.ones(1)
    columns = range(1, len(bound.suffixes)) if bound.factor.categorical else range(1)
    added = builder.add_factor(bound.factor, formula.response.text, bound.constants, columns)
    return added, np.arange(1.0, len(added) + 1)


def _nelson_aalen(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    known = np.isfinite(time + event)
    times, which, counts = np.unique(time[known], return_inverse=True, return_counts=True)
    hazard = np.cumsum(np.bincount(which, event[known]) / np.cumsum(counts[::-1])[::-1])
    points = np.quantile(times, np.linspace(0, 1, _HAZARD_POINTS))
    return np.array([points, np.interp(points, times, hazard)])


def _inputs(variables: Variables, factors: Iterable[Factor]) -> frozenset[int]:
    """A filter that only takes rows out of the analysis is not among them."""
    constraints = variables.constraints
    blank = {
        constraints.meanings[p]: Expression(column=p)
        for p, fill in constraints.fills.items()
        if np.isnan(fill)
    }

    def columns(value: Expression) -> frozenset[int]:
        value = blank.get(value, value)
        return frozenset().union(*map(columns, value.arguments)) or value.columns

    return frozenset().union(*(columns(f.expression) for f in factors)) & {*variables.positions}


def _is_stored(variables: Variables, builder: _Builder, index: int) -> bool:
    """The design has such a column already."""
    factors = [builder.factors[f] for f, _ in builder.products[index]]
    plain = all(f.expression.column in variables.positions and not f.basis for f in factors)
    return plain and len(factors) <= 1


def _add_plain_forms(builder: _Builder, variables: Variables, predictors: frozenset[int]) -> None:
    """An auxiliary column may follow a predictor itself, or its logarithm, whatever the formula
    has.
    """
    for position in sorted(predictors & variables.holes.keys()):
        shape, own = variables.selection.shapes[position], Expression(column=position)
        skewed = shape.non_negative and shape.least > 0 and shape.skewness > _SKEWED
        for form in (own, apply("log", own))[
            : 0 if variables.column(position).categorical else 1 + skewed
        ]:
            alone = [builder.factors[p[0][0]] for p in builder.products if len(p) == 1]
            if Factor(builder.stored(form)) not in alone:
                builder.add_factor(Factor(form), str(variables.table.labels[position]))


def _require_usable(
    variables: Variables,
    formula: ModelFormula,
    factors: list[Factor],
    on_both_sides: frozenset[int],
) -> None:
    table, specification = variables.table, variables.specification
    filled = {
        *variables.positions,
        *variables.selection.constants,
        *specification.derived,
        *variables.redundancy.positions,
    }
    for position in frozenset(formula.strata).union(*(f.expression.columns for f in factors)):
        label, incomplete = table.labels[position], table.count_missing(position)
        if position in specification.ignored or (incomplete and position not in filled):
            raise InputError(
                f"{label!r} is in the analysis, and takes no part in the imputation: "
                f"{variables.selection.set_aside.get(position)}. Take it out of one of them."
            )
        if incomplete and position in formula.strata:
            raise InputError(
                f"The stratum {label!r} has missing cells, so the risk sets are unknown. Make it "
                "an ordinary predictor, or give those rows a stratum of their own."
            )
        if incomplete and position in on_both_sides:
            raise InputError(
                f"{label!r} is incomplete and on both sides of the analysis, which then is no "
                "model for one given the other. Keep it on the right only: 'end ~ base' fits the "
                "same slopes as 'I(end - base) ~ base'."
            )
