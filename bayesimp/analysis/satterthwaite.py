"""Satterthwaite's degrees of freedom in a linear mixed model, from the REML information.

A group's rows have the covariance V = Z G Z′ + σ² I. It is linear in θ, which holds G's distinct
entries and then σ², so V = Σ θⱼ Vⱼ.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np


class Group(NamedTuple):
    y: np.ndarray
    x: np.ndarray  # (rows, fixed effects)
    z: np.ndarray  # (rows, random effects)
    cells: list[tuple[np.ndarray, np.ndarray]]  # where each θ but σ² lies in G's lower half


class Solution(NamedTuple):
    """What follows from a given θ."""

    fixed: np.ndarray  # by generalised least squares
    fixed_covariance: np.ndarray  # C = (X′V⁻¹X)⁻¹
    theta_covariance: np.ndarray
    df: np.ndarray  # of each fixed effect


def satterthwaite(groups: Iterable[Group], theta: np.ndarray, free: np.ndarray) -> Solution | None:
    """None if θ is not identified. Its entries that are not `free` are taken as known."""
    moment, weighted, once, twice, traces = reduce(
        lambda totals, parts: list(map(np.add, totals, parts)),
        (_sums(group, theta) for group in groups),
    )
    c = np.linalg.inv(weighted)
    # ½ tr(P Vⱼ P Vₖ), where P = V⁻¹ − V⁻¹X C X′V⁻¹.
    projected = c @ once
    information = traces / 2 - np.einsum("ab,jkba->jk", c, twice)
    information += np.einsum("jab,kba->jk", projected, projected) / 2
    # Judged against the information with known fixed effects, so that units don't matter.
    kept = np.ix_(free, free)
    units = np.sqrt(np.outer(np.diag(traces), np.diag(traces)))[kept]
    if not units.all() or np.linalg.eigvalsh(information[kept] / units)[0] < 1e-10:
        return None
    covariance = np.zeros_like(information)
    covariance[kept] = np.linalg.inv(information[kept] / units) / units
    gradient = np.einsum("jab,ba->ja", projected, c)  # of C's diagonal in θ
    df = 2 * np.diag(c) ** 2 / np.einsum("ja,jk,ka->a", gradient, covariance, gradient)
    return Solution(c @ moment, c, covariance, df)


def _sums(group: Group, theta: np.ndarray) -> list[np.ndarray]:
    """X′Wy, X′WX, X′WVⱼWX, X′WVⱼWVₖWX and tr(WVⱼWVₖ), where W = V⁻¹."""
    # Rotated, a large group has a few rows that hold Z, X and y, and the rest are pure noise.
    rotated = np.linalg.qr(np.hstack([group.z, group.x, group.y[:, None]]), mode="r")
    z, x, y = np.hsplit(rotated, [group.z.shape[1], -1])
    halves = [z[:, rows] @ z[:, columns].T for rows, columns in group.cells]
    on_diagonal = [np.array_equal(*cell) for cell in group.cells]
    slopes = [v if alone else v + v.T for v, alone in zip(halves, on_diagonal, strict=True)]
    v = np.array([*slopes, np.eye(len(rotated))])
    w = np.linalg.inv(np.tensordot(theta, v, 1))
    wx, wv = w @ x, w @ v
    traces = np.einsum("jab,kba->jk", wv, wv)
    traces[-1, -1] += (len(group.x) - len(rotated)) / theta[-1] ** 2
    vwx = v @ wx
    return [wx.T @ y[:, 0], x.T @ wx, wx.T @ vwx, vwx.mT[:, None] @ (w @ vwx)[None], traces]
