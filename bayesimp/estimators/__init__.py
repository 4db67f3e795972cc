"""Parameters from data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.estimators import stepwise
from bayesimp.estimators.additive import Additive
from bayesimp.estimators.base import Estimator, Fit, ModelState, Status, no_status
from bayesimp.estimators.bootstrap import bootstrap
from bayesimp.estimators.maximum_likelihood import MaximumLikelihood, TrimmedLikelihood
from bayesimp.estimators.nuts import nuts
from bayesimp.estimators.robust.inliers import CUTOFF
from bayesimp.estimators.robust.linear import MM, Huber, LeastTrimmedSquares
from bayesimp.estimators.robust.quasi_likelihood import QuasiLikelihood
from bayesimp.families import REAL, Family, Gaussian
from bayesimp.numerics.regression import Regression

# A name may stand for several estimators, each for its own families.
ESTIMATORS: dict[str, tuple[Estimator, ...]] = {
    "ml": (MaximumLikelihood(),),
    "mm": (MM(),),
    "lts": (LeastTrimmedSquares(),),
    "huber": (Huber(), QuasiLikelihood()),
    "trimmed": (TrimmedLikelihood(),),
    "gam": (Additive(),),
}


def find_estimator(name: str, family: type[Family]) -> Estimator | None:
    return next((found for found in ESTIMATORS[name] if found.suits(family)), None)


def _usual(
    key: Array, estimator: Estimator, family: Family, data: Regression, previous: ModelState
) -> Fit:
    return estimator.sample(key, family, data, previous)


def _nuts(
    key: Array, estimator: Estimator, family: Family, data: Regression, previous: ModelState
) -> Fit:
    return nuts(key, family, estimator.rows(family, data, previous), previous)


def _none(
    key: Array, estimator: Estimator, family: Family, data: Regression, previous: ModelState
) -> Fit:
    fit = estimator.estimate(family, data, previous)
    return Fit(fit.point, fit.point, fit.next_start, fit.inliers, fit.status)


def _stored(
    key: Array, estimator: Estimator, family: Family, data: Regression, previous: ModelState
) -> Fit:
    """No fit at all: the parameters that the chain was handed."""
    given, donors = previous.parameters, data.weight > 0
    if estimator.robust and family.domain is REAL:
        donors &= jnp.abs(data.residuals(given.coef[0])) <= CUTOFF * given.aux[0]
    elif estimator.robust:
        donors = estimator.rows(family, data, previous._replace(iteration=1)).weight > 0
    return Fit(given, given, given, donors, no_status())


POSTERIORS: dict[str, Callable[..., Fit]] = {
    "exact": _usual,
    "laplace": _usual,
    "nuts": _nuts,
    "bootstrap": partial(bootstrap, robust=False),
    "robust_bootstrap": partial(bootstrap, robust=True),
    "none": _none,
}
STORED = "stored"


@dataclass(frozen=True)
class Fitter:
    """A family with the source of its parameters. Equal fitters share compiled code."""

    family: Family
    estimator: str
    posterior: str
    stepwise: bool = False

    @property
    def stored(self) -> bool:
        return self.posterior == STORED

    @property
    def robust(self) -> bool:
        found = find_estimator(self.estimator, type(self.family))
        return found is not None and found.robust

    @property
    def screens_leverage(self) -> bool:
        """It needs to be told which rows to trust."""
        if self.family.domain is REAL:
            return self.estimator in ("mm", "lts") or self.posterior == "robust_bootstrap"
        return self.estimator in ("huber", "trimmed") or self.posterior == "robust_bootstrap"

    @property
    def linear(self) -> bool:
        """It may fit from the sweep's kept cross-products, which no other fit is given."""
        return self.family.domain is REAL

    @property
    def reads_rows(self) -> bool:
        """It needs more of the design than its cross-products."""
        return self != Fitter(Gaussian(), "ml", "exact")

    def blank_state(self, width: int) -> dict[str, np.ndarray]:
        """What the model keeps between visits, besides its parameters."""
        estimator: Any = find_estimator(self.estimator, type(self.family))
        names = {"exact": estimator.state_names, "nuts": ("step_size",)}.get(self.posterior, ())
        return dict.fromkeys(names, np.zeros(()))

    def __call__(self, key: Array, data: Regression, previous: ModelState) -> Fit:
        estimator: Any = find_estimator(self.estimator, type(self.family))
        if self.stored:
            return _stored(key, estimator, self.family, data, previous)
        if data.most_active is not None:
            return self._on_active_columns(key, data, previous, data.most_active)
        if self.stepwise:
            data = stepwise.selected(estimator, self.family, data, previous)
        return POSTERIORS[self.posterior](key, estimator, self.family, data, previous)

    def _on_active_columns(
        self, key: Array, data: Regression, previous: ModelState, most: int
    ) -> Fit:
        (columns,) = jnp.nonzero(data.active, size=most, fill_value=len(data.active))
        last = previous.parameters
        start = last._replace(coef=last.coef.at[:, columns].get(mode="fill", fill_value=0))
        fit = self(key, data.narrowed(columns), previous._replace(parameters=start))
        point, draw, next_start = (
            p._replace(coef=jnp.zeros_like(last.coef).at[:, columns].set(p.coef, mode="drop"))
            for p in (fit.point, fit.draw, fit.next_start)
        )
        return fit._replace(point=point, draw=draw, next_start=next_start)


__all__ = [
    "ESTIMATORS",
    "POSTERIORS",
    "STORED",
    "Fit",
    "Fitter",
    "ModelState",
    "Status",
    "find_estimator",
]
