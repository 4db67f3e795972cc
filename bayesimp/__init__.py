"""Fast Bayesian and robust multiple imputation on JAX."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesimp.errors import ImputationWarning, InputError

if TYPE_CHECKING:
    from bayesimp.analysis.foreign import pool
    from bayesimp.analysis.pooling import Pooled, pool_estimates
    from bayesimp.api import impute
    from bayesimp.families.likelihood import Likelihood
    from bayesimp.files.reading import read_table
    from bayesimp.imputations import Imputations
    from bayesimp.methods.impute_robust import ImputeRobust
    from bayesimp.methods.irmi import IRMI
    from bayesimp.methods.knn import KNN
    from bayesimp.numerics.cache import enable_cache
    from bayesimp.plan.model import Model
    from bayesimp.plan.panel import Panel
    from bayesimp.shifts import sensitivity
    from bayesimp.spec_file import read_spec

__version__ = "0.1.0"

__all__ = [
    "IRMI",
    "KNN",
    "ImputationWarning",
    "Imputations",
    "ImputeRobust",
    "InputError",
    "Likelihood",
    "Model",
    "Panel",
    "Pooled",
    "enable_cache",
    "impute",
    "missingness",
    "pool",
    "pool_estimates",
    "read_spec",
    "read_table",
    "sensitivity",
]

# Loaded on first use, so that `bayesimp --help` waits for neither JAX nor pandas.
_HOMES = {
    "enable_cache": "numerics.cache",
    "sensitivity": "shifts",
    "read_spec": "spec_file",
    "missingness": "analysis.missingness",
    "IRMI": "methods.irmi",
    "ImputeRobust": "methods.impute_robust",
    "KNN": "methods.knn",
    "Likelihood": "families.likelihood",
    "Panel": "plan.panel",
    "Imputations": "imputations",
    "Model": "plan.model",
    "Pooled": "analysis.pooling",
    "impute": "api",
    "pool": "analysis.foreign",
    "pool_estimates": "analysis.pooling",
    "read_table": "files.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesimp' has no attribute {name!r}")
    return getattr(import_module(f"bayesimp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
