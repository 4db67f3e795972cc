"""The schedules."""

from collections.abc import Mapping
from importlib import import_module

from bayesimp.errors import InputError, listing, require_choice
from bayesimp.methods.base import Method
from bayesimp.runtime.execution import Execution
from bayesimp.spec.specification import Specification

# Each name's module and class. They are loaded on first use.
METHODS = {
    "srmi": ("srmi", "SRMI"),
    "iveware": ("iveware", "IVEware"),
    "irmi": ("irmi", "IRMI"),
    "imi": ("irmi", "IMI"),
    "impute_robust": ("impute_robust", "ImputeRobust"),
    "raoul": ("raoul", "Raoul"),
    "emb": ("joint", "EMB"),
    "da": ("joint", "DA"),
    "reference_based": ("reference_based", "ReferenceBased"),
    "knn": ("knn", "KNN"),
    "hot_deck": ("hot_deck", "HotDeck"),
    "mean": ("mean", "Mean"),
    "conditional_mean": ("irmi", "ConditionalMean"),
}
_USUAL = Execution()


def read_method(method: object) -> Method:
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if isinstance(method, Method):
        return method
    if isinstance(method, Mapping) or method == "pmm":
        raise InputError(
            "`method` is the schedule for the whole table. What mice calls a column's method goes "
            "in `models`, as in models={'income': bi.Model(draw='pmm')}."
        )
    return method_class(method)()


def method_class(name: object) -> type[Method]:
    require_choice("method", name, METHODS)
    module, title = METHODS[str(name)]
    return getattr(import_module(f"bayesimp.methods.{module}"), title)


def require_options(
    method: Method, specification: Specification, execution: Execution = _USUAL
) -> None:
    given = [
        name
        for name in ("models", "by", "panel", "robust", "screen", "analysis", "interval")
        if getattr(specification, name)
    ]
    given += [name for name, value in vars(execution).items() if value != getattr(_USUAL, name)]
    if refused := [name for name in given if name not in method.options]:
        raise InputError(
            f"The method {method.name!r} can't honour {listing(refused)}. "
            "Drop that, or use the default method."
        )
