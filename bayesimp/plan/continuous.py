"""The scale and the draw for a column that takes many values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesimp.numerics.scales import LOGIT, Curve
from bayesimp.plan import misfit
from bayesimp.plan.probe import Probe, fixed_generator
from bayesimp.plan.shape import Shape
from bayesimp.plan.transforms import log_slope, transform_name

# The log-likelihood that each power has to gain on the identity. The logarithm comes cheaper than
# the roots because it is what analysts expect, and what products of many causes follow.
_HANDICAP = {1.0: 0.0, 0.0: 2.5, 1 / 2: 3.5, 1 / 3: 4.0}


@dataclass(frozen=True)
class NormalTrial:
    curve: Curve
    log_likelihood: float  # for each row
    flaw: str | None
    extrapolates: bool  # many recipients lie beyond all the donors

    @property
    def draw(self) -> str:
        if self.flaw is None:
            return "predictive"
        if not self.extrapolates or self.flaw == misfit.HARD_EDGE:
            return "pmm"
        return "residual" if self.flaw == misfit.NOT_NORMAL else "local_residual"

    @property
    def reason(self) -> str:
        scale = "" if self.curve.straight else f" on the {transform_name(self.curve)} scale"
        if self.flaw is None:
            return f"normal errors fit{scale}"
        beyond = "; recipients lie beyond the donors" if self.draw != "pmm" else ""
        return f"{self.flaw}{scale}{beyond}"


def possible_curves(shape: Shape) -> list[Curve]:
    if not shape.non_negative:
        return [Curve()]
    return [Curve(power) for power in _HANDICAP if power > 0 or shape.least > 0]


def try_normal(probe: Probe, shape: Shape, curves: list[Curve]) -> NormalTrial:
    """Choose among the curves by likelihood, and then check the residuals."""
    y = probe.y
    if shape.whole and curves[0].form != LOGIT:
        # Spread over the unit that each number stands for, so that ties don't pass for misfit.
        y = y + fixed_generator().uniform(-0.5, 0.5, len(y))
        y = np.abs(y) if shape.non_negative else y
    kept = probe.well_predicted(_best_curve(probe, y, curves)[0].bend(np, y))
    clear = probe if kept.all() else probe.subset(kept)
    curve, log_likelihood = _best_curve(clear, y[kept], curves)

    by_default = 1 < len(curves) <= len(_HANDICAP)
    unbent = by_default and curve.power < 1 / 2 and _acts_as_it_is(clear, y[kept], curve)
    curve = Curve() if unbent else curve

    response = curve.bend(np, y)
    coef = clear.coefficients(response[kept])
    fitted = clear.x @ coef
    residuals = response[kept] - fitted
    flaw = misfit.ACTS_AS_IT_IS if unbent else misfit.misfit(residuals, fitted)
    sigma = residuals.std()
    if sigma > 0 and misfit.hard_edge(fitted, sigma, response.min(), response.max()):
        flaw = flaw if flaw in (misfit.CURVED, misfit.UNEVEN) else misfit.HARD_EDGE
    beyond = _extrapolates(probe.x @ coef, probe.recipients @ coef, response.std())
    return NormalTrial(curve, log_likelihood, flaw, beyond and not _heaped(shape))


def _best_curve(probe: Probe, y: np.ndarray, curves: list[Curve]) -> tuple[Curve, float]:
    def log_likelihood(curve: Curve) -> float:
        variance = probe.residuals(curve.bend(np, y)).var() + 1e-300
        return log_slope(curve, y) - float(np.log(2 * np.pi * variance) + 1) / 2

    fits = {curve: log_likelihood(curve) for curve in curves}
    if len(curves) > len(_HANDICAP):  # the user asked for the best of a family
        return max(fits.items(), key=lambda fit: fit[1])
    best = max(fits, key=lambda curve: fits[curve] * len(y) - _HANDICAP.get(curve.power, 0.0))
    # On a large sample a transform has to be worth having, and not only be detectable.
    best = Curve() if fits[best] - fits.get(Curve(), -np.inf) < 0.002 else best
    return best, fits[best]


def _acts_as_it_is(probe: Probe, y: np.ndarray, curve: Curve) -> bool:
    """Is some other column linear in this one, and not in its transform?

    A transformed model would then overshoot at that column's extremes, and flatten their slope.
    A predictor's t statistic is also that of the reverse regression, so it can tell.
    """
    scales = y, curve.bend(np, y)

    def linear_in_it(predictor: int) -> bool:
        # Its holes hold its mean, which is linear in nothing.
        known = ~probe.unknown[:, predictor]
        rows, df = probe.subset(known), known.sum() - probe.x.shape[1]
        if df < 1:
            return False
        raw, bent = (rows.t_statistics(values[known])[predictor] ** 2 for values in scales)
        # Matching is safe either way, so it also wins where the evidence is even.
        return raw > 16 and len(rows) / 2 * np.log((df + raw) / (df + bent)) > -1

    strength = np.max([probe.t_statistics(values)[1:] ** 2 for values in scales], axis=0)
    return any(map(linear_in_it, (1 + np.flatnonzero(strength > 4)).tolist()))


def _extrapolates(donors: np.ndarray, recipients: np.ndarray, spread: float) -> bool:
    """Would matching shift the column's mean by a quarter of its standard error?"""
    ordered, edge = np.sort(donors), min(2, len(donors) - 1)
    shortfall = np.abs(recipients - np.clip(recipients, ordered[edge], ordered[-1 - edge])).sum()
    return bool(shortfall > 0.25 * spread * np.sqrt(len(donors) + len(recipients)))


def _heaped(shape: Shape) -> bool:
    """Values pile up at an end of the range, which only matching respects."""
    return bool(max(shape.counts[0], shape.counts[-1]) >= max(5, 0.02 * shape.size))
