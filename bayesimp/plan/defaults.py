"""The rule that chooses a column's model from its dtype and values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesimp.numerics.scales import LOGIT, POWER, Curve
from bayesimp.plan.choice import Choice
from bayesimp.plan.continuous import possible_curves, try_normal
from bayesimp.plan.counts import try_counts
from bayesimp.plan.ordering import follows_order
from bayesimp.plan.probe import Probe
from bayesimp.plan.shape import Shape
from bayesimp.table.column import Column, Kind

ProbeWithout = Callable[[float | None], Probe]  # leaves out the rows at a spike

_MOST_ORDERED_LEVELS = 30
_LARGEST_COUNT = 100_000
_COUNTS = "counts; any overdispersion is learned"


def default_choice(column: Column, shape: Shape, probe: ProbeWithout) -> Choice:
    levels = shape.distinct
    if levels == 2 and (column.categorical or shape.few_points):
        return Choice("logistic", "two values")
    if column.kind is Kind.NOMINAL:
        return Choice("softmax", f"{levels} unordered categories")
    if column.kind is Kind.ORDERED:
        return _ordered(probe(None), f"{levels} ordered categories", levels)
    if shape.few_points:
        if _open_ended(shape) and try_counts(probe(None)).flaw is None:
            return _counts(shape)
        return _ordered(probe(None), f"a scale of {levels} points", levels)
    if shape.spike is not None:
        return two_part(shape, shape.spike, probe)
    if shape.countable and shape.most <= _LARGEST_COUNT and not shape.coarse:
        return _whole_numbers(shape, probe)
    return continuous(shape, probe(None))


def classical_choice(column: Column, shape: Shape, for_counts: str | None) -> Choice:
    """The papers' rule: one model for each type, with no trial of how well it fits."""
    levels = shape.distinct
    if levels == 2 and (column.categorical or shape.few_points):
        return Choice("logistic", "two values", plain=True)
    if column.kind is Kind.NOMINAL:
        return Choice("softmax", f"{levels} unordered categories", plain=True)
    small_counts = (
        shape.countable
        and shape.least == 0
        and np.cumsum(shape.counts)[shape.values <= 20][-1] > shape.size / 2
    )
    if (
        for_counts
        and small_counts
        and not column.categorical
        and (_open_ended(shape) or not shape.few_points)
    ):
        return replace(_counts(shape), family=for_counts, reason="counts", plain=True)
    if column.categorical or shape.few_points:
        return Choice("ordinal", f"{levels} ordered values", plain=True)
    spike = shape.spike
    lower, upper = _possible_range(shape if spike is None else shape.without(spike), Curve())
    family, reason = (
        ("gaussian", "continuous") if spike is None else ("two_part", "semi-continuous")
    )
    return Choice(
        family, reason, lower=lower, upper=upper, whole=shape.whole, spike=spike, plain=True
    )


def _ordered(probe: Probe, what: str, levels: int) -> Choice:
    if levels > _MOST_ORDERED_LEVELS or follows_order(probe):
        return Choice("ordinal", what)
    return Choice("softmax", f"{what}, whose order the predictors do not follow")


def _open_ended(shape: Shape) -> bool:
    """Small counts thin out towards their largest value, where a rating scale just stops."""
    thin_top = shape.counts[-1] <= max(2, 0.01 * shape.size) and shape.size >= 50
    return shape.countable and shape.least == 0 and 5 <= shape.most <= 30 and bool(thin_top)


def _counts(shape: Shape) -> Choice:
    # A column that is never 0 may well go under a logarithm.
    lower = float(shape.least > 0)
    return Choice("negative_binomial", _COUNTS, lower=lower, upper=20 * shape.most, whole=True)


def _whole_numbers(shape: Shape, probe: ProbeWithout) -> Choice:
    rows = probe(None)
    counts = try_counts(rows)
    if shape.least == 0 and counts.excess_zeros:
        return two_part(shape, 0.0, probe)
    if counts.flaw is None:
        normal = try_normal(rows, shape, possible_curves(shape))
        better = (counts.log_likelihood - normal.log_likelihood) * len(rows) > 2
        if shape.least == 0 or normal.flaw is not None or better:
            return _counts(shape)
    return continuous(shape, rows)


def two_part(
    shape: Shape, spike: float, probe: ProbeWithout, curves: list[Curve] | None = None
) -> Choice:
    share = shape.counts[shape.values == spike].sum() / shape.size
    rest = continuous(shape.without(spike), probe(spike), curves)
    reason = f"{share:.0%} of the values are {spike:g}; for the rest, {rest.reason}"
    return replace(rest, family="two_part", reason=reason, spike=spike)


def continuous(shape: Shape, probe: Probe, curves: list[Curve] | None = None) -> Choice:
    trial = try_normal(probe, shape, curves or possible_curves(shape))
    lower, upper = _possible_range(shape, trial.curve)
    draw, reason = trial.draw, trial.reason
    if shape.coarse:
        draw, reason = "pmm", f"only {shape.distinct} values occur"
    return Choice(
        "gaussian",
        reason,
        draw=draw,
        curve=trial.curve,
        lower=lower,
        upper=upper,
        whole=shape.whole,
    )


def _possible_range(shape: Shape, curve: Curve) -> tuple[float, float]:
    """The column's sign, and a far fence against the explosions that a logarithm allows."""
    bent = curve.bend(np, shape.values)
    reach = shape.moments(bent)[1] * (10 if curve.straight else 3)
    lower, upper = curve.unbend(np, np.array([bent[0] - reach, bent[-1] + reach])).tolist()
    if curve.form == POWER and curve.power < 0:
        upper = min(upper, 10 * shape.most)
    elif curve.form == POWER and not curve.straight and curve.power > 0:
        lower = 0.0
    if curve.form == LOGIT:
        return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)
    if shape.non_negative:
        lower = max(lower, 1.0 if shape.whole and shape.least > 0 else 0.0)
    if shape.has_zero and shape.most <= 0:
        upper = min(upper, -1.0 if shape.whole and shape.most < 0 else 0.0)
    if shape.non_negative and 0.5 < shape.most <= 1:
        upper = min(upper, 1.0)
    return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)
