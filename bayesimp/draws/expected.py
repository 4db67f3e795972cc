"""Expected values, with no noise."""

from dataclasses import dataclass

from jax import Array

from bayesimp.draws.base import Target
from bayesimp.draws.predictive import Predictive


@dataclass(frozen=True)
class Mean(Predictive):
    def model_values(self, key: Array, eta: Array, aux: Array, target: Target) -> Array:
        return self.family.expect(eta, aux, target.scale)
