"""Rare shocks to one unit: a passing one to a single value, or a lasting one to its autoregression.

Without them a war or a merger would pass for the start of a trend, and one slip of the pen would
make a whole unit look volatile.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.effects.serial import congruent
from bayesimp.effects.smoother import READS, Filtered, dot, with_own_row
from bayesimp.numerics.variates import category, gamma, uniform

# The Dirichlet prior of no shock, a passing one and a lasting one. A guess that keeps them rare.
PRIOR_COUNTS = np.array([40.0, 1.0, 1.0])
PASSING, LASTING = 1, 2  # the kinds; 0 is none
_KINDS = np.arange(3)[:, None]


def draw_kinds(
    key: Array, filtered: Filtered, kinds: Array, variance: Array, chances: Array
) -> Array:
    """Each cell's kind of shock, given all the others' and with the states integrated out.

    `variance` is what a shock would add in each cell. One backward pass does it, as a change in one
    variance alters the likelihood by a term of low rank (Gerlach, Carter and Kohn, 2000).
    """

    def step(carry: tuple, row: tuple) -> tuple[tuple, Array]:
        pull, curvature = carry
        ((transition, gain, total, observed), predicted, value, _), old, size, u = row
        bent = tuple(dot(line, gain) for line in curvature)
        precision = observed * (1 / total + dot(gain, bent))
        own = observed * ((value - predicted) / total - dot(gain, pull))
        # The log-likelihood's curvature between the row's value and its state, and within that.
        across = tuple(h * precision - observed * b for h, b in zip(READS, bent, strict=True))
        pull = tuple(p + h * own for p, h in zip(pull, READS, strict=True))
        curvature = with_own_row(curvature, gain, total, observed)

        def weights(kind: Array) -> tuple[Array, Array, Array, Array]:
            """Δ(I + HΔ)⁻¹ for the change Δ in the two variances, and |I + HΔ|."""
            first, second = (size * (1.0 * (kind == k) - (old == k)) for k in (PASSING, LASTING))
            a, b, c = (
                1 + first * precision,
                1 + second * curvature[2][2],
                first * second * across[2],
            )
            determinant = jnp.maximum(a * b - c * across[2], 1e-12)
            return first * b / determinant, -c / determinant, second * a / determinant, determinant

        first, both, second, determinant = weights(jnp.asarray(_KINDS))
        gained = first * own**2 + 2 * both * own * pull[2] + second * pull[2] ** 2
        log_odds = (gained - jnp.log(determinant)) / 2 + jnp.log(chances)[:, None]
        kind = category(u, jnp.exp(log_odds - log_odds.max(axis=0)))
        first, both, second, _ = weights(kind)
        left = tuple(first * a + both * b for a, b in zip(across, curvature[2], strict=True))
        right = tuple(both * a + second * b for a, b in zip(across, curvature[2], strict=True))
        pull = tuple(pull[i] - left[i] * own - right[i] * pull[2] for i in range(3))
        curvature = tuple(
            tuple(
                curvature[i][j] - left[i] * across[j] - right[i] * curvature[2][j] for j in range(3)
            )
            for i in range(3)
        )
        return (transition.backward(pull), congruent(transition.backward, curvature)), kind

    blank = (jnp.zeros(kinds.shape[1]),) * 3
    rows = filtered, kinds, variance, uniform(key, kinds.shape)
    return lax.scan(step, (blank, (blank,) * 3), rows, reverse=True)[1]


def draw_chances(key: Array, kinds: Array, observed: Array) -> Array:
    """From the observed cells, as the others' kinds are little more than the prior's."""
    counts = ((kinds.ravel() == _KINDS) & observed.ravel()).sum(axis=1)
    drawn = gamma(key, PRIOR_COUNTS + counts, (3,))
    return drawn / drawn.sum()
