"""A column's default model: the likelihood that predicts best, and donors if even that misfits."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesimp.families.softmax import MOST_JOINT_LEVELS
from bayesimp.numerics.scales import LOGIT, POWER, Curve
from bayesimp.plan.choice import Choice
from bayesimp.plan.evidence import WORTH_A_ROW
from bayesimp.plan.pilot import Pilot
from bayesimp.plan.pilot_fit import PilotFit
from bayesimp.plan.shape import Shape
from bayesimp.plan.transforms import transform_name
from bayesimp.table.column import Column, Kind

# Log prior odds against each power. The logarithm comes cheaper than the roots because it is what
# analysts expect, and what products of many causes follow.
_AGAINST_POWER = {1.0: 0.0, 0.0: 2.5, 1 / 2: 3.5, 1 / 3: 4.0}
_NEAR_ZERO, _LARGEST_COUNT = 10, 100_000
_LOOSE, _TIGHT = 0.5, 0.01  # shares of the variance that are left unexplained
# A spike needs this many rows, but a share within these limits. A rarer one is left to donors.
_HURDLE_ROWS, _HURDLE_SHARES = 15, (0.1, 0.25)


class Candidate(NamedTuple):
    score: float  # the expected log-likelihood on new rows, with the prior odds
    choice: Choice


def default_choice(column: Column, shape: Shape, pilot: Pilot) -> Choice:
    levels = shape.distinct
    if levels == 2 and (column.categorical or shape.few_points):
        return Choice("logistic", "two values")
    if column.kind is Kind.NOMINAL:
        return Choice("softmax", f"{levels} unordered categories")
    if column.kind is Kind.ORDERED:
        return _scale(pilot, f"{levels} ordered categories", levels).choice
    if shape.few_points:
        general = _scale(pilot, f"a scale of {levels} points", levels)
        counts = _open_ended(shape)
    else:
        general, counts = _measurement(shape, pilot), shape.countable and not shape.coarse
    # Far from 0, whole numbers gain nothing from a model for counts.
    if counts and shape.least <= _NEAR_ZERO and shape.most <= _LARGEST_COUNT:
        fit = pilot.fit("negative_binomial")
        # What is never 0 is more often a rounded measurement than a count.
        if fit.score + (-2 if shape.least > 0 else 2) > general.score and fit.flaw is None:
            # As for a transformed normal, no sample can vouch for the far tail.
            near = _counts(shape, 2 * shape.most - shape.least)
            return _counts(shape) if fit.beyond_donors else near
    return general.choice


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


def _scale(pilot: Pilot, what: str, levels: int) -> Candidate:
    fit = pilot.fit("ordinal")
    if levels <= MOST_JOINT_LEVELS and _order_is_arbitrary(pilot):
        reason = f"{what}, whose order the predictors do not follow"
        return Candidate(pilot.fit("softmax").score, Choice("softmax", reason))
    if fit.flaw is None:
        return Candidate(fit.score, Choice("ordinal", what))
    return Candidate(fit.score, Choice("ordinal", f"{what}; {fit.flaw}", draw="local_pmm"))


def _order_is_arbitrary(pilot: Pilot) -> bool:
    """True of numbers that are only codes.

    No real scale has exactly proportional odds, and donors make up for that. So the order is given
    up only where it loses a good part of all that the predictors have to tell.
    """
    ordered, unordered = (pilot.fit(family, linear=True) for family in ("ordinal", "softmax"))
    counts = np.unique(ordered.candidates.y, return_counts=True)[1]
    unpredicted = counts @ np.log(counts / counts.sum()) - (len(counts) - 1)
    lost = unordered.score - ordered.score
    return bool(lost > max(3 + 0.01 * counts.sum(), (unordered.score - unpredicted) / 3))


def _open_ended(shape: Shape) -> bool:
    """Small counts thin out towards their largest value, where a rating scale just stops."""
    thin_top = shape.counts[-1] <= max(2, 0.01 * shape.size) and shape.size >= 50
    return shape.countable and shape.least == 0 and 5 <= shape.most <= 30 and bool(thin_top)


def _counts(shape: Shape, upper: float | None = None) -> Choice:
    # A column that is never 0 may well go under a logarithm.
    lower, reason = float(shape.least > 0), "counts; any overdispersion is learned"
    return Choice(
        "negative_binomial", reason, lower=lower, upper=upper or 20 * shape.most, whole=True
    )


def hurdle(shape: Shape) -> float | None:
    """The value that is common enough for a model of its own."""
    spike = 0.0 if shape.spike is None and shape.countable else shape.spike
    share = 0.0 if spike is None else shape.share(spike)
    return spike if share >= np.clip(_HURDLE_ROWS / shape.size, *_HURDLE_SHARES) else None


def _measurement(shape: Shape, pilot: Pilot) -> Candidate:
    spike = hurdle(shape)
    return continuous(shape, pilot) if spike is None else two_part(shape, spike, pilot)


def two_part(
    shape: Shape, spike: float, pilot: Pilot, curves: list[Curve] | None = None
) -> Candidate:
    score, rest = continuous(shape.without(spike), pilot, curves, spike)
    reason = f"{shape.share(spike):.0%} of the values are {spike:g}; for the rest, {rest.reason}"
    choice = replace(rest, family="two_part", reason=reason, spike=spike)
    return Candidate(score + pilot.fit("logistic", spike=spike).score, choice)


def continuous(
    shape: Shape, pilot: Pilot, curves: list[Curve] | None = None, spike: float | None = None
) -> Candidate:
    """The best of the `curves`; by default, of the usual powers that the column allows."""

    def score(fit: PilotFit) -> float:
        if curves is not None or fit.curve.straight:
            return fit.score
        return fit.score - _AGAINST_POWER[fit.curve.power] - 4 * WORTH_A_ROW * len(fit.candidates.y)

    powers = [p for p in _AGAINST_POWER if p == 1 or (shape.non_negative and p + shape.least > 0)]
    options = curves or list(map(Curve, powers))
    first = max((pilot.fit("gaussian", curve, spike, linear=True) for curve in options), key=score)
    fit = pilot.fit("gaussian", first.curve, spike)
    if fit.terms:  # a transform may have been standing in for a curve
        other = max((pilot.rescaled(fit, curve) for curve in options), key=score)
        fit = max(fit, pilot.fit("gaussian", other.curve, spike), key=score)
    scale = "" if fit.curve.straight else f" on the {transform_name(fit.curve)} scale"
    flaw = fit.flaw and f"{fit.flaw}{scale}"
    if shape.coarse:
        flaw = f"only {shape.distinct} values occur"
    elif shape.spike is not None and spike is None:
        flaw = f"{shape.share(shape.spike):.0%} of the values are {shape.spike:g}"
    elif _heaped_at_an_end(shape):
        flaw = flaw or f"the values pile up at an end{scale}"
    open_ended = not _heaped_at_an_end(shape)
    extrapolates = fit.extrapolates and open_ended
    reach = fit.reach if extrapolates else None if curves is None else 0.0
    lower, upper = _possible_range(shape, fit.curve, reach)
    beyond = "; recipients lie beyond the donors" * (extrapolates and not shape.coarse)
    choice = Choice(
        "gaussian",
        f"{flaw}{beyond}" if flaw else f"normal errors fit{scale}",
        draw="local_pmm" if flaw else "predictive",
        curve=fit.curve,
        lower=lower,
        upper=upper,
        whole=shape.whole,
        # Where predictions are loose, the nearest donors are always near enough.
        observed_only=shape.coarse or not (extrapolates or fit.unexplained < _LOOSE),
        extrapolates=extrapolates or (open_ended and fit.unexplained < _TIGHT),
    )
    return Candidate(fit.score, choice)


def _heaped_at_an_end(shape: Shape) -> bool:
    """The range is then a limit of the instrument."""
    return bool(max(shape.counts[0], shape.counts[-1]) >= max(5, 0.02 * shape.size))


def with_room_to_shift(choice: Choice, shape: Shape) -> Choice:
    """The user's delta may take a number beyond what was observed."""
    if not choice.continuous:
        return replace(choice, upper=max(choice.upper, _counts(shape).upper))
    rest = shape if choice.spike is None else shape.without(choice.spike)
    upper = max(choice.upper, _possible_range(rest, choice.curve)[1])
    open_ended = not _heaped_at_an_end(rest)
    return replace(choice, upper=upper, observed_only=rest.coarse, extrapolates=open_ended)


def _possible_range(shape: Shape, curve: Curve, needed: float | None = 0.0) -> tuple[float, float]:
    """The column's sign, and a fence at least the width of its range away.

    `needed` is the room that predictions need, on the model's scale. None says that they need none.
    """
    bent, width = curve.bend(np, shape.values), shape.most - shape.least
    spread = shape.moments(bent)[1]
    reach = max(max(10 * spread, width) if curve.straight else 3 * spread, needed or 0.0)
    lower, upper = curve.unbend(np, np.array([bent[0] - reach, bent[-1] + reach])).tolist()
    if curve.form == POWER and not curve.straight:
        # Transformed back, a normal tail is far longer than any sample can vouch for. So the
        # distribution is truncated, unless the predictors put the recipients out there.
        upper = max(0.0 if needed is None else upper, shape.most + width)
        upper = min(upper, 10 * shape.most) if curve.power < 0 else upper
        lower = 0.0 if curve.power > 0 else lower
    if curve.form == LOGIT:
        return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)
    if shape.non_negative:
        lower = max(lower, 1.0 if shape.whole and shape.least > 0 else 0.0)
    if shape.has_zero and shape.most <= 0:
        upper = min(upper, -1.0 if shape.whole and shape.most < 0 else 0.0)
    if shape.non_negative and 0.5 < shape.most <= 1:
        upper = min(upper, 1.0)
    if shape.non_negative and needed is None and 95 < shape.most <= 100:  # likely a percentage
        upper = min(upper, 100.0)
    return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)
