"""The robust estimators on NumPy arrays, for the planner and for analyses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.estimators.base import ModelState, Status
from bayesimp.estimators.robust import mcd
from bayesimp.estimators.robust.linear import MM, Huber, LeastTrimmedSquares
from bayesimp.estimators.robust.quasi_likelihood import QuasiLikelihood
from bayesimp.families import FAMILIES
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.regression import Regression
from bayesimp.numerics.row_lists import padded_rows
from bayesimp.numerics.triangular import colour, whiten

_TOLERANCE = 1e-7
_LINEAR: dict[str, Any] = {"mm": MM, "lts": LeastTrimmedSquares, "huber": Huber}


class RobustFit(NamedTuple):
    coef: np.ndarray
    scale: float  # 1 for a discrete family
    first_coef: np.ndarray  # of the resistant start: the S-estimate under MM
    inliers: np.ndarray
    covariance: np.ndarray  # of a discrete family's coefficients
    status: Status


def robust_centre(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's median and spread. Where most values are equal, the spread is the others'."""
    centre = np.nanmedian(x, axis=0)
    size = np.abs(x - centre)
    spread = np.atleast_1d(np.nanmedian(size, axis=0) / 0.6744898)
    for tied in np.flatnonzero(spread == 0):
        others = size.reshape(len(x), -1)[:, tied]
        spread[tied] = np.median(others[others > 0]) if (others > 0).any() else 1.0
    return centre, spread.reshape(np.shape(centre))


def _padded(
    x: np.ndarray, padded_shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix in a shape that others share, with its real rows and columns marked."""
    rows, width = x.shape
    height = padded_rows(max(rows, padded_shape[0]))
    across = -(-max(width, padded_shape[1]) // 8) * 8
    padded = np.pad(x, ((0, height - rows), (0, across - width)))
    return padded, 1.0 * (np.arange(height) < rows), np.arange(across) < width


def _call(make: Callable[..., Callable], settings: tuple, *arguments: Any) -> Any:
    with jax.enable_x64():
        return jax.device_get(compiled(make, settings, *arguments)(*arguments))


def _regression_program(name: str, family_name: str, trim: bool) -> Callable[..., tuple]:
    family = FAMILIES[family_name]()

    def program(x: Any, y: Any, weight: Any, active: Any, levels: Any) -> tuple:
        data = Regression(x, y, weight, active, jnp.zeros(len(active)), levels)
        previous = ModelState(family.start(data), jnp.int32(0), {"least_scale": jnp.zeros(())})
        if family_name != "gaussian":
            quasi = QuasiLikelihood(_TOLERANCE)
            fit = quasi.estimate(family, data, previous)
            bread, meat = quasi.sandwich(family, data, fit.point.coef[0])
            solve = jax.vmap(lambda vector: colour(bread, whiten(bread, vector)))
            return fit.point, fit.point, fit.inliers, solve(solve(meat).T), fit.status
        if trim:
            kept = _LINEAR[name]().sample(jax.random.key(0, impl=GENERATOR), family, data, previous)
            return kept.point, kept.point, kept.donors, jnp.zeros((0, 0)), kept.status
        fit = _LINEAR[name](_TOLERANCE).estimate(family, data, previous)
        return fit.point, fit.next_start, fit.inliers, jnp.zeros((0, 0)), fit.status

    return program


def robust_regression(
    x: np.ndarray,
    y: np.ndarray,
    estimator: str = "mm",
    family: str = "gaussian",
    trim: bool = False,
    padded_shape: tuple[int, int] = (0, 0),
) -> RobustFit:
    """`trim` ends with least squares on the inliers, as the sweep does.

    Calls with the same `padded_shape` share one compiled program.
    """
    rows, width = x.shape
    has_intercept = bool((x[:, 0] == 1).all())
    centre, spread = robust_centre(np.column_stack([y, x]))
    centre *= has_intercept
    centre[1] = 0.0
    if family != "gaussian":
        centre[0], spread[0] = 0.0, 1.0
    design, weight, active = _padded((x - centre[1:]) / spread[1:], padded_shape)
    response = np.pad((y - centre[0]) / spread[0], (0, len(weight) - rows))
    arguments = design, response, weight, active, np.int32(len(np.unique(y)))
    point, first, inliers, covariance, status = _call(
        _regression_program, (estimator, family, trim), *arguments
    )
    back = np.diag(spread[0] / spread[1:])
    back[0] -= centre[1:] * spread[0] / spread[1:]
    coef, first_coef = (
        back @ p.coef[0, :width] + np.eye(width)[0] * centre[0] for p in (point, first)
    )
    covariance = back @ covariance[:width, :width] @ back.T if covariance.size else covariance
    scale = float(point.aux[0] * spread[0]) if len(point.aux) else 1.0
    return RobustFit(coef, scale, first_coef, inliers[:rows], covariance, Status(int(status)))


class Scatter(NamedTuple):
    centre: np.ndarray
    covariance: np.ndarray
    raw_log_determinant: float

    def distances(self, x: np.ndarray) -> np.ndarray:
        """Squared, for rows with nothing missing."""
        unit = np.sqrt(np.diag(self.covariance))
        z = (x - self.centre) / unit
        return (z @ np.linalg.inv(self.covariance / np.outer(unit, unit)) * z).sum(axis=1)


def _mcd_program() -> Callable[..., tuple]:
    return mcd.mcd


def robust_scatter(x: np.ndarray, padded_shape: tuple[int, int] = (0, 0)) -> Scatter:
    """The reweighted MCD of at least twice as many rows as columns."""
    from scipy.special import chdtr, chdtri

    rows, width = x.shape
    half = (rows + width + 1) // 2

    def consistency(share: float) -> float:
        return share / chdtr(width + 2, chdtri(width, 1 - share))

    # Choosing the tightest half understates the covariance. Fitted to simulated normal samples.
    small_sample = np.exp(5.9 * width**0.58 / rows**1.09)
    raw_factor = consistency(min(half / rows, 0.999)) * small_sample
    numbers = half, raw_factor, chdtri(width, 0.025), consistency(0.975)
    centre, spread = robust_centre(x)
    constants = mcd.Constants(*np.array(numbers, float))
    found, volume = _call(
        _mcd_program, (), *_padded((x - centre) / spread, padded_shape), constants
    )
    covariance = found.covariance[:width, :width] * np.outer(spread, spread)
    volume = volume + 2 * np.log(spread).sum()
    return Scatter(centre + spread * found.centre[:width], covariance, float(volume))
