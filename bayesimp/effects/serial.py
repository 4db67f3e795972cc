"""The errors of one unit over time, as a state-space model, and its Kalman filter.

    error(t) = trend(t) + autoregression(t) + noise(t)

The trend begins at the unit's level. It moves by a random walk, and by the integral of a slope that
is itself an AR(1) process: a straight line if the slope lasts, and a smooth curve if it fades. All
parts run in elapsed time, so gaps and irregular visits need no special care. The state is (trend,
slope, autoregression).

The functions that take `xp` serve both the pilot fits, in NumPy, and the sweep, in JAX.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from bayesimp.numerics.precision import by_precision

Triple = tuple[Array, ...]


class Process(NamedTuple):
    """Standard deviations and times. The unit of time is the usual gap between a unit's rows."""

    noise: Array
    level: Array
    walk: Array  # of its change in one unit of time
    slope: Array
    autoregression: Array
    shock: Array
    slope_time: Array  # in which the slope's correlation falls to 1 / e
    autoregression_time: Array
    head_start: Array  # how long the first slope has acted by the unit's first row


class Shocks(NamedTuple):
    """Whether each cell has one, or its chance of one."""

    passing: Array  # to the noise
    lasting: Array  # to the autoregression


class Transition(NamedTuple):
    """From one row's state to the next one's. All are 0 at a unit's first row."""

    keeps_trend: Array
    lever: Array  # the slope's effect on the trend
    keeps_slope: Array
    keeps_autoregression: Array

    def forward(self, state: Triple) -> Triple:
        trend, slope, autoregression = state
        return (
            self.keeps_trend * trend + self.lever * slope,
            self.keeps_slope * slope,
            self.keeps_autoregression * autoregression,
        )

    def backward(self, pull: Triple) -> Triple:
        """The transpose of `forward`."""
        trend, slope, autoregression = pull
        return (
            self.keeps_trend * trend,
            self.lever * trend + self.keeps_slope * slope,
            self.keeps_autoregression * autoregression,
        )


class Gains(NamedTuple):
    """All of the filter that does not depend on the values. Arrays are (steps, lanes, ...)."""

    transition: Transition
    gain: Triple  # how far each part of the state moves for a surprise of 1
    variance: Array  # of a row's value, given the unit's earlier observed ones
    observed: Array


def least_variance(xp: ModuleType) -> float:
    """Of the noise, on the standardised scale. An exact fit, such as that of an age, would take it
    to 0, and below this the filter's rounding errors would exceed it.
    """
    return 1e-10 if xp is np else by_precision(1e-10, 1e-5)


def scan(xp: ModuleType, step: Callable, carry: Any, inputs: Any, reverse: bool = False) -> Any:
    """The stacked outputs of `lax.scan`, or of the same loop in NumPy."""
    if xp is not np:
        return lax.scan(step, carry, inputs, reverse=reverse)[1]
    leaves, tree = jax.tree.flatten(inputs)
    outputs, direction = [], -1 if reverse else 1
    for row in zip(*(leaf[::direction] for leaf in leaves), strict=True):
        carry, output = step(carry, jax.tree.unflatten(tree, row))
        outputs.append(output)
    return jax.tree.map(lambda *parts: np.array(parts), *outputs[::direction])


def congruent(apply: Callable[[Triple], Triple], matrix: tuple) -> tuple[Triple, Triple, Triple]:
    """A M A′ for a symmetric M, as three rows."""
    first, second, third = (apply(row) for row in zip(*map(apply, matrix), strict=True))
    return first, (first[1], second[1], second[2]), (first[2], second[2], third[2])


class Gaps(NamedTuple):
    later: Array  # (steps, ..., lanes) the cell is not its unit's first
    length: Array  # the time since the unit's previous row; a single number if it is always that


def _dynamics(xp: ModuleType, process: Process, gap: Array) -> tuple[Array, ...]:
    """Over a gap: the transition but for the trend's; and the variances that it adds, which are the
    trend's, its covariance with the slope, the slope's and the autoregression's.
    """
    time, slope = process.slope_time, process.slope**2
    ratio = gap / time
    faded, forgotten = -xp.expm1(-ratio), -xp.expm1(-gap / process.autoregression_time)
    # The variance of an integrated Ornstein–Uhlenbeck process. Its series keeps the digits that
    # the closed form would cancel.
    integral = xp.where(
        ratio < 0.05,
        ratio**3 * (2 / 3 - ratio / 2 + 7 * ratio**2 / 30),
        2 * (ratio - faded) - faded**2,
    )
    return (
        *(time * faded, 1 - faded, 1 - forgotten),
        process.walk**2 * gap + slope * time**2 * integral,
        slope * time * faded**2,
        slope * faded * (2 - faded),
        process.autoregression**2 * forgotten * (2 - forgotten),
    )


def _covariance_step(xp: ModuleType, process: Process, gaps: Gaps) -> Callable:
    """From the state's covariance after one row, and the next row, to the same and its gains."""
    even = _dynamics(xp, process, gaps.length) if gaps.length.ndim == 0 else None
    slope = process.slope**2
    trend = process.walk**2 + slope * (process.head_start**2 + 1)
    at_first = trend, slope * process.head_start, slope, process.autoregression**2

    def step(covariance: tuple, row: tuple) -> tuple[tuple, Gains]:
        later, gap, scale, shock, observed = row
        dynamics, size = even or _dynamics(xp, process, gap), scale**2
        transition = Transition(1.0 * later, *(later * kept for kept in dynamics[:3]))
        added = [size * xp.where(later, *pair) for pair in zip(dynamics[3:], at_first, strict=True)]
        (tt, ts, ta), (_, ss, sa), (_, _, aa) = congruent(transition.forward, _rows(covariance))
        tt = tt + added[0] + xp.where(later, 0.0, process.level**2)
        ts, ss, aa = ts + added[1], ss + added[2], aa + added[3]
        noise = size * process.noise**2 + least_variance(xp)
        if shock is not None:
            noise += shock.passing * size * process.shock**2
            aa += shock.lasting * size * process.shock**2
        with_value = tt + ta, ts + sa, ta + aa
        variance = xp.maximum(with_value[0] + with_value[2], 0.0) + noise
        precision = 1 / variance
        gain = with_value[0] * precision, with_value[1] * precision, with_value[2] * precision
        learned = (observed * gain[i] * with_value[j] for i, j in _UPPER)
        after = tuple(a - b for a, b in zip((tt, ts, ta, ss, sa, aa), learned, strict=True))
        return after, Gains(transition, gain, variance, observed)

    return step


def _inputs(gaps: Gaps, *others: object) -> tuple:
    return gaps.later, gaps.length if gaps.length.ndim else None, *others


def gains(
    xp: ModuleType,
    process: Process,
    gaps: Gaps,
    scale: Array,
    shocks: Shocks | None,
    observed: Array,
) -> Gains:
    """`scale` multiplies every standard deviation but the level's, cell by cell."""
    blank, step = (xp.zeros(scale.shape[1:]),) * len(_UPPER), _covariance_step(xp, process, gaps)
    return scan(xp, step, blank, _inputs(gaps, scale, shocks, observed))


def predictions(
    xp: ModuleType,
    process: Process,
    gaps: Gaps,
    scale: Array,
    shocks: Shocks | None,
    observed: Array,
    values: Array,
) -> tuple[Array, Array]:
    """Innovations and their variances, (steps, processes, lanes), under several processes at once.

    The process's fields are (processes, 1). No gains are kept, which is what makes it quick.
    """
    covariance_step = _covariance_step(xp, process, gaps)

    def step(carry: tuple, row: tuple) -> tuple[tuple, tuple[Array, Array]]:
        covariance, found = covariance_step(carry[0], row[0])
        state, surprise = _mean_step(carry[1], (found, row[1]))
        return (covariance, state), (surprise, found.variance)

    blank = xp.zeros((len(process.noise), values.shape[1]))
    carry = (blank,) * len(_UPPER), (blank,) * 3
    return scan(xp, step, carry, (_inputs(gaps, scale, shocks, observed), values))


def _mean_step(state: Triple, row: tuple[Gains, Array]) -> tuple[Triple, Array]:
    (transition, gain, _, observed), value = row
    trend, slope, autoregression = transition.forward(state)
    surprise = value - trend - autoregression
    seen = observed * surprise
    return (
        trend + gain[0] * seen,
        slope + gain[1] * seen,
        autoregression + gain[2] * seen,
    ), surprise


_UPPER = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


def _rows(upper: tuple) -> tuple[Triple, Triple, Triple]:
    tt, ts, ta, ss, sa, aa = upper
    return (tt, ts, ta), (ts, ss, sa), (ta, sa, aa)


def innovations(xp: ModuleType, filter_: Gains, values: Array) -> Array:
    """Each value less its prediction from the unit's earlier observed ones.

    `values` is (steps, lanes, ...), and may have one more axis than the gains.
    """
    if values.ndim > filter_.variance.ndim:
        filter_ = jax.tree.map(lambda field: field[..., None], filter_)
    return scan(xp, _mean_step, (xp.zeros(values.shape[1:]),) * 3, (filter_, values))


def whitened(xp: ModuleType, filter_: Gains, values: Array) -> Array:
    """Innovations of variance 1, and 0 where nothing is observed.

    Least squares on these is generalised least squares on the values.
    """
    weight = filter_.observed / xp.sqrt(filter_.variance)
    extra = (1,) * (values.ndim - weight.ndim)
    return innovations(xp, filter_, values) * weight.reshape(*weight.shape, *extra)


def whitened_transposed(xp: ModuleType, filter_: Gains, white: Array) -> Array:
    """The transpose of `whitened`. The two together multiply by the errors' precision matrix."""

    def step(pull: Triple, row: tuple[Gains, Array]) -> tuple[Triple, Array]:
        (transition, gain, variance, observed), value = row
        later = gain[0] * pull[0] + gain[1] * pull[1] + gain[2] * pull[2]
        own = observed * (value / xp.sqrt(variance) - later)
        return transition.backward((pull[0] + own, pull[1], pull[2] + own)), own

    return scan(xp, step, (xp.zeros(white.shape[1:]),) * 3, (filter_, white), reverse=True)
