"""Convergence in one sentence."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.errors import listing
from bayesimp.files.wording import keyword
from bayesimp.runtime import stopping

_TOO_WIDE = 1.4  # a limit that lets this pass shows only that the run was short
_MOST_ADVISED = 1000  # sweeps; chains that would need more have hardly been seen to move


@dataclass(frozen=True)
class Verdict:
    """`converged` is None where the run was too short to tell."""

    converged: bool | None
    unsettled: tuple[Hashable, ...]  # the columns on which the chains disagree
    message: str

    def __str__(self) -> str:
        return self.message


DRAWN_DIRECTLY = Verdict(
    True, (), "Converged: no draw depends on a starting value, so one sweep is enough."
)


def judge(
    traces: Mapping[Hashable, np.ndarray],
    sweeps: int,
    holding: Callable[[Sequence[Hashable]], Sequence[Sequence[Hashable]]] = lambda labels: (),
) -> Verdict:
    """`holding` gives the sets of columns that hold the unsettled ones in place."""
    if not traces:
        return Verdict(True, (), "Nothing had to be sampled, so there is nothing to converge.")
    if sweeps < stopping.FEWEST_SWEEPS:
        return Verdict(
            None,
            (),
            f"Convergence can't be judged from fewer than {stopping.FEWEST_SWEEPS} sweeps.",
        )
    stacked = np.concatenate(list(traces.values()), axis=2)
    kept = stopping.after_warm_up(stacked)
    largest = np.nan_to_num(stopping.r_hat(kept), nan=1.0, posinf=np.inf).max()
    figures = f"largest R-hat {largest:.2f}, limit {stopping.limit(*kept.shape):.2f}"
    ends = np.cumsum([one.shape[2] for one in traces.values()])
    failed = [bad.any() for bad in np.split(stopping.disagreeing(stacked), ends[:-1])]
    unsettled = tuple(label for label, bad in zip(traces, failed, strict=True) if bad)
    if not unsettled and largest > _TOO_WIDE:
        return Verdict(None, (), f"Convergence can't be judged from so few draws ({figures}).")
    if not unsettled:
        return Verdict(True, (), f"Converged: the chains agree after {sweeps} sweeps ({figures}).")
    stuck = stopping.stuck(stacked).any()
    message = (
        f"Not converged: after {sweeps} sweeps the chains still disagree on "
        f"{listing(unsettled, most=50)} ({figures}){', and are stuck' * bool(stuck)}. "
    )
    # In chains that move, R-hat² − 1 falls as one over their length. Twice that leaves a margin.
    needed = 2 * sweeps * (largest**2 - 1) / (stopping.USUAL_LIMIT**2 - 1)
    helps = not stuck and np.isfinite(kept).all() and needed <= _MOST_ADVISED
    more = f"Ask for about {10 * round(needed / 10)} sweeps. " if helps else ""
    return Verdict(False, unsettled, message + more + _remedy(holding(unsettled)))


def _remedy(groups: Sequence[Sequence[Hashable]]) -> str:
    if not groups:
        return (
            "Where much of a column is missing, its imputations feed on themselves: give it fewer "
            f"predictors with a `formula`, or list it in {keyword('ignore')}."
        )
    named = "; ".join(listing(group, most=8) for group in groups[:5])
    return (
        "By nearly repeating one another, or being seldom observed together, these hold each other "
        f"in place: {named}. List one of each set in {keyword('ignore')}, or state its formula in "
        "`derived`."
    )
