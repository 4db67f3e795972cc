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
    """One column's imputation model. None means "choose for me".

    A family given by name draws from its own distribution, within the column's dtype and no more:
    with "gaussian", a positive column can get negative values. "two_part", and a family with a
    `transform`, keep the sign and the fences.

    Attributes:
        family: "gaussian", "student_t", "logistic", "softmax", "ordinal", "poisson",
            "negative_binomial" or "two_part"; a `Likelihood`; or a scikit-learn estimator.
        formula: The predictors, as a right-hand side such as "age * type".
        estimator: How the parameters are fitted: "ml", "mm", "lts", "huber", "trimmed" or "gam".
        posterior: How they are drawn: "exact", "laplace", "nuts", "bootstrap", "robust_bootstrap"
            or "none".
        draw: How they become values: "predictive", "mean", "pmm", "local_pmm", "midastouch",
            "residual", "local_residual" or "g_and_h".
        transform: The scale on which a continuous column is modelled: "identity", "log", "sqrt" or
            "cbrt"; "logit", between 0 and 1 or between numeric `bounds`; or "box_cox" or
            "yeo_johnson", whose power is chosen once, by likelihood.
        bounds: The least and greatest value, each a number, a date, an expression or None.
        where: The condition under which the column applies to a row.
        delta: A shift of the imputed cells on the model's scale: a number, or an expression of
            complete columns such as "4 * (arm == 'drug')".
        fill: The value of the cells to which the column does not apply. None leaves them missing.
        interval: Where a missing cell is known to lie, as below a detection limit: two numbers,
            columns, expressions or None. A limit that is missing in a row is open. Unlike `bounds`,
            the limits inform the fit.
        monotone: In a panel with times, "up" for a column that never falls within a unit, or "down"
            for one that never rises. None finds that out from the observed values, and False turns
            it off.

    Notes:
        **Estimators**

        - `ml`, for any family: Maximum likelihood, under the weak priors.
        - `mm`, for `gaussian` and `two_part`: A bisquare S-estimate with 50% breakdown, then an
          M-step at 95% efficiency.
        - `lts`, for those: Least trimmed squares, then least squares without the outliers.
        - `gam`, for those: A penalised spline of each continuous predictor, its smoothness learned.
          It is not robust.
        - `huber`: For those, Huber's M, which does not resist leverage points. For `logistic` and
          `poisson`, Cantoni and Ronchetti's quasi-likelihood, without the leverage points.
        - `trimmed`, for discrete families: Each visit keeps the rows that the last fit explains.

        With the `exact` posterior, an estimator's resistant first fit picks the inliers. With the
        others, its final estimate is used. In a sweep, `mm` and `lts` always start without the
        leverage points, because a tight cluster of them can be the S-estimate's true optimum. The
        search for a start uses a fixed sequence of subsets, so it does not depend on the seed. It
        runs on a column's first and third visits; the others go on from the last fit.

        **Posteriors**

        - `exact`: The conjugate posterior, or Gibbs steps.
        - `laplace`: Five Metropolis steps among draws from the normal approximation at the mode.
          The steps discard draws that separated data rule out.
        - `nuts`: NumPyro's NUTS, for small or separated samples. It runs in coordinates that the
          Laplace approximation makes round. The step size is adapted on the first visit and carried
          on; divergences are events.
        - `bootstrap`: A refit to resampled rows.
        - `robust_bootstrap`: The same, with outliers resampled less or not at all.
        - `none`: The estimate itself. Intervals are then too narrow.

        A `softmax` with over 12 levels, or over 4 levels and 400 coefficients, takes the
        `bootstrap`, and says so in `imp.events`. Normal draws of so many weakly known coefficients
        would inflate the rare levels.

        **Draws**

        - `predictive`: From the family's distribution at the drawn parameters.
        - `mean`: The expected value, or the likeliest category (the median one, if ordered).
        - `pmm`: The value of one of the 5 donors nearest in predicted mean. Each recipient breaks
          ties anew, within a resample of the tied group.
        - `local_pmm`: The same among the 40 nearest in predicted mean, taking the 5 or more that
          are nearest in mean, predicted spread and seven predictors together. A donor over σ / 4
          away lends its residual instead, if the fit explains half the variance or has to
          extrapolate.
        - `midastouch`: The value of one of the nearest 96 donors, with a chance that falls with
          distance. Donors are not left out of their own predictions, as they are in the published
          method.
        - `residual`: The prediction plus any donor's residual, divided by σ̂ √(1 − k/n) for k
          coefficients and n donors, and rescaled by the drawn σ (Rubin, 1987).
        - `local_residual`: The same from the 20 nearest donors, which follows an uneven spread.
        - `g_and_h`: The prediction plus an error from Tukey's g-and-h distribution, fitted to
          resampled residuals.

        **Priors**

        - Linear β and log σ: Flat.
        - The slope of a thin predictor: one that hardly varies in the fitted rows, or has a level
          in under 3 of them: N(0, 1) in a linear model, and no wider for counts.
        - A linear model's s slopes, when n − k < max(4, k / 2): N(0, min(1, 2 / s)).
        - Other families' s slopes: N(0, 2.5²), or N(0, 5²) for an indicator under a categorical
          response, so that separation gives finite draws. The variance is divided by s · min(1, 2s
          / n)² where that exceeds 1.
        - By default, the slopes of a model with under 5 rows for each, not counting a categorical
          response's commonest level: One more normal prior, with its variance learned.
        - By default, a large slope: A prior is widened to cover the pilot's estimate.
        - Intercepts of those other families: N(0, 25²).
        - ν: Gamma with shape 2 and rate 0.1, within 2 to 200.
        - log α: N(−2, 2.5²).
        - Log gaps between cuts: N(0, 2.5²).
        - A `Likelihood`'s extra parameters: N(0, 5²).

        **A scikit-learn estimator** is fitted to a bootstrap sample at each visit. A classifier's
        probabilities are drawn from; a regressor's predictions are matched to donors outside the
        sample. These columns are visited after the others, outside the compiled sweep. They take
        `formula` and `where`, but no bounds and no random intercept.

    Examples:
        >>> bi.Model("gaussian", transform="log", bounds=(1, "2 * Temp")).transform
        'log'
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
    monotone: str | bool | None = None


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
    if model.monotone is True or model.monotone not in (None, False, "up", "down"):
        raise InputError(f"In {where}, monotone is 'up', 'down' or False, not {model.monotone!r}.")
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
