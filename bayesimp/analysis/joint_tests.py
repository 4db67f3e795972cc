"""Tests of several terms at once, across imputations."""

from typing import NamedTuple

import numpy as np

from bayesimp.analysis.display import p_phrase
from bayesimp.errors import InputError


class JointTest(NamedTuple):
    """An F test. `riv` is the relative increase in variance that the missing cells cause."""

    method: str
    statistic: float
    df1: int
    df2: float
    p_value: float
    riv: float

    def __repr__(self) -> str:
        return (
            f"{self.method}: F({self.df1}, {self.df2:.4g}) = {self.statistic:.4g}, "
            f"{p_phrase(self.p_value)}, riv = {self.riv:.3g}"
        )


def _f_test(method: str, statistic: float, k: int, df: float, riv: float) -> JointTest:
    from scipy.special import chdtrc, fdtrc

    statistic = max(float(statistic), 0.0)
    p_value = fdtrc(k, df, statistic) if df < 1e10 else chdtrc(k, k * statistic)
    return JointTest(method, statistic, k, float(df), float(p_value), float(riv))


def _solve(covariance: np.ndarray, right: np.ndarray) -> np.ndarray:
    """On the scale of correlations, so that units don't decide what is singular."""
    unit = np.sqrt(np.diag(covariance))
    if not unit.all() or np.linalg.eigvalsh(covariance / np.outer(unit, unit))[0] < 1e-12:
        raise InputError(
            "The covariance of these terms is singular, as when there are fewer clusters than "
            "terms. Test fewer terms."
        )
    return (np.linalg.solve(covariance / np.outer(unit, unit), (right.T / unit).T).T / unit).T


def d1(estimates: np.ndarray, covariances: np.ndarray, df_complete: float) -> JointTest:
    """The Wald test of Li, Raghunathan and Rubin (1991)."""
    m, k = estimates.shape
    mean, within = estimates.mean(axis=0), covariances.mean(axis=0)
    between = np.atleast_2d(np.cov(estimates - estimates[0], rowvar=False))
    riv = max((1 + 1 / m) * np.trace(_solve(within, between)) / k, 0.0)
    statistic = mean @ _solve(within, mean) / (k * (1 + riv))
    return _f_test("D1", statistic, k, _small_sample_df(riv, k, m, df_complete), riv)


def d2(estimates: np.ndarray, covariances: np.ndarray) -> JointTest:
    """Li, Meng, Raghunathan and Rubin (1991), on each imputation's Wald χ²."""
    wald = [q @ _solve(u, q) for q, u in zip(estimates, covariances, strict=True)]
    return pooled_chi_square(np.array(wald), estimates.shape[1])


def pooled_chi_square(wald: np.ndarray, k: int) -> JointTest:
    m = len(wald)
    riv = (1 + 1 / m) * np.var(np.sqrt(wald) - np.sqrt(wald[0]), ddof=1)
    statistic = (wald.mean() / k - (m + 1) / (m - 1) * riv) / (1 + riv)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 0 else np.inf
    return _f_test("D2", statistic, k, df, riv)


def d3(own: np.ndarray, pooled: np.ndarray, k: int) -> JointTest:
    """Meng and Rubin (1992), from each table's likelihood ratio at its own and at pooled fits."""
    m = len(own)
    riv = max((m + 1) / (k * (m - 1)) * (own - pooled).mean(), 0.0)
    return _f_test("D3", pooled.mean() / (k * (1 + riv)), k, _large_sample_df(riv, k, m), riv)


def _large_sample_df(riv: float, k: int, m: int) -> float:
    t = k * (m - 1)
    if riv < 1e-100:
        return np.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def _small_sample_df(riv: float, k: int, m: int, complete: float) -> float:
    """Reiter's (2007), and where his series is undefined, Barnard and Rubin's combination."""
    large, t = _large_sample_df(riv, k, m), k * (m - 1)
    if np.isinf(complete):
        return large
    observed = complete * (complete + 1) / (complete + 3)
    a = riv * t / max(t - 2, 1)
    two, four = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if t <= 4 or four <= 0:
        return 1 / (1 / large + (1 + riv) / observed)
    series = (
        two / ((1 + a) ** 2 * four)
        + 8 * two / ((1 + a) * four**2)
        + 4 / ((1 + a) * four)
        + 4 / (four * two)
        + 16 * two / four**3
        + 8 / four**2
    )
    return 4 + 1 / (1 / four + a**2 * series / (t - 4))
