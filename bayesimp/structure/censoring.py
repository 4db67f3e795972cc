"""Missing cells that are known to lie between two limits."""

from dataclasses import replace

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.files.censored import limit_names
from bayesimp.numerics.censored_normal import censored_regression
from bayesimp.numerics.subsamples import fixed_generator, some
from bayesimp.numerics.transforms import Transform, logarithm
from bayesimp.spec.specification import Specification
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.requests import needed_columns
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column
from bayesimp.table.table import Table

_FOR_THE_LOGARITHM = 4.0  # log odds; positive stand-ins leave both scales open to the pilot fit
_FEWEST_LIMITS = 2
_FEWEST_WHOLE = 5  # exact values; fewer measurements may all be whole by chance


def limit_columns(variables: Variables) -> set[int]:
    """Those that serve only as limits."""
    constraints, specification = variables.constraints, variables.specification
    read = {p for pair in constraints.intervals.values() for limit in pair for p in limit.columns}
    bounding = (b.columns for p in constraints.bounded for b in constraints.bounds(p))
    used = needed_columns(variables).union(specification.models, specification.derived, *bounding)
    for position in read & used:
        if variables.table.count_missing(position):
            raise InputError(
                f"{variables.table.labels[position]!r} is a limit, and is also to be imputed. A "
                "limit has to be known or open: give the interval a copy of the column."
            )
    return read - used


def limits_of(variables: Variables, position: int) -> np.ndarray:
    """(2, rows), infinite where a limit is open, and NaN in the rows that are not censored."""
    table = variables.table
    limits = np.array(
        [
            variables.evaluate(limit, lambda used: table.column(used).values)
            for limit in variables.constraints.intervals[position]
        ]
    )
    holes = variables.holes.get(position, table.column(position).missing_rows)
    censored = np.isin(np.arange(len(table)), holes) & np.isfinite(limits).any(axis=0)
    return np.where(censored, np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits), np.nan)


def with_stand_ins(variables: Variables, position: int, log: Log) -> Variables:
    """The planner sees a value within each interval, and the sweep then draws its own."""
    column, limits = variables.column(position), limits_of(variables, position)
    if (crossed := limits[0] > limits[1]).any():
        raise InputError(
            f"The interval of {column.label!r} is empty in {rows_named(crossed)}. Give the lower "
            "limit first."
        )
    if not (censored := ~np.isnan(limits[0])).any():
        return variables
    exact, limits = column.observed, limits[:, censored]
    # Without, only the ratio of the slopes to σ is known, as in a probit model.
    if len(np.unique(np.r_[exact, limits[np.isfinite(limits)]])) < _FEWEST_LIMITS:
        raise InputError(
            f"{column.label!r} has one limit and no other value, which can't give it a scale. "
            "Impute whether it is beyond the limit instead."
        )
    fits, least = [(*_marginal(exact, limits), Transform())], np.r_[exact, limits[1]].min()
    if least >= 0 and not (np.isfinite(limits[0]) & (limits[0] < 0)).any():
        shift = 1.0 * (least == 0)
        with np.errstate(divide="ignore"):
            value, drawn = _marginal(np.log(exact + shift), np.log(np.maximum(limits, 0) + shift))
        odds = _FOR_THE_LOGARITHM - np.log(exact + shift).sum()
        fits.append((value + odds, drawn, logarithm(least)))
    _, drawn, transform = max(fits, key=lambda fit: fit[0])
    # Without exact values, whole limits are likelier to be brackets, unless one of them is 0.
    numbers = exact if len(exact) >= _FEWEST_WHOLE else np.r_[exact, limits[np.isfinite(limits)]]
    counts = (len(exact) >= _FEWEST_WHOLE or least == 0) and not (numbers % 1).any()
    wholes = np.array([np.ceil(limits[0]), np.floor(limits[1])])
    counts = column.whole or (counts and (wholes[0] <= wholes[1]).all())
    values, drawn = column.values.copy(), np.clip(transform.inverse(np, drawn), *limits)
    values[censored] = np.clip(np.round(drawn), *wholes) if counts else drawn
    log.report(position, "censored", f"{censored.sum():,} cells are drawn within their limits")
    changed = variables.changed | {position: replace(column, values=values)}
    holes = {position: column.missing_rows} | variables.holes
    return replace(variables, changed=changed, holes=holes)


def without_stand_ins(variables: Variables, position: int) -> Column:
    """As the models see it, but with its censored cells missing."""
    column = variables.column(position)
    if position not in variables.constraints.intervals:
        return column
    return replace(
        column, values=np.where(variables.unknown(frozenset([position])), np.nan, column.values)
    )


def _marginal(exact: np.ndarray, limits: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood of one normal distribution, and draws from it within the limits."""
    from scipy.stats import truncnorm

    edges = np.c_[np.tile(exact, (2, 1)), limits]
    rows = some(edges.shape[1], 5000)
    fit = censored_regression(np.ones((len(rows), 1)), edges[:, rows], np.zeros(1))
    low, high = (limits - fit.coef[0]) / fit.sigma
    z = truncnorm.ppf(fixed_generator().random(len(low)), low, np.maximum(high, low + 1e-6))
    return fit.log_likelihood * edges.shape[1] / len(rows), fit.coef[0] + fit.sigma * z


def report_unused_limits(table: Table, specification: Specification, log: Log) -> None:
    """Such as the reader makes. Left alone, cells below a limit would mostly land above it."""
    for position, label in enumerate(table.labels):
        names, model = limit_names(str(label)), specification.model(position)
        if model.interval or model.bounds or position in specification.ignored:
            continue
        if all(name in table.labels for name in names):
            limited = np.any([~table.column(table.labels.index(n)).missing for n in names], axis=0)
            if limited.any() and table.column(position).missing[limited].all():
                detail = (
                    f"its missing cells are imputed without regard to {listing(names)}. If those "
                    f"are its limits, give models={{{label!r}: bi.Model(interval={names!r})}}"
                )
                log.report(position, "limits unused", detail, warn=True)
