"""A robust regression on one table, with its covariance."""

import numpy as np

from bayesimp.analysis.glm import cluster_covariance
from bayesimp.errors import InputError
from bayesimp.estimators.base import Status
from bayesimp.estimators.robust.losses import BREAKDOWN_TUNING, EFFICIENT_TUNING
from bayesimp.estimators.robust.standalone import RobustFit, robust_regression

_MEAN_RHO = 0.5  # what the S-estimate's scale holds the mean of ρ to


def fit_robustly(x: np.ndarray, y: np.ndarray, family: str, most_rows: int) -> RobustFit:
    """Tables of up to `most_rows` rows share one compiled program."""
    fit = robust_regression(x, y, family=family, padded_shape=(most_rows, 0))
    if fit.status & (Status.EXACT_FIT | Status.ZERO_SCALE):
        raise InputError(
            "Half of the rows or more lie exactly on the robust fit, so its scale is 0 and it has "
            "no standard errors. The response is probably mostly one value: use another family, "
            "or a fit that is not robust."
        )
    return fit


def mm_covariance(
    x: np.ndarray, y: np.ndarray, fit: RobustFit, clusters: np.ndarray | None = None
) -> np.ndarray:
    """Croux, Dhaene and Hoorelbeke (2003): valid under skewed and heteroscedastic errors.

    A row moves the estimate through its own ψ, and through its ρ in the S-estimate's scale.
    """
    q, r = np.linalg.qr(x)
    final, first = ((y - x @ coef) / fit.scale for coef in (fit.coef, fit.first_coef))
    t = np.minimum((final / EFFICIENT_TUNING) ** 2, 1.0)
    psi, slope = final * (1 - t) ** 2, (1 - t) * (1 - 5 * t)
    s = np.minimum((first / BREAKDOWN_TUNING) ** 2, 1.0)
    rho, rho_stretch = 1 - (1 - s) ** 3, 6 * s * (1 - s) ** 2
    curvature = (q.T * slope) @ q
    if np.linalg.eigvalsh(curvature)[0] < 1e-10:
        raise InputError(
            "The robust fit rejects every row that informs one of its terms, which then has no "
            "standard error. Merge rare levels, or use fewer terms."
        )
    bread = fit.scale * np.linalg.solve(r, np.linalg.inv(curvature))
    direct = (q * psi[:, None]) @ bread.T
    through_scale = bread @ (q.T @ (slope * final)) / rho_stretch.sum()
    influence = direct - np.outer(rho - _MEAN_RHO, through_scale)
    if clusters is not None:
        return cluster_covariance(influence, clusters, x.shape[1])
    # The paper takes ρ's variance as E[ρ²] − ½², which in a small sample can be too little.
    shortfall = 2 * _MEAN_RHO * (_MEAN_RHO - rho).sum()
    plain = influence.T @ influence
    published = plain - shortfall * np.outer(through_scale, through_scale)
    unit = np.sqrt(np.diag(plain)) + np.finfo(float).tiny ** 0.25
    return published if np.linalg.eigvalsh(published / np.outer(unit, unit))[0] > 0 else plain
