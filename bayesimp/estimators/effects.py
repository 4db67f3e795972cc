"""A random intercept for each unit, by Gibbs steps on sums over each unit's rows."""

from __future__ import annotations

from functools import reduce
from operator import mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.families import Family
from bayesimp.numerics.blocks import take
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Regression, predictors
from bayesimp.numerics.sampling import gamma, uniform
from bayesimp.numerics.slicing import slice_sample
from bayesimp.numerics.triangular import colour, guarded_factor, whiten

_MOST_CORRELATION, _MOST_SPREAD = 0.99, 10.0
_ROUNDS = 2


class Effects(NamedTuple):
    intercepts: Array  # (linear predictors, units)
    spread: Array  # their standard deviation τ
    serial: Array  # the correlation φ of a continuous column's errors in successive waves
    sigma: Array  # those errors' standard deviation


class Units(NamedTuple):
    of_row: Array  # (rows,)
    count: int  # type: ignore[assignment]

    def sums(self, values: Array) -> Array:
        """Along the last axis."""
        totals = jnp.zeros((*values.shape[:-1], self.count))
        return totals.at[..., self.of_row].add(values, mode="promise_in_bounds")


def correlation(serial: Array, gap: Array) -> Array:
    """φ to the power of `gap`; 0 where `gap` is 0, which stands for no neighbour."""
    sign = jnp.where((serial < 0) & (gap % 2 == 1), -1.0, 1.0)
    return jnp.where(gap > 0, sign * jnp.exp(gap * jnp.log(jnp.abs(serial) + 1e-30)), 0.0)


def update_normal(
    key: Array,
    effects: Effects,
    units: Units,
    residuals: Array,
    weight: Array,
    earlier: tuple[Array, Array] | None,
) -> Effects:
    """`residuals` leave the intercepts in. `earlier` gives each row's last fitted row and the
    waves since, which makes the errors an AR(1) process with its gaps respected."""
    before, gap = jnp.zeros_like(residuals), jnp.zeros(len(weight), jnp.int32)
    if earlier is not None:
        before = take(residuals, earlier[0])
        gap = jnp.where(take(weight, earlier[0]) > 0, earlier[1], 0)

    def gibbs_round(index: Array, effects: Effects) -> Effects:
        keys = jax.random.split(jax.random.fold_in(key, index), 4)
        rho = correlation(effects.serial, gap)
        one, step, share = 1 - rho, residuals - rho * before, weight / (1 - rho**2)
        size, total = units.sums(share * one**2), units.sums(share * one * step)
        u = effects.intercepts[0]
        squares = share @ step**2 - 2 * total @ u + size @ u**2
        variance = jnp.maximum(squares, 1e-12) / (2 * gamma(keys[0], weight.sum() / 2))
        size, total = size / variance, total / variance

        def log_posterior(log_spread: Array) -> Array:
            """With the intercepts integrated out, and a half-Cauchy prior."""
            tau2 = jnp.exp(2 * log_spread)
            shrink = 1 + tau2 * size
            evidence = ((tau2 * total**2 / shrink).sum() - _log_product(shrink)) / 2
            return evidence + log_spread - jnp.log1p(tau2)

        bracket = (-9.0, jnp.log(_MOST_SPREAD))
        spread = jnp.exp(slice_sample(keys[1], log_posterior, jnp.log(effects.spread), bracket))
        precision = size + spread**-2
        u = (total + jax.random.normal(keys[2], size.shape) * jnp.sqrt(precision)) / precision
        serial = effects.serial
        if earlier is not None:
            level = take(u, units.of_row)
            serial = _draw_serial(keys[3], residuals - level, before - level, weight * (gap == 1))
        return Effects(u[None], spread, serial, jnp.sqrt(variance))

    return lax.fori_loop(0, _ROUNDS, gibbs_round, effects)


def _log_product(factors: Array) -> Array:
    """Logarithms are slow, so each takes as many factors as can't overflow together."""
    return jnp.log(reduce(mul, factors.reshape(int(by_precision(8, 1)), -1))).sum()


def _draw_serial(key: Array, now: Array, before: Array, weight: Array) -> Array:
    xx, xy, yy = weight @ before**2 + 1e-12, weight @ (before * now), weight @ now**2
    variance = jnp.maximum(yy - xy**2 / xx, 1e-12) / jnp.maximum(weight.sum() - 1, 1.0)
    precision = xx / variance * (weight.sum() > 2) + 1
    serial = xy / xx * (precision - 1) / precision + jax.random.normal(key) / jnp.sqrt(precision)
    return jnp.clip(serial, -_MOST_CORRELATION, _MOST_CORRELATION) * (weight.sum() > 2)


def update_discrete(
    key: Array,
    effects: Effects,
    units: Units,
    family: Family,
    data: Regression,
    eta: Array,
    aux: Array,
) -> Effects:
    """Metropolis steps with Newton proposals. `eta` leaves the intercepts out."""
    used = (jnp.arange(len(eta)) < family.shape(data.levels)[0])[:, None]  # type: ignore[arg-type]
    informed = used & (units.sums(data.weight) > 0)

    def rows(eta: Array) -> Array:
        density = family.log_density(eta, aux, data.y, data.levels)
        return jnp.where(data.weight > 0, data.weight * density, 0.0)

    def expand(u: Array) -> tuple[Array, Array, Array]:
        """Each unit's log-likelihood, with its slope and bend."""
        at = eta + u[:, units.of_row]
        slope, along = jax.linearize(jax.grad(lambda e: rows(e).sum()), at)
        bend = jax.vmap(lambda axis: axis @ along(axis[:, None] + 0 * at))(jnp.eye(len(eta)))
        return units.sums(rows(at)), units.sums(slope), jnp.maximum(-units.sums(bend), 0.0)

    def gibbs_round(index: Array, effects: Effects) -> Effects:
        keys = jax.random.split(jax.random.fold_in(key, index), 4)
        u, prior = effects.intercepts, effects.spread**-2

        def move_from(u: Array) -> tuple[Array, Array, Array, Array, Array]:
            value, slope, bend = expand(u)
            centre = u + jnp.clip((slope - prior * u) / (bend + prior), -3.0, 3.0)
            return value - prior * (u**2).sum(axis=0) / 2, centre, bend + prior, slope, bend

        def log_proposal(to: Array, centre: Array, precision: Array) -> Array:
            return (used * (jnp.log(precision) - precision * (to - centre) ** 2)).sum(axis=0) / 2

        here = move_from(u)
        trial = used * (here[1] + jax.random.normal(keys[0], u.shape) / jnp.sqrt(here[2]))
        there = move_from(trial)
        ratio = there[0] - here[0] + log_proposal(u, *there[1:3]) - log_proposal(trial, *here[1:3])
        accepted = jnp.log(uniform(keys[1], ratio.shape)) < ratio
        u, slope, bend = (
            jnp.where(accepted, new, old)
            for new, old in zip((trial, *there[3:]), (u, *here[3:]), strict=True)
        )
        df = jnp.maximum(informed.sum() - 1.0, 1.0)
        spread = jnp.sqrt(((informed * u**2).sum() + 0.01) / (2 * gamma(keys[2], df / 2)))
        # Stretching all the intercepts at once frees τ, which they would otherwise hold in place.
        stiffness = (bend * u**2).sum() + 4
        noise = jax.random.normal(keys[3]) * jnp.sqrt(stiffness)
        stretch = jnp.clip(1 + ((slope * u).sum() + noise) / stiffness, 0.5, 1.5)
        stretch = jnp.clip(stretch, 0.01 / spread, _MOST_SPREAD / spread)
        return effects._replace(intercepts=u * stretch, spread=spread * stretch)

    return lax.fori_loop(0, _ROUNDS, gibbs_round, effects)


def recentre(
    key: Array, effects: Effects, z: Array, informed: Array, coef: Array, prior: Array, free: Array
) -> tuple[Effects, Array]:
    """Redraw the coefficients of the unit-level predictors, holding each unit's level fixed.

    Without this step they would creep, because the intercepts can stand in for them (Yu and Meng,
    2011). `z` is (predictors, units). Returns the change in `coef`. Units with no fitted row get a
    new intercept.
    """
    coef_key, unit_key = jax.random.split(key)
    u, tau2, z = effects.intercepts, effects.spread**2, z * informed
    prior = jnp.maximum(prior, 0.01)
    factor = guarded_factor(z @ z.T / tau2 + jnp.diag(prior), free)
    pull = (predictors(u, z) / tau2 - prior * coef) * free
    noise = jax.random.normal(coef_key, coef.shape) * free
    change = jax.vmap(lambda p, n: colour(factor, whiten(factor, p) + n))(pull, noise)
    fresh = effects.spread * jax.random.normal(unit_key, u.shape)
    return effects._replace(intercepts=jnp.where(informed, u - change @ z, fresh)), change
