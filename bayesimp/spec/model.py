"""What the user may say about one column's model."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesimp.draws import DRAWS
from bayesimp.errors import InputError, require_choice
from bayesimp.estimators import ESTIMATORS, POSTERIORS
from bayesimp.families import FAMILIES
from bayesimp.families.likelihood import Likelihood
from bayesimp.numerics.transforms import TRANSFORMS

_IN_MICE = {"norm": "gaussian", "logreg": "logistic", "polyreg": "softmax", "polr": "ordinal"}


@dataclass(frozen=True)
class Model:
    """One column's imputation model. `None` means "choose for me".

    A family given by name draws from its own predictive distribution, with no transform, bounds
    or rounding beyond what the column's dtype demands.

    Attributes:
        family: A family's name, a `Likelihood`, or a scikit-learn estimator.
        formula: The predictors, as a right-hand side such as "age * type".
        estimator: How the parameters are fitted.
        posterior: How they are drawn.
        draw: How they become values.
        transform: The scale on which a continuous column is modelled.
        bounds: The least and greatest value, each a number, an expression or None.
        where: The condition under which the column applies to a row.
        delta: A shift of the imputed cells on the model's scale: a number, or an expression of
            complete columns such as "4 * (arm == 'drug')".
        fill: The value of the cells to which the column does not apply. None leaves them missing.
        interval: Where a missing cell is known to lie, as below a detection limit: two numbers,
            columns, expressions or None. A limit that is missing in a row is open. Unlike `bounds`,
            the limits inform the fit.
    """

    family: Any = None
    formula: str | None = None
    _: KW_ONLY
    estimator: str | None = None
    posterior: str | None = None
    draw: str | None = None
    transform: str | None = None
    bounds: tuple[Any, Any] | None = None
    where: str | None = None
    delta: float | str = 0.0
    fill: Any = None
    interval: tuple[Any, Any] | None = None


def is_outside_estimator(family: object) -> bool:
    return hasattr(family, "fit") and hasattr(family, "get_params") and not isinstance(family, type)


def read_model(label: object, given: object) -> Model:
    """The entry of `models` for one column, with every name in it known."""
    model = given if isinstance(given, Model) else Model(given)
    where, family = f"the model of {label!r}", model.family
    if isinstance(family, str) and family in DRAWS:
        raise InputError(
            f"{family!r} is a draw, not a family. For {label!r}, write bi.Model(draw={family!r}), "
            f'or draw = "{family}" in a --spec file.'
        )
    if isinstance(family, str) and family in _IN_MICE:
        raise InputError(f"{family!r} is mice's name. For {label!r}, write {_IN_MICE[family]!r}.")
    if isinstance(family, str):
        require_choice("family", family, FAMILIES, where)
    elif not (family is None or isinstance(family, Likelihood) or is_outside_estimator(family)):
        raise InputError(
            f"The model of {label!r} is a {type(family).__name__}. Give a family's name, a "
            "bi.Model, a bi.Likelihood or an instance of a scikit-learn estimator."
        )
    axes: dict[str, Any] = {
        "estimator": ESTIMATORS,
        "posterior": POSTERIORS,
        "draw": DRAWS,
        "transform": TRANSFORMS,
    }
    for axis, choices in axes.items():
        if (name := getattr(model, axis)) is not None:
            require_choice(axis, name, choices, where)
    bounds: Any = model.bounds
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise InputError(f"In {where}, bounds is a pair, such as (0, None) or (0, 'age - 14').")
    if model.interval is not None:
        _require_censorable(model, where)
    if not (
        isinstance(model.delta, str)
        or (isinstance(model.delta, numbers.Real) and math.isfinite(model.delta))
    ):
        raise InputError(
            f"In {where}, delta must be a finite number or an expression, not {model.delta!r}."
        )
    if model.fill is not None and model.where is None:
        raise InputError(f"In {where}, fill is for the rows that `where` leaves out. Add `where`.")
    return model


def _require_censorable(model: Model, where: str) -> None:
    interval: Any = model.interval
    if not (isinstance(interval, tuple | list) and len(interval) == 2):
        raise InputError(f"In {where}, interval is a pair, such as (None, 0.6) or ('low', 'high').")
    lends = model.draw not in (None, "predictive") or is_outside_estimator(model.family)
    if lends or model.family == "two_part" or model.delta:
        raise InputError(
            f"In {where}, censored cells have no donors, no spike and no shift: they are drawn "
            "from the family's own distribution, within their limits. Drop the draw, delta or "
            "family."
        )
