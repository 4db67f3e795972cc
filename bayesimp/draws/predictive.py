"""Draws from the family's own distribution at the drawn parameters."""

from __future__ import annotations

from dataclasses import dataclass

import jax
from jax import Array

from bayesimp.draws.base import Draw, Target
from bayesimp.estimators import Fit
from bayesimp.families import Family
from bayesimp.numerics.blocks import Block, take
from bayesimp.numerics.regression import predictors


@dataclass(frozen=True)
class Predictive(Draw):
    family: Family

    def __call__(self, key: Array, fit: Fit, target: Target) -> Array:
        linear, aux = self.family.shape(self.family.capacity)

        def fill(block: Block) -> Array:
            eta = predictors(fit.draw.coef[:linear], take(target.x, block.rows))
            y = self.model_values(
                jax.random.fold_in(key, block.offset), eta, fit.draw.aux[:aux], target
            )
            return self.family.domain.to_data(y, target.scale)

        return target.recipients.map(fill)

    def model_values(self, key: Array, eta: Array, aux: Array, target: Target) -> Array:
        return self.family.sample(key, eta, aux, target.scale)
