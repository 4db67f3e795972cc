"""Pilot fits of one column, which give the evidence for its model and choose its terms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayesimp.families import FAMILIES, LEVEL, REAL
from bayesimp.families.softmax import MOST_JOINT_PARAMETERS
from bayesimp.numerics.transforms import POWER, Transform
from bayesimp.plan.design.layout import Role
from bayesimp.plan.design.priors import usual_precision
from bayesimp.plan.pilot import pilot_families
from bayesimp.plan.pilot.candidates import MOST_PREDICTORS, Candidates, Term
from bayesimp.plan.pilot.cleaning import inlying
from bayesimp.plan.pilot.marginal_likelihood import Residualised, Shrinkage, select_groups
from bayesimp.plan.pilot.pilot_families import Estimate
from bayesimp.plan.pilot.pilot_fit import FEWEST_ROWS, PilotFit, is_exponential
from bayesimp.plan.pilot.pilot_table import PilotTable
from bayesimp.structure.shape import MOST_SCALE_POINTS, Shape

_MOST_ADDED = 64  # columns
_ROWS_PER_LINEAR, _ROWS_PER_ADDED = 3, 5
RIDGE = 1e-3  # in place of a flat prior
_ROWS_PER_SLOPE = 5  # or for categories, rows outside the commonest one
_DISCRETE = {
    "logistic": pilot_families.ordinal,
    "ordinal": pilot_families.ordinal,
    "softmax": pilot_families.softmax,
    "negative_binomial": pilot_families.negative_binomial,
}


@dataclass(eq=False)
class Pilot:
    """With `inlying`, fits leave outliers out. It keeps their rows for later pilots."""

    make_table: Callable[[], PilotTable]  # called only if a fit is needed
    source: int
    shape: Shape
    eligible: np.ndarray  # the regressors that may predict the column
    curves: bool  # fits may add splines and products
    against: float  # the log prior odds that the column needs none
    inlying: dict[tuple, np.ndarray] | None = None
    completed: bool = False  # it learns from the column's imputed cells too
    _samples: dict[tuple, Candidates] = field(default_factory=dict)
    _fits: dict[tuple, PilotFit] = field(default_factory=dict)

    @property
    def table(self) -> PilotTable:
        return self.make_table()

    @property
    def follows_series(self) -> bool:
        return False

    def powers_among(self, possible: list[float], spike: float | None) -> list[float]:
        """Those that are worth a try."""
        return possible

    def fit(
        self,
        family: str,
        transform: Transform = Transform(),  # noqa: B008
        spike: float | None = None,
        linear: bool = False,
    ) -> PilotFit:
        """With a `spike`, a logistic fit is of leaving it, and any other is of the other values."""
        key = family, transform, spike, linear
        if key not in self._fits and linear:
            self._fits[key] = self._with_terms(
                self.candidates(family, spike), family, transform, {}
            )
        elif key not in self._fits:
            self._fits[key] = self._searched(self.fit(family, transform, spike, linear=True))
        return self._fits[key]

    def candidates(self, family: str, spike: float | None) -> Candidates:
        hurdle = spike is not None and family == "logistic"
        if (spike, hurdle) not in self._samples:
            values = (self.table.values if self.completed else self.table.observed)[self.source]
            fitted = np.flatnonzero(self._usable(~np.isnan(values) & (hurdle | (values != spike))))
            y = 1.0 * (values[fitted] != spike) if hurdle else values[fitted]
            found = Candidates(self.table, self.source, self.eligible, fitted, y)
            self._samples[spike, hurdle] = self._without_outliers(found, spike)
        return self._samples[spike, hurdle]

    def _usable(self, usable: np.ndarray) -> np.ndarray:
        """Those of these rows that the fits may learn from."""
        return usable

    def _inlying(self, rows: Candidates) -> np.ndarray:
        x = self.table.x[:, rows.screened][rows.fitted]
        offered = int((self.table.layout.role <= Role.TERM).sum())
        return inlying(x, rows.y, (len(self.table.x), min(offered, MOST_PREDICTORS + 8)))

    def _without_outliers(self, rows: Candidates, spike: float | None) -> Candidates:
        categorical = self.table.sources.columns[self.source].categorical
        if self.inlying is None or categorical or len(np.unique(rows.y)) <= MOST_SCALE_POINTS:
            return rows
        if (self.source, spike) not in self.inlying:
            self.inlying[self.source, spike] = self._inlying(rows)
        kept = self.inlying[self.source, spike]
        return Candidates(self.table, self.source, self.eligible, rows.fitted[kept], rows.y[kept])

    def spread(self, fit: PilotFit) -> PilotFit:
        """A regression of the size of a fit's errors."""
        rows = fit.candidates
        sizes = Candidates(self.table, self.source, self.eligible, rows.fitted, fit.error_sizes)
        shape = Shape(*np.unique(sizes.y, return_counts=True), False)
        shared = self.eligible, self.curves, self.against, self.inlying, self.completed
        pilot = Pilot(self.make_table, self.source, shape, *shared, {(None, False): sizes})
        return pilot.fit("gaussian")

    def repeated(self, fit: PilotFit, spike: float | None) -> PilotFit:
        """An earlier pilot's model, on the table as it is now."""
        return self._with_terms(
            self.candidates(fit.family, spike), fit.family, fit.transform, fit.terms
        )

    def rescaled(self, fit: PilotFit, transform: Transform) -> PilotFit:
        """A normal fit's curves and interactions on another scale, which spares a search."""
        forms = {((regressor, 0),) for regressor in fit.candidates.doubtful}
        terms = {term: one for term, one in fit.terms.items() if term not in forms}
        return self._with_terms(fit.candidates, "gaussian", transform, terms)

    def _with_terms(
        self, rows: Candidates, family: str, transform: Transform, terms: dict[Term, Shrinkage]
    ) -> PilotFit:
        regressors = rows.screened[rows.linear(is_exponential(family, transform))[rows.screened]]
        pairs = [(regressor, 0) for regressor in regressors.tolist()] + [
            pair for term in terms for pair in term
        ]
        x = rows.values(pairs, rows.fitted)
        learned = [one.penalty for term, one in terms.items() for _ in term]
        estimator, width = self._estimator(rows, family, transform), len(regressors)
        scarce = width > 1 and self._is_scarce(rows, family)
        prior, ridge = self._prior(family, regressors, x[:, :width], scarce), 0.0
        if scarce:
            prior, ridge = self._shrunk(rows, family, estimator, x[:, :width], prior)
        prior = np.r_[prior, learned]
        return PilotFit(
            rows, family, transform, terms, pairs, prior, estimator(x, rows.y, prior), ridge
        )

    def _is_scarce(self, rows: Candidates, family: str) -> bool:
        informative = len(rows.y)
        if FAMILIES[family].domain is LEVEL:
            informative -= np.unique(rows.y, return_counts=True)[1].max()
        return bool(informative < _ROWS_PER_SLOPE * (rows.eligible.sum() - 1))

    def _shrunk(
        self, rows: Candidates, family: str, estimator: Callable, x: np.ndarray, usual: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The prior, with a penalty common to the slopes from MacKay's updates; and that penalty.

        A slope that is large under it gets a prior as wide as itself, as if from a heavy tail.
        """
        # At the most, the predictors together are expected to vary as much as the errors do.
        most = (rows.eligible.sum() - 1) / (1 if family == "gaussian" else 3)
        ridge, squares = most / 10, np.zeros(len(usual) - 1)
        for round_ in range(4):
            prior = np.maximum(usual, np.r_[0, ridge / np.maximum(ridge * squares, 1)])
            if round_ < 3:
                found = estimator(x, rows.y, prior)
                squares = (found.slope_sizes[1:] / found.sigma) ** 2
                size = np.minimum(squares, 4 / ridge).sum() * found.coef.shape[1]
                ridge = float(np.clip(found.slopes_df / (size + 1e-200), RIDGE, most))
        return prior, ridge

    def _searched(self, linear: PilotFit) -> PilotFit:
        rows, family = linear.candidates, linear.family
        offered, tried = rows.terms(is_exponential(family, linear.transform), self.curves)
        if not offered or len(rows.y) < FEWEST_ROWS:
            return linear
        ends = np.cumsum([len(term) for term in offered]).tolist()
        groups = [np.arange(end - len(term), end) for term, end in zip(offered, ends, strict=True)]
        most = min(
            _MOST_ADDED, (len(rows.y) - _ROWS_PER_LINEAR * linear.linear.sum()) // _ROWS_PER_ADDED
        )
        if family == "softmax":  # more would cost it its Laplace posterior
            budget = MOST_JOINT_PARAMETERS // max(len(np.unique(rows.y)), 4) - linear.linear.sum()
            most = min(most, budget) if budget >= 0 else most
        found = select_groups(_residualised(linear, offered), groups, tried, most, self.against)
        # Each category of a softmax has half of its prior's variance.
        share = 0.5 if family == "softmax" else 1.0
        terms = {offered[i]: one._replace(penalty=share * one.penalty) for i, one in found.items()}
        return self._with_terms(rows, family, linear.transform, terms) if terms else linear

    def _estimator(
        self, rows: Candidates, family: str, transform: Transform
    ) -> Callable[..., Estimate]:
        if family != "gaussian":
            return _DISCRETE[family]
        if (limits := self.table.limits.get(self.source)) is not None:
            return partial(
                pilot_families.censored, transform=transform, limits=limits[:, rows.fitted]
            )
        unit, least = self._recording(rows, transform)
        return partial(pilot_families.gaussian, transform=transform, unit=unit, least=least)

    def _recording(self, rows: Candidates, transform: Transform) -> tuple[float, float]:
        """The precision with which the values were recorded, and the least that one can be."""
        unit = 1.0 if self.shape.whole else float(np.diff(self.shape.values).min())
        unit = max(unit, 1e-7 * (self.shape.most - self.shape.least))
        least = (
            0.0
            if transform.form == POWER and rows.y.min() >= 0 and self.shape.has_zero
            else -np.inf
        )
        return unit, least

    def _prior(
        self, family: str, regressors: np.ndarray, x: np.ndarray, scarce: bool
    ) -> np.ndarray:
        if FAMILIES[family].domain is REAL:
            return np.full(len(regressors), RIDGE)
        usual = usual_precision(self.table.layout, FAMILIES[family], len(regressors) - 1, len(x))[
            regressors
        ]
        if self.inlying is not None or scarce:
            return usual
        # Among collinear predictors a modest effect takes large slopes, so each prior is in units
        # of the part of its predictor that the others do not share.
        centred = x[:, 1:] - x[:, 1:].mean(axis=0)
        gram = centred.T @ centred
        gram += np.diag(1e-3 * np.diag(gram) + 1e-9)
        return usual / np.r_[1.0, np.diag(gram) * np.diag(np.linalg.inv(gram))]


def _residualised(linear: PilotFit, terms: list[Term]) -> Residualised:
    """For a family with a link this is one scoring step from the linear fit."""
    rows, estimate, normal = linear.candidates, linear.estimate, linear.family == "gaussian"
    x, score = linear.x, estimate.score
    added = rows.values([pair for term in terms for pair in term], rows.fitted)
    x, added = linear.whitened(x), linear.whitened(added)
    if not normal:
        root = np.sqrt(estimate.weight + 1e-12)[:, None]
        x, added, score = x * root, added * root, score / root
    cross = x.T @ added
    share = np.linalg.solve(x.T @ x + RIDGE * np.eye(x.shape[1]), cross).T
    gram, products = added.T @ added - share @ cross, added.T @ score - share @ (x.T @ score)
    squares = float(len(x) * estimate.sigma**2) if normal else None
    return Residualised(gram, products, squares, len(x) - x.shape[1])
