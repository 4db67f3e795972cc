"""Draws from the family's own distribution at the drawn parameters."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.draws.base import Draw, Sampler, Target
from bayesimp.estimators import Fit
from bayesimp.families import REAL, Family
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block


@dataclass(frozen=True)
class Predictive(Draw):
    family: Family

    def sampler(self, key: Array, fit: Fit, target: Target) -> Sampler:
        family = self.family
        parameters = resized(fit.draw, *family.shape(family.capacity))

        def sample(key: Array, block: Block) -> Array:
            eta, aux = target.at(parameters, block, family.domain is REAL)
            if family.domain is REAL and target.plausible is not None:
                eta = jnp.clip(eta, target.plausible[0], target.plausible[1])
            return family.domain.to_data(self.model_values(key, eta, aux, target), target.scale)

        return sample

    def model_values(self, key: Array, eta: Array, aux: Array, target: Target) -> Array:
        return self.family.sample(key, eta, aux, target.scale)


@dataclass(frozen=True)
class Chance(Draw):
    """A hurdle's probability of leaving the spike. The amount's step makes the choice."""

    def sampler(self, key: Array, fit: Fit, target: Target) -> Sampler:
        return lambda key, block: jax.nn.sigmoid(
            target.at(resized(fit.draw, 1, 0), block, False)[0][0]
        )
