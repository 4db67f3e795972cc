"""The filter and the backward pass, against a unit's dense covariance matrix."""

import jax.numpy as jnp
import numpy as np
import pytest

from bayesimp.effects import serial
from bayesimp.effects.lanes import lay_out
from bayesimp.effects.smoother import Filtered, backward
from bayesimp.effects.variances import process_of
from bayesimp.numerics.variates import standard_normal
from tests.effects.dense import SPAN, covariance, last_states, series_of, theta_of
from tests.monte_carlo import assert_mean

THETA = theta_of(
    noise=0.3, level=1.0, walk=0.2, slope=0.4, autoregression=0.7, shock=1.5,
    slope_time=3.0, autoregression_time=2.0, head_start=-1.5,
)  # fmt: skip
UNEVEN = np.array([0.0, 0.1, 1.0, 2.5, 3.0, 7.0])
VALUES = np.array([np.nan, 0.5, np.nan, np.nan, 2.0, np.nan])


@pytest.mark.parametrize("times", [UNEVEN, np.arange(6.0)], ids=["uneven", "even"])
def test_whitening_multiplies_by_a_root_of_the_precision(times):
    seen, kinds = np.array([1, 0, 1, 1, 1, 1], bool), np.array([0, 2, 1, 0, 2, 0])
    series = series_of(np.tile(np.where(seen, 0.0, np.nan), (6, 1)), times)
    shocks = serial.Shocks(*((kinds == kind)[:, None] for kind in (1, 2)))
    process = process_of(np, THETA, SPAN)
    filter_ = serial.gains(np, process, series.gaps, 1.7 * series.scale, shocks, series.observed)
    root = serial.whitened(np, filter_, np.eye(6))
    expected = np.linalg.inv(covariance(THETA, times, 1.7, kinds)[np.ix_(seen, seen)])
    np.testing.assert_allclose((root.T @ root)[np.ix_(seen, seen)], expected, atol=1e-4)
    np.testing.assert_allclose(
        serial.whitened_transposed(np, filter_, np.eye(6)), root.T, atol=1e-9
    )


def test_lanes_hold_each_unit_whole_in_little_more_room_than_the_rows():
    rng = np.random.default_rng(0)
    unit = rng.permutation(np.repeat(range(300), np.r_[900, rng.integers(1, 9, 299)]))
    time = rng.permutation(len(unit)) / 10
    rows, (later, gap) = lay_out(unit, time, len(unit))
    assert sorted(rows[rows < len(unit)]) == list(range(len(unit)))
    assert rows.size < 2 * len(unit) and later.sum() == len(unit) - 300
    earlier = np.roll(rows, 1, axis=0)[later]
    assert (unit[earlier] == unit[rows[later]]).all() and (gap[later] > 0).all()
    np.testing.assert_allclose(gap[later], time[rows[later]] - time[earlier])


@pytest.mark.parametrize("kept", [False, True], ids=["drawn at once", "moved by Gibbs steps"])
def test_a_unit_s_holes_have_their_joint_conditional_distribution(kept):
    holes, lanes = np.isnan(VALUES), 4000
    series = series_of(np.tile(np.nan_to_num(VALUES) if kept else VALUES, (lanes, 1)), UNEVEN)

    def step(key, values):
        filter_ = serial.gains(jnp, process_of(jnp, THETA, SPAN), *series[:4])
        predicted = values - serial.innovations(jnp, filter_, values)

        def choose(carry, inputs, mean, sd):
            new = jnp.where(inputs[0], mean + sd * inputs[1], jnp.nan)
            return carry, new, new

        inputs = holes, standard_normal(key, values.shape)
        drawn = backward(Filtered(filter_, predicted, values, 0 * values), choose, None, inputs)
        return jnp.where(holes[:, None], drawn, values)

    drawn = last_states(step, series.residuals, 1, 60 if kept else 1)[0][holes].T
    matrix = covariance(THETA, UNEVEN)
    weights = np.linalg.solve(matrix[np.ix_(~holes, ~holes)], matrix[np.ix_(~holes, holes)]).T
    centred = drawn - weights @ VALUES[~holes]
    assert_mean(centred, 0)
    expected = matrix[np.ix_(holes, holes)] - weights @ matrix[np.ix_(~holes, holes)]
    assert_mean(centred[:, :, None] * centred[:, None], expected)
