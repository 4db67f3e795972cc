"""Fast Bayesian and robust multiple imputation on JAX."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesimp.errors import ImputationWarning, InputError
from bayesimp.version import __version__ as __version__

if TYPE_CHECKING:
    from bayesimp.absent_waves import add_waves
    from bayesimp.analysis.foreign import pool
    from bayesimp.analysis.missingness import missingness
    from bayesimp.analysis.pooling import Pooled, pool_estimates
    from bayesimp.api import impute, load
    from bayesimp.compilation.cache import disable_cache, enable_cache
    from bayesimp.evaluation.amputation import ampute
    from bayesimp.evaluation.contamination import contaminate
    from bayesimp.evaluation.repetitions import compare
    from bayesimp.families.likelihood import Likelihood
    from bayesimp.files.reading import read_table
    from bayesimp.imputations import Imputations
    from bayesimp.methods.hot_deck import HotDeck
    from bayesimp.methods.impute_robust import ImputeRobust
    from bayesimp.methods.irmi import IRMI
    from bayesimp.methods.joint import DA, EMB
    from bayesimp.methods.knn import KNN
    from bayesimp.methods.mean import Mean
    from bayesimp.methods.raoul import Raoul
    from bayesimp.methods.reference_based import ReferenceBased
    from bayesimp.report.plots.missing import plot_missingness
    from bayesimp.scikit import Imputer as Imputer
    from bayesimp.shifts import sensitivity
    from bayesimp.spec.analysis import Analysis
    from bayesimp.spec.model import Model
    from bayesimp.spec.panel import Panel
    from bayesimp.spec_file import read_spec

# Without Imputer, so that `import *` works without scikit-learn.
__all__ = [
    "DA",
    "EMB",
    "IRMI",
    "KNN",
    "Analysis",
    "HotDeck",
    "ImputationWarning",
    "Imputations",
    "ImputeRobust",
    "InputError",
    "Likelihood",
    "Mean",
    "Model",
    "Panel",
    "Pooled",
    "Raoul",
    "ReferenceBased",
    "add_waves",
    "ampute",
    "compare",
    "contaminate",
    "disable_cache",
    "enable_cache",
    "impute",
    "load",
    "missingness",
    "plot_missingness",
    "pool",
    "pool_estimates",
    "read_spec",
    "read_table",
    "sensitivity",
]

# Loaded on first use, so that `bayesimp --help` waits for neither JAX nor pandas.
_HOMES = {
    "Imputer": "scikit",
    "add_waves": "absent_waves",
    "load": "api",
    "plot_missingness": "report.plots.missing",
    "Raoul": "methods.raoul",
    "ReferenceBased": "methods.reference_based",
    "EMB": "methods.joint",
    "DA": "methods.joint",
    "HotDeck": "methods.hot_deck",
    "Mean": "methods.mean",
    "ampute": "evaluation.amputation",
    "compare": "evaluation.repetitions",
    "contaminate": "evaluation.contamination",
    "disable_cache": "compilation.cache",
    "enable_cache": "compilation.cache",
    "sensitivity": "shifts",
    "read_spec": "spec_file",
    "missingness": "analysis.missingness",
    "IRMI": "methods.irmi",
    "ImputeRobust": "methods.impute_robust",
    "KNN": "methods.knn",
    "Likelihood": "families.likelihood",
    "Panel": "spec.panel",
    "Imputations": "imputations",
    "Model": "spec.model",
    "Analysis": "spec.analysis",
    "Pooled": "analysis.pooling",
    "impute": "api",
    "pool": "analysis.foreign",
    "pool_estimates": "analysis.pooling",
    "read_table": "files.reading",
    "JointTest": "analysis.joint_tests",
    "from_bytes": "imputations",
}
# Pickles name a class by its module. Those that these modules held are now found here.
for _moved in ("storage", "plan.model", "plan.panel", "analysis.joint"):
    sys.modules[f"bayesimp.{_moved}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesimp' has no attribute {name!r}")
    return getattr(import_module(f"bayesimp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
