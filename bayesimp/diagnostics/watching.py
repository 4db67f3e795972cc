"""Each column's traces, with what the rule of agreement makes of them."""

from typing import NamedTuple

import numpy as np

from bayesimp.runtime import stopping
from bayesimp.runtime.job import Result

WATCHED = ("mean", "spread", "σ")


class Watched(NamedTuple):
    """The last axis of each runs over `WATCHED`."""

    traces: np.ndarray  # (chains, sweeps, statistics)
    r_hat: np.ndarray  # NaN in a short run, and for a statistic that never changes
    disagrees: np.ndarray

    @property
    def worst(self) -> int:
        return int(np.nan_to_num(self.r_hat, nan=0.0).argmax())

    @property
    def urgency(self) -> tuple[bool, float]:
        return bool(self.disagrees.any()), float(np.nan_to_num(self.r_hat[self.worst]))


def watch(result: Result) -> dict[int, Watched]:
    """All columns at once, because the limit depends on how many quantities there are."""
    if not (traces := result.traces):
        return {}
    stacked = np.concatenate(
        [*traces.values(), *(draws.slopes for draws in result.analysis)], axis=2
    )
    r_hat, disagrees = np.full(stacked.shape[2], np.nan), np.zeros(stacked.shape[2], bool)
    if stacked.shape[1] >= stopping.FEWEST_SWEEPS:
        r_hat = stopping.r_hat(stopping.after_warm_up(stacked))
        disagrees = stopping.disagreeing(stacked)
    parts = traces.values(), *(a[: 3 * len(traces)].reshape(-1, 3) for a in (r_hat, disagrees))
    return dict(zip(traces, map(Watched, *parts), strict=True))
