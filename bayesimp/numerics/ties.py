"""Times that differ only by the rounding error of the arithmetic that gave them."""

import numpy as np

TOLERANCE = float(np.sqrt(np.finfo(float).eps))  # as in R's survival package


def with_ties_restored(times: np.ndarray) -> np.ndarray:
    """Each run of times that are this close, beside the usual time, takes its least. NaN stays."""
    known = np.isfinite(times)
    distinct, place = np.unique(times[known], return_inverse=True)
    if not len(distinct):
        return times
    begins = np.r_[True, np.diff(distinct) > TOLERANCE * np.abs(distinct).mean()]
    restored = times.astype(float)
    restored[known] = distinct[begins][begins.cumsum() - 1][place]
    return restored
