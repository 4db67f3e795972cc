"""Under a robust model, the values that their own unit's other values contradict."""

import jax.numpy as jnp
from jax import Array

from bayesimp.effects.smoother import Filtered, given_the_others

# Standard deviations. Leaving out normal values beyond it shrinks a variance by under 1%.
_CUTOFF = 3.5


def flagged(filtered: Filtered, fitted: Array) -> Array:
    """(steps, lanes). The `fitted` cells that the filter did not observe were flagged before.

    An outlier makes its neighbours look odd too, so a cell is newly flagged only if it lies further
    out than they do. A run of outliers is then found over several visits.
    """
    mean, sd = given_the_others(filtered)
    distance = fitted * jnp.abs(filtered.values - mean) / sd
    seen, follows = filtered.gains.observed, filtered.gains.transition.keeps_trend
    earlier = follows * jnp.roll(distance * seen, 1, axis=0)
    later = jnp.roll(follows * distance * seen, -1, axis=0)
    return (distance > _CUTOFF) & (~seen | (distance >= jnp.maximum(earlier, later)))
