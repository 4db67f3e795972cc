"""A column's default model: the likelihood that predicts best, and donors if even that misfits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesimp.families.softmax import MOST_JOINT_LEVELS
from bayesimp.numerics.transforms import Transform, logarithm, transform_name
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.fences import possible_range
from bayesimp.plan.pilot.column_pilot import Pilot
from bayesimp.plan.pilot.marginal_likelihood import WORTH_A_ROW
from bayesimp.plan.pilot.pilot_fit import PilotFit
from bayesimp.structure.shape import Shape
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
    """The papers' rule: one model for each type, with no test of how well it fits."""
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
    lower, upper = possible_range(shape if spike is None else shape.without(spike), Transform())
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
    shape: Shape, spike: float, pilot: Pilot, transforms: list[Transform] | None = None
) -> Candidate:
    score, rest = continuous(shape.without(spike), pilot, transforms, spike)
    reason = f"{shape.share(spike):.0%} of the values are {spike:g}; for the rest, {rest.reason}"
    choice = replace(rest, family="two_part", reason=reason, spike=spike)
    return Candidate(score + pilot.fit("logistic", spike=spike).score, choice)


def continuous(
    shape: Shape,
    pilot: Pilot,
    transforms: list[Transform] | None = None,
    spike: float | None = None,
) -> Candidate:
    """The best of the `transforms`; by default, of the usual powers that the column allows."""

    def score(fit: PilotFit) -> float:
        if transforms is not None or fit.transform.is_identity:
            return fit.score
        return (
            fit.score
            - _AGAINST_POWER[fit.transform.power]
            - 4 * WORTH_A_ROW * len(fit.candidates.y)
        )

    powers = [p for p in _AGAINST_POWER if p == 1 or (shape.non_negative and p + shape.least > 0)]
    powers = pilot.powers_among(powers, spike) if transforms is None else powers
    options = transforms or list(map(Transform, powers))
    first = max(
        (pilot.fit("gaussian", transform, spike, linear=True) for transform in options), key=score
    )
    fit = pilot.fit("gaussian", first.transform, spike)
    if fit.terms:  # a transform may have been standing in for a curve
        other = max((pilot.rescaled(fit, transform) for transform in options), key=score)
        fit = max(fit, pilot.fit("gaussian", other.transform, spike), key=score)
    scale = "" if fit.transform.is_identity else f" on the {transform_name(fit.transform)} scale"
    flaw = fit.flaw and f"{fit.flaw}{scale}"
    if shape.coarse:
        flaw = f"only {shape.distinct} values occur"
    elif shape.spike is not None and spike is None:
        flaw = f"{shape.share(shape.spike):.0%} of the values are {shape.spike:g}"
    elif _heaped_at_an_end(shape):
        flaw = flaw or f"the values pile up at an end{scale}"
    open_ended = not _heaped_at_an_end(shape)
    extrapolates = fit.extrapolates and open_ended
    reach = fit.reach if extrapolates else None if transforms is None else 0.0
    lower, upper = possible_range(shape, fit.transform, reach)
    beyond = "; recipients lie beyond the donors" * (extrapolates and not shape.coarse)
    if pilot.follows_series:  # it has no donors' values to keep it within an instrument's limits
        heaped, beyond = _heaped(shape), ""
        lower, upper = (shape.least if heaped[0] else lower), (shape.most if heaped[1] else upper)
    choice = Choice(
        "gaussian",
        f"{flaw}{beyond}" if flaw else f"normal errors fit{scale}",
        draw="local_pmm" if flaw else "predictive",
        transform=fit.transform,
        lower=lower,
        upper=upper,
        whole=shape.whole,
        # Where predictions are loose, the nearest donors are always near enough.
        observed_only=shape.coarse or not (extrapolates or fit.unexplained < _LOOSE),
        # A tight relation to other imputations would only pass on their extrapolations.
        extrapolates=extrapolates
        or (open_ended and fit.unexplained < _TIGHT and fit.rests_on_observed_cells),
    )
    return Candidate(fit.score, choice)


def _heaped_at_an_end(shape: Shape) -> bool:
    """The range is then a limit of the instrument."""
    return bool(_heaped(shape).any())


def _heaped(shape: Shape) -> np.ndarray:
    """At the least value, and at the greatest."""
    return shape.counts[[0, -1]] >= max(5, 0.02 * shape.size)


def censored(shape: Shape, pilot: Pilot, transforms: list[Transform] | None) -> Choice:
    """A normal model, since beyond a limit there are no donors."""
    options = transforms or [Transform(), logarithm(shape.least)][: 1 + shape.non_negative]
    fits = (pilot.fit("gaussian", transform, linear=True) for transform in options)
    transform = max(fits, key=lambda fit: fit.score).transform
    lower, upper = possible_range(replace(shape, has_zero=not transform.is_identity), transform)
    reason = f"censored; normal errors on the {transform_name(transform)} scale"
    return Choice(
        "gaussian", reason, transform=transform, lower=lower, upper=upper, whole=shape.whole
    )
