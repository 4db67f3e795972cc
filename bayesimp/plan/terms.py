"""What the pilot fits found, as predictors and priors on the design that the sweep will hold."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesimp.draws.local_matching import MATCHING_VARIABLES
from bayesimp.numerics.transforms import transform_name
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.design.forms import product_regressor, standardised
from bayesimp.plan.design.layout import SELECTED, Layout, Regressor, Role
from bayesimp.plan.pilot.candidates import Pair, Term
from bayesimp.plan.pilot.marginal_likelihood import Shrinkage
from bayesimp.plan.pilot.pilot_fit import PilotFit
from bayesimp.structure.shape import Shape

# Every regression pays for the whole design's width, so all of them together may add only so much.
_LEAST_BUDGET, _BUDGET_PER_REGRESSOR = 120, 2


@dataclass(frozen=True, eq=False)
class Predictors:
    """Of one regression, in the regressors of the pilot table."""

    linear: np.ndarray  # (regressors,)
    # A normal model's penalties are precisions for the response in its own units.
    terms: dict[Term, Shrinkage] = field(default_factory=dict)
    least_sd: dict[int, float] = field(default_factory=dict)  # which covers the slope found
    ridge: float = 0.0  # the least precision of a linear term's prior
    metric: list[dict[Pair, float]] | None = None
    spread_terms: dict[Term, Shrinkage] = field(default_factory=dict)  # which the metric reads

    @classmethod
    def of(cls, fit: PilotFit) -> Predictors:
        variance = fit.estimate.sigma**2
        terms = {t: s._replace(penalty=s.penalty / variance) for t, s in fit.terms.items()}
        sizes = (fit.estimate.slope_sizes * (1 if fit.ridge else 2)).tolist()
        least_sd = {a: size for (a, b), size in zip(fit.pairs, sizes, strict=True) if a and not b}
        flat = fit.family == "gaussian" and not fit.ridge
        return cls(fit.linear, terms, {} if flat else least_sd, fit.ridge / variance)


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """The same, in the regressors of the final layout."""

    linear: np.ndarray
    shrinkage: np.ndarray  # the precision of each added regressor, and 0 for the others
    least_sd: np.ndarray
    ridge: float
    metric: np.ndarray | None


class Design:
    """The regressors that some regression uses. `without` lists sources that predict nothing."""

    def __init__(
        self,
        offered: Layout,
        predictors: Collection[Predictors],
        choices: Mapping[int, Choice],
        shapes: Sequence[Shape],
        without: Collection[int] = (),
    ) -> None:
        allowed = ~np.isin(offered.source, list(without))
        always = np.flatnonzero(allowed & ~offered.has_role(*SELECTED)).tolist()
        self._terms = _affordable(predictors, allowed, len(always))
        pairs = {pair for term in self._terms for pair in term}
        kept = {*always, *(regressor for pair in pairs for regressor in pair)}
        regressors = {(index, 0): offered.regressors[index] for index in sorted(kept)}
        for source, choice in choices.items():
            own = [offered.regressors[index] for index in np.flatnonzero(offered.source == source)]
            if choice.continuous and not any(
                holds_response(regressor, choice) for regressor in own
            ):
                regressors[-1, source] = response_regressor(own[0], shapes[source], choice)
        # The sweep expects a column's regressors side by side.
        regressors = dict(sorted(regressors.items(), key=lambda item: item[1].source))
        self._place = {pair: index for index, pair in enumerate(regressors)}
        for first, second in sorted(pair for pair in pairs if pair[1]):
            places = self._place[first, 0], self._place[second, 0]
            self._place[first, second] = len(regressors)
            regressors[first, second] = product_regressor(
                regressors[first, 0], regressors[second, 0], places
            )
        self.layout = Layout(tuple(regressors.values()))

    def _spread_out(self, values: Iterable[tuple[Pair, float]]) -> np.ndarray:
        result = np.zeros(len(self.layout))
        for pair, value in values:
            if pair in self._place:
                result[self._place[pair]] = value
        return result

    def model_terms(self, found: Predictors) -> ModelTerms:
        linear = self._spread_out(
            ((regressor, 0), 1) for regressor in np.flatnonzero(found.linear).tolist()
        )
        terms = {term: one for term, one in found.terms.items() if term in self._terms}
        shrinkage = self._spread_out((p, one.penalty) for term, one in terms.items() for p in term)
        least_sd = self._spread_out(
            ((regressor, 0), size) for regressor, size in found.least_sd.items()
        )
        metric = None
        if found.metric is not None:
            metric = np.zeros((MATCHING_VARIABLES, len(self.layout)))
            metric[: len(found.metric)] = [self._spread_out(row.items()) for row in found.metric]
        return ModelTerms(linear > 0, shrinkage, least_sd, found.ridge, metric)

    def described(self, choice: Choice, found: Iterable[Predictors]) -> Choice:
        """The choice, with its curves and interactions in its reason."""
        terms = [term for one in found for term in one.terms if term in self._terms]
        regressors = [self.layout.regressors[self._place[term[0]]] for term in terms]
        names = list(
            dict.fromkeys(
                regressor.term for regressor in regressors if regressor.role > Role.TRANSFORMED
            )
        )
        if not names:
            return choice
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        return replace(choice, reason=f"{choice.reason}; with {', '.join(names[:3])}{more}")


def _affordable(predictors: Collection[Predictors], allowed: np.ndarray, width: int) -> set[Term]:
    """The terms that gain the most for each regressor, until there is no more room."""
    worth: dict[Term, float] = {}
    for term, one in (
        item for found in predictors for item in (found.spread_terms | found.terms).items()
    ):
        if allowed[np.ravel(term)].all():
            worth[term] = worth.get(term, 0.0) + one.gain / len(term)
    ranked = sorted(worth, key=lambda term: -worth[term])
    taken = np.cumsum([len(term) for term in ranked])
    return set(ranked[: int((taken <= max(_LEAST_BUDGET, _BUDGET_PER_REGRESSOR * width)).sum())])


def response_regressor(linear: Regressor, shape: Shape, choice: Choice) -> Regressor:
    """A column on the scale of its own model, which must not be the identity."""
    if choice.spike is not None:
        linear, shape = replace(linear, spike=choice.spike), shape.without(choice.spike)
    name = f"{transform_name(choice.transform)}({linear.name})"
    regressor = replace(
        linear, name=name, role=Role.RESPONSE, transform=choice.transform, two_valued=False
    )
    return standardised(regressor, shape)


def holds_response(regressor: Regressor, choice: Choice) -> bool:
    """Whether one of a column's regressors has its values just as its own model fits them."""
    whole = regressor.ceiling == np.inf and (
        np.isnan(regressor.spike) or regressor.spike == choice.spike
    )
    kinds = Role.LINEAR, Role.TRANSFORMED, Role.RESPONSE
    return regressor.role in kinds and regressor.transform == choice.transform and whole
