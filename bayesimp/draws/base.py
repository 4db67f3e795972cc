"""What a draw is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from bayesimp.estimators import Fit
from bayesimp.numerics.blocks import RowList
from bayesimp.numerics.scales import Scale


class Target(NamedTuple):
    """The column that is being filled."""

    x: Array  # (rows, width)
    values: Array  # (rows,) its observed values, as the user has them
    recipients: RowList
    scale: Scale
    neighbours: Array  # how many of the nearest donors a recipient chooses among
    lend_residual: Array  # donors lend their residual, not their value


@dataclass(frozen=True)
class Draw(ABC):
    """Values from parameters. Equal instances share compiled code."""

    @abstractmethod
    def __call__(self, key: Array, fit: Fit, target: Target) -> Array:
        """A value for each recipient, in the user's units, parallel to `recipients.order`."""
