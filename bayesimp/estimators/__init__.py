"""Parameters from data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from jax import Array

from bayesimp.estimators.base import Fit, Memory, Status
from bayesimp.estimators.conjugate import conjugate
from bayesimp.estimators.laplace import laplace
from bayesimp.estimators.scale_mixture import scale_mixture
from bayesimp.families import Family
from bayesimp.families.student_t import StudentT
from bayesimp.numerics.regression import Regression

ESTIMATORS = ("ml",)


def _exact(key: Array, family: Family, data: Regression, memory: Memory) -> Fit:
    if isinstance(family, StudentT):
        return scale_mixture(key, family, data, memory)
    return conjugate(key, family, data, memory)


POSTERIORS: dict[str, Callable[..., Fit]] = {"exact": _exact, "laplace": laplace}


@dataclass(frozen=True)
class Fitter:
    """A family with the source of its parameters. Equal fitters share compiled code."""

    family: Family
    estimator: str
    posterior: str

    def __call__(self, key: Array, data: Regression, memory: Memory) -> Fit:
        return POSTERIORS[self.posterior](key, self.family, data, memory)


__all__ = ["ESTIMATORS", "POSTERIORS", "Fit", "Fitter", "Memory", "Status"]
