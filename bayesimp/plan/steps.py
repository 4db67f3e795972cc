"""The regressions of one sweep. A two-part column takes two; any other takes one."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesimp.draws import CHANCE
from bayesimp.effects import Parts
from bayesimp.errors import listing
from bayesimp.estimators import Fitter
from bayesimp.families import COUNT, LEVEL, Family
from bayesimp.families.likelihood import UserFamily
from bayesimp.families.logistic import Logistic
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.resolve import axes
from bayesimp.plan.design import priors
from bayesimp.plan.design.design_sample import DesignSample
from bayesimp.plan.design.layout import SELECTED, Role
from bayesimp.plan.design.screening import screened
from bayesimp.plan.leverage import Leverage, trusted_rows
from bayesimp.plan.terms import ModelTerms, holds_response
from bayesimp.spec.model import Model
from bayesimp.spec.preset import Preset
from bayesimp.structure.log import Event
from bayesimp.structure.shape import Shape

# The share of normal rows that counts as leverage points: ours, and the robust bootstrap's.
_LEVERAGE_TAIL, _BOOTSTRAP_TAIL = 0.001, 0.025


@dataclass(frozen=True, eq=False)
class Step:
    source: int  # among the plan's columns
    choice: Choice
    fitter: Fitter
    draw: str
    is_hurdle: bool  # decides only whether a cell is at the spike
    fitted: np.ndarray  # (rows,) the rows to learn from
    active: np.ndarray  # (regressors,)
    precision: np.ndarray  # (regressors,)
    target: int  # the regressor that holds a continuous response
    support: np.ndarray  # a categorical response's values
    distinct: int  # how many values the response takes
    trusted: np.ndarray | None = None  # (rows,) those that are no leverage points
    first_active: np.ndarray | None = None  # (regressors,) in the first sweep, if fewer
    metric: np.ndarray | None = None  # (matching variables, regressors) for `local_pmm`
    block: tuple[int, ...] = ()  # it fills only the rows that lack all these sources
    parts: Parts = field(default_factory=Parts)  # in a panel

    @property
    def once_a_unit(self) -> bool:
        return self.parts.depth > 0

    @property
    def regressors_read(self) -> np.ndarray:
        """Those of the model, and those on which donors are matched."""
        own = np.flatnonzero(self.active)
        return own if self.metric is None else np.union1d(own, self.metric.nonzero()[1])


@dataclass(eq=False)
class StepPlanner:
    excerpt: DesignSample
    shapes: list[Shape]
    preset: Preset
    screen: float
    formulas: frozenset[int]  # the sources whose predictors the user has fixed
    events: list[Event] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.leverage = Leverage(self.excerpt.columns, self.shapes, self.excerpt.layout)

    def steps(self, source: int, choice: Choice, model_terms: list[ModelTerms]) -> list[Step]:
        column, shape = self.excerpt.columns[source], self.shapes[source]
        observed = ~column.missing
        if choice.spike is None:
            return [self._step(source, choice, observed, shape.values, model_terms[0])]
        shared = choice.posterior if choice.posterior in Logistic.posteriors else None
        robust = (
            "trimmed" if choice.estimator in ("mm", "lts") and not self.preset.classical else None
        )
        estimator, posterior, _ = axes(
            column.label, Logistic, Model(None, estimator=robust, posterior=shared), self.preset, ""
        )
        draw = "mean" if choice.draw == "mean" else CHANCE
        hurdle = replace(
            choice, family="logistic", estimator=estimator, posterior=posterior, draw=draw
        )
        first = self._step(source, hurdle, observed, np.array([0.0, 1.0]), model_terms[0])
        second = self._step(
            source, choice, observed & (column.values != choice.spike), shape.values, model_terms[1]
        )
        return [replace(first, choice=replace(second.choice, delta=0.0), is_hurdle=True), second]

    def block_steps(
        self, source: int, choice: Choice, model_terms: list[ModelTerms], block: tuple[int, ...]
    ) -> list[Step]:
        """They also learn from the column's imputed cells outside the block's rows.

        Whether it is observed may depend on the columns that the regression leaves out.
        """
        reported = len(self.events)
        steps = [replace(step, block=block) for step in self.steps(source, choice, model_terms)]
        del self.events[reported:]
        if choice.spike is None:
            together = np.all([self.excerpt.columns[other].missing for other in block], axis=0)
            steps[0] = replace(steps[0], fitted=~together)
        return steps

    def _step(
        self,
        source: int,
        choice: Choice,
        fitted: np.ndarray,
        values: np.ndarray,
        model_terms: ModelTerms,
    ) -> Step:
        excerpt, family = self.excerpt, choice.kind
        label, layout = excerpt.columns[source].label, excerpt.layout
        active, added = model_terms.linear, model_terms.shrinkage > 0
        if self.screen and source not in self.formulas:
            offered = len(set(layout.term[active]))
            active = screened(excerpt, source, active, self.screen)
            detail = f"{len(set(layout.term[active])) - 1} of {offered - 1} predictors are kept"
            self.events.append(Event(label, "screened", detail))
            kept = frozenset().union(*(layout.regressors[i].inputs for i in np.flatnonzero(active)))
            added &= np.array([regressor.inputs <= kept for regressor in layout.regressors])
        rows, width = int(fitted.sum()), int((active & (layout.role != Role.SMOOTH)).sum())
        if (
            choice.estimator in ("mm", "lts", "huber")
            and choice.continuous
            and rows < 2 * width + 5
        ):
            detail = f"{rows} observed rows can't tell outliers among {width} coefficients"
            self.events.append(Event(label, "not robust", f"{detail}; least squares is used"))
            posterior = "bootstrap" if choice.posterior == "robust_bootstrap" else choice.posterior
            choice = replace(choice, estimator="ml", posterior=posterior)
        support = values if family.domain is LEVEL else np.zeros(0)
        size = int((active | added).sum())
        # Where the coefficients far outnumber the rows, a joint posterior is worth half the cost.
        size *= 2 if len(support) * size > 2 * rows else 1
        sized = (
            UserFamily(0, choice.likelihood)
            if choice.likelihood
            else family.sized(len(support), size)
        )
        if choice.posterior not in sized.posteriors:
            choice = replace(choice, posterior=sized.posteriors[0])
            detail = f"{len(support)} levels by {width} predictors are too many for a posterior"
            self.events.append(Event(label, "bootstrap", f"{detail}; the bootstrap is used"))
        fitter = Fitter(sized, choice.estimator, choice.posterior, self.preset.stepwise)
        own = np.flatnonzero(layout.source == source).tolist()
        target = next(
            (
                regressor
                for regressor in own
                if holds_response(layout.regressors[regressor], choice)
            ),
            0,
        )
        trusted = self._trusted(source, choice, fitted, active) if fitter.screens_leverage else None
        precision = self.prior(source, family, fitted, active)
        unit = layout.regressors[target].scale if choice.continuous else 1.0
        precision[1:] = np.maximum(precision[1:], model_terms.ridge * unit**2)
        precision = np.minimum(precision, 1 / np.maximum(model_terms.least_sd / unit, 1e-9) ** 2)
        precision = np.where(added, model_terms.shrinkage * unit**2, precision)
        return Step(
            source,
            choice,
            fitter,
            choice.draw,
            False,
            fitted,
            active | added,
            precision,
            target,
            support,
            self.shapes[source].distinct if len(values) > 2 else len(values),
            trusted,
            metric=model_terms.metric,
        )

    def _trusted(
        self, source: int, choice: Choice, fitted: np.ndarray, active: np.ndarray
    ) -> np.ndarray:
        regressors = self.excerpt.layout.regressors
        used = frozenset().union(
            *(regressors[regressor].inputs for regressor in np.flatnonzero(active))
        )
        tail = _BOOTSTRAP_TAIL if choice.posterior == "robust_bootstrap" else _LEVERAGE_TAIL
        ordinary, y = self.leverage.ordinary(used, tail), self.excerpt.columns[source].values
        if choice.likelihood:
            return ordinary
        y = y if choice.spike is None else 1.0 * (y != choice.spike)
        return trusted_rows(ordinary, y, fitted, choice.kind.domain is COUNT)

    def prior(
        self, source: int, family: type[Family], fitted: np.ndarray, active: np.ndarray
    ) -> np.ndarray:
        excerpt = self.excerpt
        active = active & ~excerpt.layout.has_role(Role.SMOOTH, *SELECTED)
        label, rows, width = excerpt.columns[source].label, int(fitted.sum()), int(active.sum())
        thin = priors.thin_sources(excerpt, fitted, active)
        if priors.is_scarce(rows, width):
            detail = (
                f"{rows} observed rows for {width} coefficients; the prior shrinks them towards 0"
            )
            self.events.append(Event(label, "few rows", detail))
        elif thin:
            names = listing(excerpt.columns[other].label for other in thin)
            detail = (
                f"some values of {names} hardly occur where it is observed; the prior stands in"
            )
            self.events.append(Event(label, "thin predictor", detail))
        return priors.prior_precision(excerpt, family, active, rows, thin)
