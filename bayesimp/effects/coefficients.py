"""A normal model's slopes and shared effects, by generalised least squares."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.effects.base import Visit
from bayesimp.effects.serial import Gains, whitened
from bayesimp.effects.shared import Term, draw_jointly
from bayesimp.estimators import Fit, Fitter
from bayesimp.estimators.conjugate import FLAT_PRECISION
from bayesimp.numerics.triangular import guarded_factor, inverted


class Coefficients(NamedTuple):
    fit: Fit  # with no donors
    offset: Array  # (steps, lanes) all that the shared effects add
    unlisted_offset: Array  # the part of that from terms without columns
    shared: list[list[Array]]  # the coefficients of each component's terms
    usual_sd: Array  # () the innovations' standard deviation that the fit's σ stands for


def is_conjugate(fitter: Fitter) -> bool:
    """Its slopes have a normal posterior, and so can be drawn with the shared effects."""
    return not (fitter.reads_rows or fitter.stepwise)


def draw_coefficients(
    key: Array,
    visit: Visit,
    filter_: Gains,
    x: Array,
    y: Array,
    terms: list[list[Term]],
    last_offset: Array | float,
) -> Coefficients:
    """`x` is (steps, lanes, regressors). `last_offset` is the last `unlisted_offset`."""
    (fit_key, joint_key), data, width = jax.random.split(key), visit.data, x.shape[-1]
    every = [term for own in terms for term in own]
    listed = [(term.columns, term.variance) for term in every if term.columns is not None]
    others = [term for term in every if term.columns is None]
    design = jnp.concatenate([x, *(columns for columns, _ in listed)], axis=-1)
    white = whitened(jnp, filter_, design).reshape(y.size, -1)
    response = whitened(jnp, filter_, y).ravel()
    variance = jnp.concatenate([jnp.zeros(0), *(variance for _, variance in listed)])
    precision = jnp.concatenate([data.precision + FLAT_PRECISION, 1 / (variance + (variance == 0))])
    free = jnp.concatenate([data.active, variance > 0])
    usual_sd = usual_size(filter_, filter_.variance)[0]
    start = visit.previous.parameters
    fit = Fit(start, start, start, jnp.bool_(False), jnp.int32(0), visit.previous.own)
    if not is_conjugate(visit.fitter):
        if not visit.fitter.stored:
            rest = whitened(jnp, filter_, y - last_offset).ravel()
            fit = _own_fit(fit_key, visit, filter_, white, rest, precision, free, usual_sd)
        response, free = response - white[:, :width] @ fit.draw.coef[0], free.at[:width].set(False)
    drawn = draw_jointly(joint_key, filter_, white, response, precision, free, others)
    if is_conjugate(visit.fitter):
        draw = start._replace(coef=drawn.dense[None, :width])
        fit = fit._replace(point=draw, draw=draw, next_start=draw)
    unlisted = jnp.zeros_like(y)
    for term, coef in zip(others, drawn.others, strict=True):
        unlisted += term.times(coef)  # type: ignore[misc]
    ends = np.cumsum([width, *(len(variance) for _, variance in listed)])
    dense, sparse = iter(jnp.split(drawn.dense, ends)[1:]), iter(drawn.others)
    shared = [[next(sparse if t.columns is None else dense) for t in own] for own in terms]
    offset = unlisted + design[..., width:] @ drawn.dense[width:]
    fit = fit._replace(status=fit.status | drawn.status)
    return Coefficients(fit, offset, unlisted, shared, usual_sd)


def usual_size(filter_: Gains, squares: Array) -> tuple[Array, Array]:
    """The root of the cells' mean, and their number.

    A unit's first observed row shows its level too, so it counts only if there is no other.
    """
    follows = filter_.transition.keeps_trend * jnp.roll(filter_.observed, 1, axis=0)
    later = filter_.observed & (follows > 0)
    cells = jnp.where(later.any(), later, filter_.observed)
    return jnp.sqrt(jnp.mean(squares, where=cells) + 1e-30), cells.sum()


def _own_fit(
    key: Array,
    visit: Visit,
    filter_: Gains,
    white: Array,
    response: Array,
    precision: Array,
    free: Array,
    usual_sd: Array,
) -> Fit:
    """Any linear fitter, such as a robust one or the bootstrap, on the innovations.

    The shared effects that have columns are partialled out first. Their prior counts as one more
    row for each.
    """
    data, width = visit.data, len(visit.data.active)
    both = jnp.concatenate([white[:, :width], response[:, None]], axis=1)
    weight, trusted = 1.0 * filter_.observed.ravel(), data.trusted
    if trusted is not None:
        trusted = visit.structure.lanes.cells(trusted).ravel()
    if white.shape[1] > width:
        shared, prior, used = white[:, width:] * free[width:], precision[width:], free[width:]
        root = inverted(guarded_factor(shared.T @ shared + jnp.diag(prior), used))
        explained = root.T @ (root @ (shared.T @ both))
        both = jnp.concatenate([both - shared @ explained, jnp.sqrt(prior)[:, None] * explained])
        weight = jnp.concatenate([weight, 1.0 * used])
        trusted = None if trusted is None else jnp.concatenate([trusted, used])
    both *= usual_sd  # the fitters' priors and limits expect the response's scale
    rows = replace(
        data, x=both[:, :-1], y=both[:, -1], weight=weight, trusted=trusted, kept_moments=None
    )
    fit = visit.fitter(key, rows, visit.previous)
    return fit._replace(donors=jnp.bool_(False), own=fit.own or visit.previous.own)
