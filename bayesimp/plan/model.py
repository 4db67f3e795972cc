"""What the user may say about one column's model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from bayesimp.draws import DRAWS
from bayesimp.errors import InputError, require_choice
from bayesimp.estimators import ESTIMATORS, POSTERIORS
from bayesimp.families import FAMILIES

POWERS = {"identity": 1.0, "sqrt": 1 / 2, "cbrt": 1 / 3, "log": 0.0}


@dataclass(frozen=True)
class Model:
    """One column's imputation model. `None` means "choose for me".

    A family given by name draws from its own predictive distribution, with no transform, bounds
    or rounding beyond what the column's dtype demands.
    """

    family: str | None = None
    _: KW_ONLY
    estimator: str | None = None
    posterior: str | None = None
    draw: str | None = None
    transform: str | None = None


def read_model(label: object, given: object) -> Model:
    """The entry of `models` for one column, with every name in it known."""
    model = Model(given) if isinstance(given, str) else given
    if not isinstance(model, Model):
        raise InputError(
            f"The model of {label!r} is a {type(given).__name__}. Give a family's name or bi.Model."
        )
    if model.family in DRAWS:
        raise InputError(
            f"{model.family!r} is a draw, not a family. "
            f"For {label!r}, write bi.Model(draw={model.family!r})."
        )
    axes = {
        "family": FAMILIES,
        "estimator": ESTIMATORS,
        "posterior": POSTERIORS,
        "draw": DRAWS,
        "transform": POWERS,
    }
    for axis, choices in axes.items():
        if (name := getattr(model, axis)) is not None:
            require_choice(axis, name, choices, f"the model of {label!r}")
    return model
