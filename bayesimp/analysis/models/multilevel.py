"""Mixed models with one grouping: linear by REML, and logistic by Laplace's approximation.

As in Bates, Mächler, Bolker and Walker (2015), a cluster's effects are Λu with u standard normal,
and Λ is lower triangular. The parameters are the fixed effects, the lower triangle of the effects'
covariance row by row, and a linear model's residual variance.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit

from bayesimp.analysis.degrees import containment_df
from bayesimp.analysis.models.maximising import TableFit, orthonormal
from bayesimp.analysis.satterthwaite import Group, satterthwaite
from bayesimp.errors import InputError

_STEP = 1e-5  # of central differences


class _Clusters:
    def __init__(self, x: np.ndarray, z: np.ndarray, cluster: np.ndarray) -> None:
        (self.x, self.x_back), (self.z, self.z_back) = orthonormal(x), orthonormal(z)
        self.of_row, self.count, self.lower = (
            cluster,
            cluster.max() + 1,
            np.tril_indices(z.shape[1]),
        )
        self._members = sparse.csr_array((np.ones(len(x)), (cluster, np.arange(len(x)))))
        if self.count < 2 or self.count * z.shape[1] >= len(x):
            raise InputError(
                f"{len(x):,} rows in {self.count:,} clusters can't tell {z.shape[1]} random "
                "effects each from the errors. Use fewer effects, or check the cluster's column."
            )

    def sums(self, values: np.ndarray) -> np.ndarray:
        return (self._members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def root(self, theta: np.ndarray) -> np.ndarray:
        root = np.zeros((self.z.shape[1],) * 2)
        root[self.lower] = theta
        return root

    def covariance(self, theta: np.ndarray) -> np.ndarray:
        """Of the effects as the user wrote them."""
        root = self.z_back @ self.root(theta)
        return (root @ root.T)[self.lower]

    @property
    def start(self) -> np.ndarray:
        return 0.7 * np.eye(self.z.shape[1])[self.lower]


def fit_linear_mixed(x: np.ndarray, y: np.ndarray, z: np.ndarray, cluster: np.ndarray) -> TableFit:
    """With Satterthwaite's degrees of freedom."""
    found, residual_df = _Clusters(x, z, cluster), len(y) - x.shape[1]
    both = np.c_[found.x, y - found.x @ (y @ found.x) / len(y)]
    zz, zx = (found.sums(found.z[:, :, None] * other[:, None]) for other in (found.z, both))
    gram = both.T @ both

    def profile(theta: np.ndarray) -> tuple[float, float]:
        root = found.root(theta)
        factor = np.linalg.cholesky(root.T @ zz @ root + np.eye(len(root)))
        white = np.linalg.solve(factor, root.T @ zx).reshape(-1, len(gram))
        *fixed, rest = np.diag(np.linalg.cholesky(gram - white.T @ white))
        volume = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum() + np.log(fixed).sum()
        return 2 * volume + 2 * residual_df * np.log(rest), rest**2 / residual_df

    try:
        best = minimize(
            lambda theta: profile(theta)[0], found.start, jac="3-point", options={"gtol": 1e-6}
        )
    except np.linalg.LinAlgError:
        raise InputError("The mixed model fits the response exactly. Use fewer terms.") from None
    variance = profile(best.x)[1]
    theta = np.r_[found.covariance(best.x) * variance, variance]
    cells = [
        (np.array([row]), np.array([column])) for row, column in zip(*found.lower, strict=True)
    ]
    members = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    groups = (Group(y[r], x[r], z[r], cells) for r in members)
    df = np.full(len(cells), found.count - 1)
    return with_satterthwaite(groups, theta, df, residual_df, best.jac)


def with_satterthwaite(
    groups: Iterable[Group],
    theta: np.ndarray,
    theta_df: np.ndarray,
    residual_df: int,
    gradient: np.ndarray,
) -> TableFit:
    """The fit at REML's variances `theta`, where its criterion has this `gradient`."""
    if (solved := satterthwaite(groups, theta, np.ones(len(theta), bool))) is None:
        raise InputError(
            "The rows can't tell the variances from each other, or from the fixed effects. Use "
            "fewer random effects."
        )
    df = np.r_[solved.df, theta_df, 2 * theta[-1] ** 2 / solved.theta_covariance[-1, -1]]
    return TableFit(
        np.r_[solved.fixed, theta],
        block_diag(solved.fixed_covariance, solved.theta_covariance),
        None,
        bool(np.abs(gradient).max() < 0.05),
        np.clip(df, 1, residual_df),
    )


def fit_logistic_mixed(
    x: np.ndarray, y: np.ndarray, offset: np.ndarray, z: np.ndarray, cluster: np.ndarray
) -> TableFit:
    found, width = _Clusters(x, z, cluster), x.shape[1]
    loss = partial(_laplace, found, y, offset, np.zeros((found.count, z.shape[1])))
    best = minimize(loss, np.r_[np.zeros(width), found.start], jac=True, options={"gtol": 1e-6})
    steps = _STEP * np.eye(len(best.x))
    hessian = np.array([loss(best.x + step)[1] - loss(best.x - step)[1] for step in steps]) / (
        2 * _STEP
    )
    inverse, theta = np.linalg.pinv(hessian + hessian.T, hermitian=True) * 2, best.x[width:]
    slopes = [
        found.covariance(theta + s) - found.covariance(theta - s) for s in steps[width:, width:]
    ]
    back = block_diag(found.x_back, np.transpose(slopes) / (2 * _STEP))
    designs = [sparse.csr_array((column, (np.arange(len(y)), cluster))) for column in z.T]
    df = np.r_[containment_df(x, designs, len(y) - width), np.full(len(theta), found.count - 1)]
    converged = bool(np.abs(best.jac).max() < 1e-3 and np.diag(inverse)[:width].max() < 1e3)
    return TableFit(
        np.r_[found.x_back @ best.x[:width], found.covariance(theta)],
        back @ inverse @ back.T,
        None,
        converged,
        df,
    )


def _laplace(
    found: _Clusters, y: np.ndarray, offset: np.ndarray, u: np.ndarray, theta: np.ndarray
) -> tuple[float, np.ndarray]:
    """The negative log-likelihood and its gradient. `u` starts the search for the modes, and keeps
    them.
    """
    width, own = found.x.shape[1], found.of_row
    fixed, z = found.x @ theta[:width] + offset, found.z @ found.root(theta[width:])
    for _ in range(100):
        eta = fixed + (z * u[own]).sum(axis=1)
        chance = expit(eta)
        weight = chance * (1 - chance)
        inverse = np.linalg.inv(
            found.sums((z * weight[:, None])[:, :, None] * z[:, None]) + np.eye(z.shape[1])
        )
        move = np.einsum("gij,gj->gi", inverse, found.sums(z * (y - chance)[:, None]) - u)
        if np.abs(move).max() < 1e-10:
            break
        reach = np.sqrt(found.sums((z * move[own]).sum(axis=1) ** 2) / np.bincount(own))
        u += move / np.maximum(reach, 1.0)[:, None]
    value = (
        y @ eta
        - np.logaddexp(0, eta).sum()
        - (u**2).sum() / 2
        + np.linalg.slogdet(inverse)[1].sum() / 2
    )
    # The determinant depends on the parameters directly, and through the modes.
    solved = np.einsum("nij,nj->ni", inverse[own], z)
    through_weight = -weight * (1 - 2 * chance) * (solved * z).sum(axis=1) / 2
    through_mode = found.sums(solved * through_weight[:, None])[own]
    slope = y - chance + through_weight - weight * (z * through_mode).sum(axis=1)
    by_root = (
        slope[:, None] * u[own] + (y - chance)[:, None] * through_mode - weight[:, None] * solved
    )
    return -value, -np.r_[slope @ found.x, (found.z.T @ by_root)[found.lower]]
