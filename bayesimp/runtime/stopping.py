"""The rule by which chains count as agreeing.

It uses the R-hat of Vehtari et al. (2021), the number that ArviZ reports. It is computed here
because importing ArviZ takes longer than most runs.
"""

import numpy as np

FEWEST_SWEEPS = 6
USUAL_LIMIT = 1.1
_FALSE_ALARMS = 0.01
_PATIENCE, _HORIZON, _MARGIN = 30, 70, 3.0  # sweeps, sweeps, and a factor


def after_warm_up(traces: np.ndarray) -> np.ndarray:
    """The last two thirds of (chain, sweep, ...) traces, an even number of sweeps."""
    sweeps = traces.shape[1]
    return traces[:, sweeps - max(2 * sweeps // 3 // 2 * 2, min(sweeps, 2)) :]


def r_hat(kept: np.ndarray) -> np.ndarray:
    """The rank-normalised split R-hat of each quantity; NaN for one that never changes."""
    halves = np.concatenate(np.split(kept, 2, axis=1))
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_classic(_normal_scores(halves)), _classic(_normal_scores(folded)))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    import pandas as pd
    from scipy.special import ndtri

    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _classic(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[1]
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + between / within)


def limit(chains: int, kept_sweeps: int, quantities: int) -> float:
    """1.1, or more where so few draws of so many quantities would pass that by chance."""
    from scipy.special import fdtri

    halves, length = 2 * chains, kept_sweeps // 2
    ratio = fdtri(halves - 1, halves * (length - 1), 1 - _FALSE_ALARMS / (2 * quantities))
    return max(USUAL_LIMIT, float(np.sqrt((length - 1 + ratio) / length)))


def disagreeing(traces: np.ndarray) -> np.ndarray:
    """Which quantities of (chain, sweep, quantity) traces the chains disagree on."""
    kept = after_warm_up(traces)
    return (r_hat(kept) > limit(*kept.shape)) | np.isnan(kept).any(axis=(0, 1))


def settled(traces: np.ndarray) -> bool:
    """Whether a run may stop. Its first few draws are too noisy to be given the wider limit."""
    chains, sweeps, _ = traces.shape
    if sweeps < 15 or chains * sweeps < 100:
        return chains * sweeps >= 50 and not (r_hat(after_warm_up(traces)) > USUAL_LIMIT).any()
    return not disagreeing(traces).any()


def stuck(traces: np.ndarray) -> np.ndarray:
    """The quantities on which the chains would still disagree after many more sweeps.

    In chains that move, R-hat² − 1 falls at best as one over their length. A quantity is stuck if
    that would leave it well above the limit, both now and ten sweeps ago.
    """
    chains, sweeps, quantities = traces.shape
    if sweeps < _PATIENCE:
        return np.zeros(quantities, bool)
    later = after_warm_up(np.empty((1, sweeps + _HORIZON))).shape[1]
    allowed = _MARGIN * (limit(chains, later, quantities) ** 2 - 1)
    windows = after_warm_up(traces), after_warm_up(traces[:, :-10])
    return np.all([(r_hat(w) ** 2 - 1) * w.shape[1] / later > allowed for w in windows], axis=0)
