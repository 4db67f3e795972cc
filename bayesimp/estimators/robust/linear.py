"""MM, least trimmed squares and Huber's M, for the normal linear model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from bayesimp.estimators import conjugate
from bayesimp.estimators.base import Estimate, Estimator, Fit, ModelState, Status, no_status
from bayesimp.estimators.robust import losses
from bayesimp.estimators.robust.descent import descend, search
from bayesimp.estimators.robust.inliers import CUTOFF, settle, truncated_variance
from bayesimp.families import Family
from bayesimp.families.gaussian import Gaussian
from bayesimp.numerics.regression import Parameters, Regression

_MOST_STEPS = 300
_LTS_CUTOFF = 2.241403  # the square root of χ²(1)'s 97.5% point


def searches(iteration: Array) -> Array:
    """The search is repeated once, when the predictors no longer hold their starting values."""
    return (iteration == 0) | (iteration == 2)


class Anchor(NamedTuple):
    """A first fit that resists outliers, however inefficient."""

    coef: Array
    raw_scale: Array  # the criterion's own
    scale: Array  # estimates σ
    tied: Array  # most responses are equal, and `scale` is that of the others
    status: Array


@dataclass(frozen=True)
class RobustLinear(Estimator):
    tolerance: float = 0.02  # in standard errors

    robust = True
    state_names = ("least_scale",)

    def suits(self, family: type[Family]) -> bool:
        return family is Gaussian

    @abstractmethod
    def _start(self, data: Regression, previous: ModelState) -> tuple[Array, Array, Array]:
        """The anchor's coefficients, its raw scale, and the factor that turns that into σ."""

    @abstractmethod
    def _finish(self, data: Regression, anchor: Anchor) -> tuple[Array, Array, Array, Array]:
        """The final coefficients, σ, each row's robustness weight, and a status."""

    def anchor(self, data: Regression, previous: ModelState) -> Anchor:
        if data.trusted is not None:
            # A tight cluster of leverage points can win even the S-criterion, so here they vote
            # only on what no other row informs. Those that agree with the anchor come back later.
            data = data.reweighted(data.weight * jnp.where(data.trusted, 1.0, 1e-4))
        coef, raw_scale, factor = self._start(data, previous)
        residuals = data.residuals(coef)
        off = data.weight * (jnp.abs(residuals) > 1e3 * losses.least_scale())
        on = data.weight - off
        vanished = (raw_scale < 1e3 * losses.least_scale()) & (off.sum() > 0)
        # A true exact fit holds many different responses. Otherwise they are merely tied.
        spread = on @ (data.y - on @ data.y / jnp.maximum(on.sum(), 1.0)) ** 2
        tied = vanished & ((spread < 1e-6) | (data.levels <= 2 * data.active.sum() + 10))
        rest = lax.cond(
            tied, lambda: losses.m_scale(residuals, off, off.sum(), 12), lambda: raw_scale
        )
        status = Status.ZERO_SCALE.when(tied) | Status.EXACT_FIT.when(vanished & ~tied)
        return Anchor(coef, raw_scale, jnp.where(tied, rest, raw_scale * factor), tied, status)

    def estimate(self, family: Any, data: Regression, previous: ModelState) -> Estimate:
        anchor = self.anchor(data, previous)
        coef, sigma, robustness, status = self._finish(data, anchor)
        residuals = data.residuals(coef)
        inliers = (data.weight > 0) & (
            jnp.abs(residuals) <= CUTOFF * jnp.where(anchor.tied, anchor.scale, sigma)
        )
        kept = data.weight * inliers
        sigma = jnp.where(anchor.tied, jnp.sqrt(kept @ residuals**2 / kept.sum()), sigma)
        next_start = Parameters(anchor.coef[None], anchor.raw_scale[None])
        point = Parameters(coef[None], sigma[None])
        return Estimate(
            point, next_start, data.weight * robustness, inliers, anchor.status | status
        )

    def sample(self, key: Array, family: Any, data: Regression, previous: ModelState) -> Fit:
        """The exact posterior on the rows that the anchor, refined, finds to be no outliers."""

        def fresh() -> tuple[Array, ...]:
            anchor = self.anchor(data, previous)
            return anchor.coef, anchor.scale, anchor.tied * anchor.scale, anchor.status

        def known() -> tuple[Array, ...]:
            coef, aux = previous.parameters
            return coef[0], aux[0], previous.own["least_scale"], no_status()

        restart = searches(previous.iteration)
        coef, scale, floor, status = lax.cond(restart, fresh, known)
        fit, inliers = settle(data, coef, scale, floor, restart)
        drawn, sigma = conjugate.draw(key, fit, data.active)
        point = fit.parameters
        return Fit(
            point,
            Parameters(drawn[None], sigma[None]),
            point,
            inliers,
            status,
            {"least_scale": floor},
        )

    def _searched(
        self,
        data: Regression,
        previous: ModelState,
        criterion: losses.Criterion,
        stride: float,
        finalists: int,
    ) -> tuple[Array, Array]:
        known = previous.parameters.coef[0] * data.active, previous.parameters.aux[0]
        start = lax.cond(
            searches(previous.iteration),
            lambda: search(data, criterion, known[0], finalists),
            lambda: known,
        )
        # Only the scale and the basin matter, and the scale is flat at its minimum.
        loose = self.tolerance * jnp.maximum(15, jnp.sqrt(data.weight.sum()))
        return descend(data, criterion, start[0], start[1], loose, _MOST_STEPS, stride)[:2]


class MM(RobustLinear):
    """Yohai (1987): a bisquare S-estimate, and then a bisquare M-step at its scale."""

    def _start(self, data: Regression, previous: ModelState) -> tuple[Array, Array, Array]:
        return *self._searched(data, previous, losses.s_criterion, 1.7, 8), jnp.ones(())

    def _finish(self, data: Regression, anchor: Anchor) -> tuple[Array, Array, Array, Array]:
        criterion = losses.efficient_criterion
        fit = descend(data, criterion, anchor.coef, anchor.scale, self.tolerance, _MOST_STEPS, 1.15)
        weight, _ = criterion(data, data.residuals(fit.coef), fit.scale)
        stalled = (fit.distance > max(self.tolerance, 0.1)) & (anchor.status == 0)
        return fit.coef, fit.scale, weight, Status.NOT_CONVERGED.when(stalled)


class LeastTrimmedSquares(RobustLinear):
    """Rousseeuw and Van Driessen (2006), and then least squares without the outliers."""

    def _start(self, data: Regression, previous: ModelState) -> tuple[Array, Array, Array]:
        # Its criterion has many more local minima than the bisquare's.
        coef, scale = self._searched(data, previous, losses.lts_criterion, 1.0, 48)
        rows, width = data.weight.sum(), data.active.sum()
        edge = ndtri((1 + jnp.minimum(losses.trimmed_count(data) / rows, 0.999)) / 2)
        return coef, scale, small_sample_factor(rows, width) / jnp.sqrt(truncated_variance(edge))

    def _finish(self, data: Regression, anchor: Anchor) -> tuple[Array, Array, Array, Array]:
        kept = jnp.abs(data.residuals(anchor.coef)) <= _LTS_CUTOFF * anchor.scale
        clean = data.reweighted(data.weight * kept)
        fit = conjugate.solve(clean.moments(), clean, anchor.scale)
        sigma = fit.sigma / jnp.sqrt(truncated_variance(_LTS_CUTOFF))
        return fit.coef, sigma, 1.0 * kept, no_status()


def small_sample_factor(rows: Array, width: Array) -> Array:
    """How far choosing the best half understates σ. Fitted to simulated normal samples."""
    return jnp.exp(2.2 * width**0.92 / rows**0.82)


class Huber(RobustLinear):
    """Huber's M with the residuals' MAD as scale. It does not resist leverage points."""

    def _start(self, data: Regression, previous: ModelState) -> tuple[Array, Array, Array]:
        coef, aux = previous.parameters
        start = coef[0] * data.active, aux[0]
        fit = descend(data, losses.huber_criterion, *start, self.tolerance, _MOST_STEPS)
        return fit.coef, fit.scale, jnp.ones(())

    def _finish(self, data: Regression, anchor: Anchor) -> tuple[Array, Array, Array, Array]:
        def weigh(data: Regression, residuals: Array, scale: Array) -> tuple[Array, Array]:
            return 1 / jnp.maximum(jnp.abs(residuals) / (losses.HUBER_TUNING * scale), 1.0), scale

        most = anchor.tied * _MOST_STEPS
        coef = descend(data, weigh, anchor.coef, anchor.scale, self.tolerance, most).coef
        return coef, anchor.scale, weigh(data, data.residuals(coef), anchor.scale)[0], no_status()
