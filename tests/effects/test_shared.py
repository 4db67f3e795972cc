"""Effects that rows share, and whole paths of a chain, against their exact posteriors."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax

from bayesimp.effects import Parts, Structure, Visit, serial
from bayesimp.effects.coefficients import draw_coefficients
from bayesimp.effects.grouped import Grouped
from bayesimp.effects.lanes import lay_out
from bayesimp.effects.markov import draw_path
from bayesimp.effects.random_slopes import RandomSlopes
from bayesimp.effects.variances import process_of
from bayesimp.effects.waves import Waves, spectra
from bayesimp.estimators import Fitter, ModelState
from bayesimp.families import Gaussian
from bayesimp.numerics.regression import Parameters, Regression
from tests.effects.dense import SPAN, covariance, last_states, log_density, theta_of
from tests.monte_carlo import assert_mean

UNITS = 8


def visit_of(x, y, waves, settings, posterior="exact"):
    """Of a balanced panel whose units come in pairs. A last row of `x` and `y` is the spare one."""
    unit, wave = np.divmod(np.arange(len(y)), waves)
    lanes = lay_out(unit[:-1], 1.0 * wave[:-1], len(y) - 1)
    groups, leaders = np.array([unit, unit // 2]), np.zeros((2, UNITS + 1))
    structure = jax.tree.map(jnp.asarray, Structure(lanes, groups, leaders, wave, wave, SPAN, 0))
    x, free = jnp.asarray(x), jnp.ones(x.shape[1], bool)
    data = Regression(
        x,
        jnp.nan_to_num(y),
        1.0 * ~jnp.isnan(y),
        free,
        0.3 * free,
        2,
        offset=jnp.zeros((1, len(y))),
    )
    previous = ModelState(Parameters(jnp.zeros((1, x.shape[1])), jnp.ones(1)))
    regressors = lambda chosen, rows: x[rows][..., chosen]  # noqa: E731
    return Visit(
        Fitter(Gaussian(), "ml", posterior), data, previous, regressors, structure, settings
    )


@pytest.mark.parametrize(
    ("waves", "grouped"), [(5, False), (40, True)], ids=["directly", "by search"]
)
def test_slopes_and_shared_effects_have_their_joint_posterior(waves, grouped):
    rng, (unit, wave) = np.random.default_rng(0), np.divmod(np.arange(UNITS * waves), waves)
    x = np.column_stack([0 * unit + 1, wave / waves + 0.2 * rng.normal(size=len(unit))])
    y = np.where(rng.random(len(unit)) < 0.3, np.nan, rng.normal(size=len(unit)))
    y[wave == 3] = np.nan
    theta = theta_of(noise=0.2, level=0.8, walk=0.4)
    components = [Waves(waves, 1), *[Grouped(1), Grouped(0)] * grouped]
    state = {"wave log sd": np.log([0.5]), "wave ratio": np.array([7.0])}
    state |= {"level 1 log sd": np.log([0.9]), "level 0 log sd": np.log([0.3])}
    settings = {
        k: v for c in components for k, v in c.settings(Parts(by_wave=(0,), by_unit=(1,))).items()
    }

    def step(key, _):
        visit = visit_of(np.r_[x, [[0, 0]]], np.r_[y, np.nan], waves, settings)
        lanes, data = visit.structure.lanes, visit.data
        seen, cells = lanes.cells(data.weight) > 0, lanes.cells(data.x)
        filter_ = serial.gains(
            jnp, process_of(jnp, theta, SPAN), lanes.gaps, 1.0 + 0 * seen, None, seen
        )
        terms = [component.terms(visit, state, filter_) for component in components]
        found = draw_coefficients(key, visit, filter_, cells, lanes.cells(data.y), terms, 0.0)
        mean = (
            jnp.zeros(len(data.y)).at[lanes.rows].set(cells @ found.fit.draw.coef[0] + found.offset)
        )
        return jnp.append(mean[:-1], found.fit.draw.coef[0, 1])

    found = last_states(step, np.zeros(len(y) + 1), 1500, 1)
    basis = np.sqrt(2 / waves) * np.cos(np.pi * np.outer(wave + 0.5, np.arange(1, waves)) / waves)
    members = unit[:, None] == np.arange(UNITS)
    design = np.hstack(
        [x, basis, *[unit[:, None] // 2 == np.arange(4), members * x[:, 1:]] * grouped]
    )
    variances = np.r_[
        [1 / 0.301] * 2,
        0.25 * np.array(spectra(waves))[7, 1:],
        ([0.81] * 4 + [0.09] * UNITS) * grouped,
    ]
    seen, errors = ~np.isnan(y), block_diag(*[covariance(theta, np.arange(1.0 * waves))] * UNITS)
    weighted = np.linalg.solve(errors[np.ix_(seen, seen)], design[seen]).T
    posterior = np.linalg.inv(weighted @ design[seen] + np.diag(1 / variances))
    shown = np.r_[0:6, -1]  # the first unit's means, in an unobserved wave too, and the slope
    reads = np.vstack([design, np.eye(design.shape[1])[1]])[shown]
    centred = found[:, shown] - reads @ posterior @ weighted @ y[seen]
    assert_mean(centred, 0)
    assert_mean(centred**2, np.diag(reads @ posterior @ reads.T))


def test_the_waves_prior_is_a_random_walk_plus_noise():
    waves = 7
    basis = np.sqrt(2 / waves) * np.cos(
        np.pi * np.outer(np.arange(waves) + 0.5, np.arange(1, waves)) / waves
    )
    changes = np.diff(basis, axis=0)
    found = (
        changes * np.array(spectra(waves))[8, 1:] @ changes.T
    )  # where the two variances are equal
    expected = 3 * np.eye(waves - 1) - np.eye(waves - 1, k=1) - np.eye(waves - 1, k=-1)
    np.testing.assert_allclose(3 * found / found[0, 0], expected, atol=1e-4)


def test_an_analysis_s_random_intercepts_have_their_posterior():
    rng, model = np.random.default_rng(0), RandomSlopes(1, 1)
    y = rng.normal(size=(UNITS, 1)) + 0.7 * rng.normal(size=(UNITS, 3))

    def step(key, state):
        visit = visit_of(np.ones((y.size + 1, 1)), np.r_[y.ravel(), np.nan], 3, {})
        return model.update(key, visit, state).state

    start = model.start(Structure(*[np.zeros((1, UNITS + 1))] * 7))
    found = last_states(step, start, 1500, 1)
    grid = np.array(list(product(np.linspace(-6, 2.5, 80), np.linspace(-1.6, 0.8, 30))))
    same = np.kron(np.eye(UNITS), np.ones((3, 3)))
    matrices = (1 / 0.3 + tau**2 * same + sigma**2 * np.eye(y.size) for tau, sigma in np.exp(grid))
    prior = grid[:, 0] - 1.5 * np.log1p(np.exp(2 * grid[:, 0]) / (2 * 2.5**2))  # half-t
    chance = softmax([log_density(y.ravel(), matrix) for matrix in matrices] + prior)
    assert_mean(np.c_[-np.log(abs(found["root"][:, 0, 0])), np.log(found["sigma"])], chance @ grid)


def test_a_chain_s_paths_have_their_joint_distribution():
    rng, lanes = np.random.default_rng(0), 5000
    moves, weight = rng.normal(size=(4, 2, 2)), rng.normal(size=(4, 2))
    moves[[0, 2], 1] = moves[[0, 2], 0]  # a unit's first row, which no earlier one sways
    later = np.tile(np.array([[0], [1], [0], [1]], bool), lanes)
    cells, weights = (jnp.broadcast_to(a[..., None], (*a.shape, lanes)) for a in (moves, weight))
    step = lambda key, _: draw_path(key, lambda _, own: own, cells, weights, later)  # noqa: E731
    found = last_states(step, np.zeros(later.shape, np.int32), 1, 1)[0].T
    paths, steps = np.array(list(product(range(2), repeat=4))), np.arange(4)
    chance = softmax(
        (moves[steps, np.roll(paths, 1, axis=1), paths] + weight[steps, paths]).sum(axis=1)
    )
    assert_mean((found[:, None] == paths).all(axis=2), chance)
