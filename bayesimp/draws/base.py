"""What a draw is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesimp.estimators import Fit
from bayesimp.numerics.regression import Parameters, predictors
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.scales import Scale

# From a key and a block of recipients to one value for each row, in the user's units.
Sampler = Callable[[Array, Block], Array]


class MatchingMetric(NamedTuple):
    """What a donor shares with its recipient besides the predicted mean."""

    weights: Any  # (variables, width) on the design. The first predicts the relative spread
    extrapolates: Any  # a donor's residual may carry a value beyond the observed range


class Target(NamedTuple):
    """The column that is being filled."""

    times: Callable[[Array], Array]  # the design times (width,) coefficients
    rows_of: Callable[[Block], Array]  # a block of the design's rows
    values: Array  # (rows,) its observed values, as the user has them
    scale: Scale
    neighbours: Array  # how many of the nearest donors a recipient chooses among
    lend_residual: Array  # donors lend their residual, not their value
    delta: Array | None  # (rows,) added to the linear predictor
    matching: MatchingMetric | None = None
    plausible: Array | None = None  # the least and the greatest prediction that is believed
    offset: Array | None = None  # (linear predictors, rows) what a panel's effects add
    # In a series, every row's mean given the unit's other observed values, and the factor on its σ.
    conditional: Callable[[], tuple[Array, Array]] | None = None

    def at(self, parameters: Parameters, block: Block, narrows: bool) -> tuple[Array, Array]:
        """The recipients' `eta` and `aux`. `narrows` says that `aux` begins with σ."""
        delta, aux = 0.0 if self.delta is None else take(self.delta, block.rows), parameters.aux
        if block.given is not None:
            mean, spread = block.given
            if narrows:
                aux = (aux[:, None] * jnp.ones_like(spread)).at[0].multiply(spread)
            return mean[None] + delta, aux
        eta = predictors(parameters.coef, self.rows_of(block)) + delta
        return (eta if self.offset is None else eta + self.offset[: len(eta), block.rows]), aux

    def predicted(self, coef: Array) -> Array:
        """The first linear predictor in every row."""
        if self.conditional is not None:
            return self.conditional()[0]
        return self.times(coef[0]) if self.offset is None else self.times(coef[0]) + self.offset[0]

    def residuals(self, predicted: Array) -> Array:
        """Every row's, on the scale of σ. In a series they are the innovations."""
        residuals = self.scale.standardise(self.values) - predicted
        return residuals if self.conditional is None else residuals / self.conditional()[1]


def spread_of(block: Block) -> Array | float:
    """The factor on a residual that these recipients are lent."""
    return 1.0 if block.given is None else block.given[1]


def residual_stretch(fit: Fit) -> Array:
    """Residuals are smaller than errors, by the share of the rows that the coefficients use up."""
    used = (fit.point.coef[0] != 0).sum() / jnp.maximum(fit.donors.sum(), 1)
    # Beyond a half, the prior holds the coefficients back and they use up less.
    return (1 - jnp.minimum(used, 0.5)) ** -0.5


@dataclass(frozen=True)
class Draw(ABC):
    """Values from parameters. Equal instances share compiled code."""

    needs_metric: ClassVar[bool] = False

    @abstractmethod
    def sampler(self, key: Array, fit: Fit, target: Target) -> Sampler:
        """Do the work that all recipients share. The sampler may be called again for a row."""
