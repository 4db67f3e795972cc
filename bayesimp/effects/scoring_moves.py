"""Metropolis steps in θ, whose proposals are damped scoring steps (after Gamerman, 1997).

Were the posterior normal, every proposal would be accepted. But the parts of a process can stand in
for each other, along ridges. Two kinds of step therefore take turns. One moves the variances
themselves and leaves the times alone: the covariance is linear in them, so their ridges are
straight. The other moves all of θ. Damping, of a random strength, shortens a step only in the
directions that are weakly known.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.effects.variances import DEVIATIONS, Expansion, Series, expand
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import standard_normal, uniform

# The ranges of the damping: as a share of a variance's own information, and as a precision in θ.
# On real panels about half of the proposals are then accepted.
_RELATIVE_DAMPING, _DAMPING = (1e-3, 1.0), (1.0, 100.0)
_LONGEST_STEP, _LARGEST_FALL = 1.5, 0.9  # in θ, and as a share of a variance


class _Proposal(NamedTuple):
    """R⁻¹LL′(point − centre) is standard normal."""

    centre: Array
    inner: Array  # L, the root of the information plus the damping
    root: Array  # R, the same with twice the damping
    distance: Array  # the slope's squared size, which within the posterior is at most χ²


class _Kind(NamedTuple):
    """Of a step. Each field is (free parts,)."""

    moved: Array
    squared: Array  # the part moves as a variance
    damping: Array

    def point(self, parts: Array) -> Array:
        return jnp.where(self.squared, jnp.exp(2 * self.squared * parts), parts)

    def parts(self, point: Array) -> Array:
        """NaN for a negative variance, which is then rejected."""
        return jnp.where(self.squared, jnp.log(point) / 2, point)

    def proposal(self, at: Expansion, parts: Array) -> _Proposal:
        point = self.point(parts)
        stretch = jnp.where(self.squared, 2 * point, 1.0)
        information = at.information / stretch / stretch[:, None]
        damping = jnp.diag(self.damping * jnp.where(self.squared, jnp.diag(information), 1.0))
        inner, root = (guarded_factor(information + k * damping, self.moved) for k in (1, 2))
        pull = whiten(inner, (at.slope - 2 * self.squared) / stretch * self.moved)
        step = colour(inner, pull)
        fall = jnp.where(step < 0, _LARGEST_FALL * point, jnp.inf)
        excess = jnp.abs(step) / jnp.where(self.squared, fall, _LONGEST_STEP)
        return _Proposal(point + step / jnp.maximum(excess.max(), 1.0), inner, root, pull @ pull)

    def log_density(self, proposal: _Proposal, parts: Array) -> Array:
        centre, inner, root, _ = proposal
        z = whiten(root, inner @ ((self.point(parts) - centre) @ inner))
        size = (2 * jnp.log(jnp.diag(inner)) - jnp.log(jnp.diag(root))).sum()
        return size - z @ z / 2 + 2 * (self.squared * parts).sum()


def draw_theta(key: Array, theta: Array, directions: Array, series: Series, moves: Array) -> Array:
    """`directions` is as in `expand`."""
    free, deviation = directions.sum(axis=1) > 0, directions @ DEVIATIONS > 0

    def move(index: Array, here: Expansion) -> Expansion:
        uniform_key, noise_key = jax.random.split(jax.random.fold_in(key, index))
        (power, u), straight = uniform(uniform_key, (2,)), index % 2 == 0
        relative, plain = (
            low * (high / low) ** power for low, high in (_RELATIVE_DAMPING, _DAMPING)
        )
        squared = straight & deviation
        kind = _Kind(
            jnp.where(straight, deviation, free), squared, jnp.where(squared, relative, plain)
        )
        before = directions @ here.theta
        forth = kind.proposal(here, before)
        noise = forth.root @ (standard_normal(noise_key, before.shape) * kind.moved)
        after = kind.parts(forth.centre + colour(forth.inner, whiten(forth.inner, noise)))
        # The first turn only evaluates the start, which saves compiling a second filter.
        change = jnp.where((index > 0) & kind.moved, after - before, 0.0)
        there = expand(jnp, here.theta + change @ directions, directions, series)
        rise = (there.by_lane - here.by_lane).sum()
        odds = kind.log_density(kind.proposal(there, after), before) - kind.log_density(
            forth, after
        )
        # From far outside the posterior no proposal leads back, so there any rise is accepted.
        # Within it, the distance passes this limit in under one step in 100,000.
        climbs = (forth.distance > 25 + 3 * free.sum()) & (rise > 0)
        accepted = (index == 0) | climbs | (jnp.log(u) < rise + odds)
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, here)

    size, lanes = len(directions), series.residuals.shape[1]
    blank = Expansion(theta, jnp.zeros(lanes), jnp.zeros(size), jnp.eye(size))
    return lax.fori_loop(0, moves + 1, move, blank).theta
