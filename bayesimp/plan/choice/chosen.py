"""One column's model, with nothing left open."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesimp.families import FAMILIES, LEVEL, REAL, Family
from bayesimp.families.likelihood import Likelihood, UserFamily
from bayesimp.formula.expressions import Expression
from bayesimp.numerics.transforms import Transform


@dataclass(frozen=True)
class Choice:
    family: str
    reason: str
    estimator: str = "ml"
    posterior: str = ""
    draw: str = "predictive"
    transform: Transform = Transform()  # noqa: RUF009
    lower: float = -np.inf
    upper: float = np.inf
    whole: bool = False
    spike: float | None = None
    plain: bool = False  # the other columns enter as they are, with no transforms of them
    delta: float = 0.0
    likelihood: Likelihood | None = None
    outside: Any = None  # a scikit-learn estimator, which runs outside the compiled sweep
    observed_only: bool = False  # `local_pmm` takes donors' values, and never their residuals
    extrapolates: bool = True  # predictions, and donors' residuals, may leave the observed range
    compatible: str = ""  # its role, if the analysis's likelihood reweights its draws
    histogram: bool = False  # there, of its errors, in place of the normal density
    shift: Expression | None = None  # by row, which `delta` multiplies

    @property
    def kind(self) -> type[Family]:
        return UserFamily if self.likelihood else FAMILIES[self.family]

    @property
    def continuous(self) -> bool:
        return self.kind.domain is REAL

    @property
    def categorical(self) -> bool:
        return self.kind.domain is LEVEL
