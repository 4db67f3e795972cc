"""What every method provides."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesimp.errors import InputError
from bayesimp.runtime.job import Job, Result
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table


@dataclass(frozen=True)
class Method(ABC):
    """A schedule. Its fields are the options that users may set."""

    name: ClassVar[str]
    # The keywords of `impute`, among those that not every method can honour, that it does.
    options: ClassVar[frozenset[str]] = frozenset()

    @property
    def proper(self) -> bool:
        """It carries the uncertainty of its parameters, so pooled intervals are wide enough."""
        return True

    @property
    def robust(self) -> bool:
        """It resists outliers even without `robust=True`."""
        return False

    def arranged(self, table: Table, options: dict[str, Any]) -> Table:
        """The table to impute, given the `options` of `impute`, to which it may add."""
        return table

    def own_columns(self, table: Table) -> Collection[int]:
        """The positions of those that it has to model itself, whatever else repeats them."""
        return ()

    def replicates(self, variables: Variables) -> tuple[dict[int, np.ndarray], np.ndarray] | None:
        """If its variance is a jackknife's: each replicate's cells, and the rows that it leaves
        out.
        """
        return None

    @abstractmethod
    def run(self, job: Job) -> Result:
        """Only called when there is a cell to fill."""


def require_amounts(method: object, *options: str) -> None:
    for option in options:
        value = getattr(method, option)
        if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
            owner = type(method).__name__
            raise InputError(f"{owner}'s {option} must be a number of at least 0, not {value!r}.")
