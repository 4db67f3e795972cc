"""A pooled Table 1."""

import itertools
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimp.analysis.joint_tests import d1, pooled_chi_square
from bayesimp.analysis.result_frame import ResultFrame
from bayesimp.analysis.scalars import quantiles
from bayesimp.analysis.survey import Survey
from bayesimp.analysis.units import Scale
from bayesimp.errors import InputError
from bayesimp.spec.specification import read_positions
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Kind

_MOST_LEVELS, _FEW_VALUES, _SKEWED, _OVERALL = 30, 4, 1.0, "Overall"


class _Rows(NamedTuple):
    """Of one column in one table."""

    y: np.ndarray  # (rows, 1) a number, or (rows, levels) indicators
    weight: np.ndarray
    groups: np.ndarray  # (groups, rows), and False where the column has no value


def table_one(
    survey: Survey, variables: Variables, columns: Any, by: Any, medians: Any
) -> pd.DataFrame:
    data, table = survey.data, survey.data.table
    groups = {name: test for name, test in data.subgroups(by).items() if test}
    weights = np.nan_to_num([survey.weight(i) for i in range(data.m)])
    members = np.array(
        [
            [
                weight > 0,
                *((weight > 0) & (test.quietly(data.lookup(i)) == 1) for test in groups.values()),
            ]
            for i, weight in enumerate(weights)
        ]
    )
    present = members.sum(axis=(0, 2)) > 0
    if not present[0]:
        raise InputError("where leaves no row. Check the condition.")
    members, names = members[:, present], np.array([_OVERALL, *groups])[present].tolist()
    lines = {("n", ""): [_count(size) for size in members.sum(axis=2).mean(axis=0)]}
    extras = {}
    skewed = None if medians is None else read_positions(table, medians, "medians")
    for position in _described(survey, variables, columns, by):
        column, levels = table.column(position), data.levels(position, members[:, 0])
        counted = column.categorical or len(levels) <= (
            _FEW_VALUES if position not in (skewed or ()) else 2
        )
        if counted and len(levels) > _MOST_LEVELS:
            raise InputError(
                f"{column.label!r} has {len(levels):,} levels, too many for a table. Merge some."
            )
        values = np.array([data.lookup(i)(position) for i in range(data.m)])
        tables = [
            _Rows(
                1.0 * (y[:, None] == list(levels))
                if counted
                else np.nan_to_num(column.origin + column.unit * y)[:, None],
                weight,
                inside & ~np.isnan(y),
            )
            for y, weight, inside in zip(values, weights, members, strict=True)
        ]
        scale = Scale.of(table, position)
        ranked = not counted and (
            scale.dated or (position in skewed if skewed is not None else _is_skewed(tables[0]))
        )
        own = _counts(tables, levels.values()) if counted else _summaries(tables, ranked, scale)
        lines |= {(str(column.label), level): cells for level, cells in own.items()}
        shown = members[:, 0] & ~np.isnan(values)
        extra = {"imputed": f"{(shown & column.missing).sum() / max(shown.sum(), 1):.1%}"}
        if len(names) > 2 and all(rows.groups.sum(axis=1).min() > 1 for rows in tables):
            smd = np.mean([_standardised_difference(rows, counted) for rows in tables])
            extra |= {"smd": round(smd, 3), "p_value": _p_value(survey, tables, counted, ranked)}  # type: ignore[dict-item]
        extras[str(column.label), next(iter(own), "")] = extra
    index = pd.MultiIndex.from_tuples(lines, names=["variable", "level"])
    frame = pd.DataFrame(list(lines.values()), index, names)
    rest = pd.DataFrame([extras.get(key, {}) for key in lines], index)
    return ResultFrame(frame.join(rest.fillna({"imputed": ""})))


def _described(survey: Survey, variables: Variables, columns: Any, by: Any) -> list[int]:
    table = survey.data.table
    if columns is not None:
        return list(dict.fromkeys(read_positions(table, columns, "columns")))
    shapes, design = variables.selection.shapes, {*survey.design, *read_positions(table, by, "by")}
    used = {*shapes, *variables.specification.derived, *variables.redundancy.positions} - design
    columns = {position: table.column(position) for position in sorted(used)}
    return [
        p
        for p, c in columns.items()
        if (c.kind is not Kind.INTERVAL or Scale.of(table, p).dated)
        and len(c.levels) <= _MOST_LEVELS
    ]


def _count(size: float) -> str:
    """A mean over the imputations need not be whole."""
    return f"{size:.1f}".removesuffix(".0")


def _moments(rows: _Rows, group: int) -> tuple[np.ndarray, np.ndarray]:
    y, weight = rows.y[rows.groups[group]], rows.weight[rows.groups[group]]
    if not len(y):
        return np.full(y.shape[1], np.nan), np.full((y.shape[1],) * 2, np.nan)
    mean = np.average(y, axis=0, weights=weight)
    return mean, ((y - mean).T * weight) @ (y - mean) / weight.sum() * len(y) / (
        len(y) - 1 or np.nan
    )


def _is_skewed(rows: _Rows) -> bool:
    y = rows.y[rows.groups[0], 0]
    return bool(abs(((y - y.mean()) ** 3).mean()) > _SKEWED * y.std() ** 3)


def _counts(tables: list[_Rows], levels: Iterable[object]) -> dict[str, list[str]]:
    """Counts of rows, beside weighted percentages."""
    groups = range(len(tables[0].groups))
    counts = np.mean([rows.groups @ rows.y for rows in tables], axis=0).T
    shares = np.mean([[_moments(rows, group)[0] for group in groups] for rows in tables], axis=0).T
    return {
        str(level): [
            "" if np.isnan(p) else f"{_count(n)} ({p:.1%})"
            for n, p in zip(count, share, strict=True)
        ]
        for level, count, share in zip(levels, counts, shares, strict=True)
    }


def _summaries(tables: list[_Rows], ranked: bool, scale: Scale) -> dict[str, list[str]]:
    def numbers(rows: _Rows, group: int) -> Any:
        if not (inside := rows.groups[group]).any():
            return np.full(2 + ranked, np.nan)
        if ranked:
            return quantiles(rows.y[inside, 0], rows.weight[inside], [0.5, 0.25, 0.75])
        mean, variance = _moments(rows, group)
        return mean[0], np.log(variance[0, 0] + 1e-300) / 2

    found = np.mean(
        [[numbers(rows, g) for g in range(len(rows.groups))] for rows in tables], axis=0
    )
    if not ranked:
        found[:, 1] = np.exp(found[:, 1])
    spread = (np.ptp(found[0]) if ranked else found[0, 1]) or 1.0
    places = int(np.clip(2 - np.floor(np.log10(np.nan_to_num(spread, nan=1.0))), 0, 8))
    form = "{} [{}, {}]" if ranked else "{} ({})"
    spelled = scale.spelled if scale.dated else f"{{:.{places}f}}".format
    cells = ["" if np.isnan(row[0]) else form.format(*map(spelled, row)) for row in found]
    return {"median [quartiles]" if ranked else "mean (SD)": cells}


def _standardised_difference(rows: _Rows, counted: bool) -> float:
    """Yang and Dalton's (2012), averaged over the pairs of groups."""
    moments = [_moments(rows, group) for group in range(1, len(rows.groups))]
    if counted:
        moments = [(p, np.diag(p) - np.outer(p, p)) for p, _ in moments]
    return float(
        np.mean(
            [
                np.sqrt(
                    abs(
                        (a - b) @ np.linalg.pinv((u + v) / 2, rcond=1e-10, hermitian=True) @ (a - b)
                    )
                )
                for (a, u), (b, v) in itertools.combinations(moments, 2)
            ]
        )
    )


def _p_value(survey: Survey, tables: list[_Rows], counted: bool, ranked: bool) -> float:
    """Pearson's χ² by D2; or by D1, the Wald test of a regression of the values on the groups."""
    if tables[0].y.shape[1] == counted:
        return np.nan
    if counted and not survey.design:
        observed = np.array([rows.groups[1:] @ rows.y for rows in tables])
        expected = (
            observed.sum(1)[:, None]
            * observed.sum(2)[..., None]
            / observed.sum((1, 2))[:, None, None]
        )
        statistics = ((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum(axis=(1, 2))
        return pooled_chi_square(
            statistics, (observed.shape[1] - 1) * (observed.shape[2] - 1)
        ).p_value
    estimates, covariances, df = [], [], np.inf
    for imputation, rows in enumerate(tables):
        inside, groups = rows.groups[1:].sum(axis=0) > 0, rows.groups[1:]
        y = _mid_ranks(rows, inside) if ranked else rows.y[:, counted:]
        shares = groups * rows.weight / (groups @ rows.weight)[:, None]
        errors, contrasts = (y - groups.T @ (shares @ y)) * inside[:, None], shares[1:] - shares[0]
        estimates.append((contrasts @ y).ravel())
        if survey.design:
            influence = (contrasts.T[:, :, None] * errors[:, None]).reshape(len(y), -1)
            covariances.append(survey.covariance(influence, imputation))
        else:
            covariances.append(
                contrasts @ contrasts.T * (errors**2).sum() / (inside.sum() - len(groups))
            )
        df = min(df, max(survey.df(imputation, inside) + 1 - len(groups), 1))
    with suppress(InputError):  # the covariance is singular, as beside an empty cell
        return d1(np.array(estimates), np.array(covariances), df).p_value
    return np.nan


def _mid_ranks(rows: _Rows, inside: np.ndarray) -> np.ndarray:
    which = np.unique(rows.y[:, 0], return_inverse=True)[1]
    sizes = np.bincount(which, rows.weight * inside)
    return ((np.cumsum(sizes) - sizes / 2) / sizes.sum())[which, None]
