"""Which columns are drawn through the analysis model, so that they are compatible with it.

Such a predictor has a model without the outcome, and the analysis's likelihood reweights its draws
(Bartlett, Seaman, White and Carpenter, 2015). The others keep a regression on the outcome, which is
more flexible, and compatible already where they enter a linear or logistic model as a main effect.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Expression
from bayesimp.numerics.subsamples import at_most, fixed_generator
from bayesimp.numerics.transforms import Transform, transform_name
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.fences import possible_range
from bayesimp.plan.design.analysis_terms import AnalysisTerms
from bayesimp.plan.pilot import misfit, pilot_families
from bayesimp.plan.pilot.pilot_fit import FEWEST_ROWS
from bayesimp.spec.model import Model
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables

PREDICTOR, RESPONSE = "predictor", "response"
_RESPONSE_FAMILIES = {
    "logistic": "logistic",
    "ordinal": "ordinal",
    "multinomial": "softmax",
    "poisson": "negative_binomial",
    "negative_binomial": "negative_binomial",
}
_MOST_ROWS, _MOST_GRADES = 5000, 24
# Log Bayes factors, in all and for each row. Selection on the outcome bends even a true model.
_MISFIT, _MISFIT_A_ROW = 4.0, 0.01


@dataclass(frozen=True, eq=False)
class Compatibility:
    variables: Variables
    terms: AnalysisTerms

    @cached_property
    def fits(self) -> bool:
        """Whether the complete rows leave a linear or logistic analysis unrefuted."""
        terms, variables = self.terms, self.variables
        z = terms.matrix(variables.lookup({}), len(variables.table))
        z = z[at_most(np.flatnonzero(np.isfinite(z).all(axis=1)), _MOST_ROWS)]
        x, y = z[:, : terms.fixed], z @ terms.response
        if (
            len(y) < 5 * terms.fixed + FEWEST_ROWS
            or np.ptp(y) == 0
            or variables.specification.robust
        ):
            return True
        x = np.c_[x[:, 0], (x - x.mean(axis=0))[:, 1:] / (x.std(axis=0)[1:] + 1e-200)]
        if terms.family == "logistic":
            fit = pilot_families.ordinal(x, y, np.full(terms.fixed, 0.01))
        else:
            y, ridge = y - z @ terms.offset, np.full(terms.fixed, 1e-3)
            fit = pilot_families.gaussian(
                x, y, ridge, Transform(), np.diff(np.unique(y)).min(), -np.inf
            )
        below, through = fit.cumulative
        quantiles = below + fixed_generator().random(len(y)) * (through - below)
        evidence = (
            misfit.other_shape(quantiles, x @ fit.coef[:, 0]),
            misfit.uneven_spread(quantiles, x),
        )
        return max(evidence) < _MISFIT + _MISFIT_A_ROW * len(y)

    def model(self, position: int) -> Model:
        """The user's, with the analysis's own family and scale for its response."""
        terms, model = self.terms, self.variables.specification.model(position)
        if position not in terms.outcomes or terms.family == "cox":
            return model
        scale, free = terms.scale_of(position), not (model.family or model.transform or model.draw)
        binary = self.variables.selection.shapes[position].distinct == 2
        if terms.random and not (free and scale and binary == (terms.family == "logistic")):
            raise InputError(
                f"A mixed model imputes its own response, so {self._label(position)!r} has to "
                "enter as it is, or by log or sqrt, with no family, transform or draw. Compute the "
                "response beforehand."
            )
        if not free or scale is None or binary:
            return model
        if terms.family != "gaussian":
            suits = (
                terms.family in ("ordinal", "multinomial")
                or self.variables.selection.shapes[position].countable
            )
            return replace(model, family=_RESPONSE_FAMILIES[terms.family]) if suits else model
        if terms.random:
            return replace(model, family="gaussian", transform=scale)
        return replace(model, transform=scale) if self.fits else model

    def as_they_are(self, position: int) -> list[int]:
        """In the response's model, no logarithm may stand in for these predictors."""
        terms = self.terms
        if position not in terms.outcomes or terms.family not in ("gaussian", "logistic"):
            return []
        return [p for p in terms.predictors if terms.scale_of(p) == "identity" and self.fits]

    @cached_property
    def _nested_in_the_panel_model(self) -> bool:
        """A linear model's random intercept, and its random slope on the time, are parts of it."""
        terms, panel = self.terms, self.variables.panel
        if panel is None or terms.family != "gaussian":
            return False
        time = Expression(column=panel.time_position)
        random = terms.recipe.products[terms.fixed : terms.fixed + terms.random]
        return all(
            len(product) < 2 and (f.expression, f.categorical, f.basis) == (time, False, "")
            for product in random
            for f in (terms.recipe.factors[factor] for factor, _ in product)
        )

    def has_own_trends(self, position: int) -> bool:
        """Whether the analysis gives this column a random slope on the time."""
        response = position in self.terms.outcomes
        return response and self.terms.random > 1 and self._nested_in_the_panel_model

    def role(self, position: int, usual: Choice, in_block: bool) -> str:
        """Empty where the `usual` model will do. A reweighted column can't be drawn in a block."""
        terms, model = self.terms, self.variables.specification.model(position)
        if position in terms.outcomes:
            return RESPONSE * (bool(terms.random) and not self._nested_in_the_panel_model)
        if position not in terms.predictors:
            return ""
        own = model.draw not in (None, "predictive") or model.delta or usual.outside is not None
        scale = terms.scale_of(position)
        if scale and terms.family in ("gaussian", "logistic") and not terms.random:
            same = (
                usual.continuous
                and usual.spike is None
                and transform_name(usual.transform) == scale
            )
            linear = same and (usual.draw == "predictive" or scale != "identity")
            # A few values have no tail for the analysis to restrain, and a slope that is only
            # roughly right would distort their shares.
            few = self.variables.selection.shapes[position].distinct <= _MOST_GRADES
            if own or linear or few or in_block or usual.family == "softmax" or not self.fits:
                return ""
        if own:
            raise InputError(
                f"To be compatible with the analysis, {self._label(position)!r} is drawn from a "
                "likelihood that is refitted to its own imputations. Donors and scikit-learn "
                "models have none, and a shift would feed on itself. Drop its draw, delta or "
                "estimator."
            )
        return PREDICTOR

    def _label(self, position: int) -> Hashable:
        return self.variables.table.labels[position]


def as_predictor(choice: Choice, shape: Shape) -> Choice:
    """Where donors would stand in for a misfit, a histogram of the errors does."""
    reason = f"{choice.reason}; reweighted by the analysis"
    if choice.draw != "predictive" and shape.distinct <= _MOST_GRADES:
        kept = {
            "estimator": "ml" if choice.estimator == "ml" else "trimmed",
            "posterior": "laplace",
        }
        return Choice("ordinal", reason, compatible=PREDICTOR, **kept)  # type: ignore[arg-type]
    choice = replace(
        choice,
        reason=reason,
        draw="predictive",
        compatible=PREDICTOR,
        histogram=choice.draw != "predictive",
    )
    if choice.plain or not choice.continuous:
        return choice
    # The outcome may place a cell beyond all that were observed.
    upper = possible_range(
        shape if choice.spike is None else shape.without(choice.spike), choice.transform
    )[1]
    return replace(
        choice,
        extrapolates=True,
        upper=choice.upper if choice.transform.is_identity else max(upper, choice.upper),
    )
