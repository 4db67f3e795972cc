"""The scale and the draw for a column that takes many values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesimp.numerics.scales import to_power
from bayesimp.plan import misfit
from bayesimp.plan.probe import Probe, fixed_generator
from bayesimp.plan.shape import Shape

# The log-likelihood that each power has to gain on the identity. The logarithm comes cheaper than
# the roots because it is what analysts expect, and what products of many causes follow.
_HANDICAP = {1.0: 0.0, 0.0: 2.5, 1 / 2: 3.5, 1 / 3: 4.0}
_SCALE_NAMES = {1.0: "", 0.0: " on the log scale", 1 / 2: " on the square-root scale"}


@dataclass(frozen=True)
class NormalTrial:
    power: float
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
        scale = _SCALE_NAMES.get(self.power, " on the cube-root scale")
        if self.flaw is None:
            return f"normal errors fit{scale}"
        beyond = "; recipients lie beyond the donors" if self.draw != "pmm" else ""
        return f"{self.flaw}{scale}{beyond}"


def possible_powers(shape: Shape) -> list[float]:
    if not shape.non_negative:
        return [1.0]
    return [power for power in _HANDICAP if power > 0 or shape.least > 0]


def try_normal(probe: Probe, shape: Shape, powers: list[float]) -> NormalTrial:
    """Choose among Box–Cox powers by likelihood, and then check the residuals."""
    y = probe.y
    if shape.whole:
        # Spread over the unit that each number stands for, so that ties don't pass for misfit.
        y = y + fixed_generator().uniform(-0.5, 0.5, len(y))
        y = np.abs(y) if shape.non_negative else y
    unit = max(-shape.least, shape.most) or 1.0
    y = y / unit
    kept = probe.well_predicted(to_power(np, y, _best_power(probe, y, powers)[0]))
    clear = probe if kept.all() else probe.subset(kept)
    power, log_likelihood = _best_power(clear, y[kept], powers)

    response = to_power(np, y, power)
    coef = clear.coefficients(response[kept])
    fitted = clear.x @ coef
    residuals = response[kept] - fitted
    flaw = misfit.misfit(residuals, fitted)
    sigma = residuals.std()
    if sigma > 0 and misfit.hard_edge(fitted, sigma, response.min(), response.max()):
        flaw = flaw if flaw in (misfit.CURVED, misfit.UNEVEN) else misfit.HARD_EDGE
    beyond = _extrapolates(probe.x @ coef, probe.recipients @ coef, response.std())
    return NormalTrial(power, log_likelihood - np.log(unit), flaw, beyond and not _heaped(shape))


def _best_power(probe: Probe, y: np.ndarray, powers: list[float]) -> tuple[float, float]:
    def log_likelihood(power: float) -> float:
        variance = probe.residuals(to_power(np, y, power)).var() + 1e-300
        slope = 0.0
        if power != 1:
            slope = (
                np.log(power or 1.0) + (power - 1) * np.log(np.maximum(y, 1e-6 * y.mean())).mean()
            )
        return float(slope - np.log(2 * np.pi * np.e * variance) / 2)

    fits = {power: log_likelihood(power) for power in powers}
    best = max(fits, key=lambda power: fits[power] * len(y) - _HANDICAP[power])
    # On a large sample a transform has to be worth having, and not only be detectable.
    best = 1.0 if 1.0 in fits and fits[best] - fits[1.0] < 0.002 else best
    return best, fits[best]


def _extrapolates(donors: np.ndarray, recipients: np.ndarray, spread: float) -> bool:
    """Would matching shift the column's mean by a quarter of its standard error?"""
    ordered, edge = np.sort(donors), min(2, len(donors) - 1)
    shortfall = np.abs(recipients - np.clip(recipients, ordered[edge], ordered[-1 - edge])).sum()
    return bool(shortfall > 0.25 * spread * np.sqrt(len(donors) + len(recipients)))


def _heaped(shape: Shape) -> bool:
    """Values pile up at an end of the range, which only matching respects."""
    return bool(max(shape.counts[0], shape.counts[-1]) >= max(5, 0.02 * shape.size))
