"""The parameters θ of a unit's process: their prior and their likelihood.

The functions that take `xp` serve both the pilot fits, in NumPy, and the sweep, in JAX.
"""

from enum import IntEnum
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jax import Array

from bayesimp.effects.serial import Gaps, Process, Shocks, predictions


class Part(IntEnum):
    """Places in θ, which holds logarithms but for the head start."""

    NOISE = 0
    LEVEL = 1
    WALK = 2
    SLOPE = 3
    AUTOREGRESSION = 4
    SHOCK = 5
    SLOPE_TIME = 6
    AUTOREGRESSION_TIME = 7
    HEAD_START = 8


SIZE = len(Part)
DEVIATIONS = np.arange(SIZE) <= Part.SHOCK
ABSENT = -30.0  # as a log standard deviation, which no precision can tell from none
# Of the parts whose priors are normal, from the shock on. They are guesses.
_PRIOR_SDS = np.array([*[np.inf] * Part.SHOCK, 0.3, 2.0, 1.5, 1.0])
_DIFFERENCE = 0.01  # in θ: large for single precision, and small beside the likelihood's curvature


class Series(NamedTuple):
    """Arrays are (steps, lanes)."""

    gaps: Gaps
    scale: Array  # the factor on each cell's standard deviations
    shocks: Shocks | None
    observed: Array
    residuals: Array
    span: Array  # () the usual time from a unit's first row to its last
    usual_shock: Array | float = 0.0  # the centre of its prior, as a logarithm


class Expansion(NamedTuple):
    """The log posterior at θ, with its slope and information in the free directions."""

    theta: Array
    by_lane: Array  # (lanes,) parts of the value, whose differences keep more digits than its own
    slope: Array
    information: Array


def process_of(xp: ModuleType, theta: Array, span: Array) -> Process:
    """θ may have a last axis over several processes."""
    sizes = xp.exp(theta[: Part.HEAD_START])
    return Process._make([*sizes, theta[Part.HEAD_START] * span])


def log_prior(xp: ModuleType, theta: Array, series: Series) -> tuple[Array, Array, Array]:
    """Of each part of θ, with its slope and curvature.

    On the standardised scale, v / (1 + v) is uniform for each variance v (Daniels, 1999). That
    would let a kind of shock that is never seen be as large as the whole column, so a shock stays
    near the size of those that the pilot fit saw. Its prior is normal, like the times'. Their
    centres are guesses: a slope lasts about as long as a unit is seen, and an autoregression about
    two waves.
    """
    place = xp.arange(SIZE)
    centre = (place == Part.SLOPE_TIME) * xp.log(series.span) + (
        place == Part.SHOCK
    ) * series.usual_shock
    centre += (place == Part.AUTOREGRESSION_TIME) * np.log(2)
    precision, uniform = _PRIOR_SDS**-2, np.isinf(_PRIOR_SDS)
    variance = xp.exp(2 * theta * uniform)
    share = variance / (1 + variance)
    return (
        uniform * 2 * (theta - xp.log1p(variance)) - precision * (theta - centre) ** 2 / 2,
        uniform * (2 - 4 * share) - precision * (theta - centre),
        uniform * 8 * share * (1 - share) + precision,
    )


def expand(xp: ModuleType, theta: Array, directions: Array, series: Series) -> Expansion:
    """`directions` is (free parts, SIZE), with a single 1 in a row, or none in a padding row.

    One pass filters with θ and with a small step in each direction. The changes in the innovations
    and their variances give the score and Fisher's information (Harvey, 1989, section 3.4).
    """
    thetas = theta[:, None] + _DIFFERENCE * xp.concatenate([0 * directions[:1], directions]).T
    process, observed = process_of(xp, thetas[..., None], series.span), series.observed[:, None]
    surprises, variances = predictions(xp, process, *series[:5])
    weight = observed / xp.sqrt(variances[:, :1])
    z = weight * surprises[:, :1]
    moved = (surprises[:, 1:] - surprises[:, :1]) * (weight / _DIFFERENCE)
    widened = (variances[:, 1:] - variances[:, :1]) * (weight**2 / _DIFFERENCE)
    by_lane = -(z**2 + observed * xp.log(variances[:, :1])).sum(axis=(0, 1)) / 2
    slope = (widened * ((z**2 - 1) / 2) - z * moved).sum(axis=(0, 2))
    both = (
        xp.concatenate([moved, widened / 2**0.5], axis=2)
        .swapaxes(0, 1)
        .reshape(len(directions), -1)
    )
    prior, prior_slope, prior_curvature = (directions @ a for a in log_prior(xp, theta, series))
    information = both @ both.T
    return Expansion(
        theta,
        by_lane + prior.sum() / len(by_lane),
        slope + prior_slope,
        information + xp.diag(prior_curvature),
    )
