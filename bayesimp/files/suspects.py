"""Values that look like a survey's codes for missing, though nothing declares them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesimp.errors import listing, warn
from bayesimp.files.codes import has_codes, is_numeric
from bayesimp.files.options import Options
from bayesimp.files.wording import code_option

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATED = [digit * (10**digits // 9) for digits in range(2, 8) for digit in (7, 8)]
_WITH_DECIMALS = [99.9, 99.99, 999.9, 999.99, 9999.9]
_LARGE = np.array([*_NINES, *_REPEATED, *_WITH_DECIMALS])
_USUAL = np.concatenate([_LARGE, -_LARGE, [-1, -7, -8, -9]])
# These are codes only beside a usual one, as in 95, 96, 98, 99 or 66, 77, 88.
_COMPANIONS = [
    *(10**digits - less for digits in range(2, 10) for less in (4, 5, 6)),
    *(digit * (10**digits // 9) for digits in range(2, 8) for digit in (5, 6)),
]
_SMALL_NEGATIVE = np.arange(-20, 0)
_AT_AN_END = np.concatenate([_USUAL, _SMALL_NEGATIVE, [7, 8, 9]])
_FEW = 3  # so many cells are more than chance
# SPSS counts from 14 October 1582, so a code such as 0, -9 or 999 lands beside that day.
_SPSS_ORIGIN = np.array(["1582-10-13", "1582-10-14"], "M8[D]")
_FAR_FUTURE = np.datetime64("7777-01-01")


def warn_of_suspects(columns: Mapping[str, pd.Series], options: Options) -> None:
    found: dict[str, list[str]] = {}
    for name, series in columns.items():
        if is_numeric(series):
            codes = pd.Series(_numbers(series.to_numpy(dtype=float, na_value=np.nan)), dtype=float)
            shown = [f"{code:.10g}" for code in codes]
        elif isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
            days = _dates(series.to_numpy().astype("M8[D]"))
            codes, shown = pd.Series(days.astype("M8[s]")), days.astype(str).tolist()
        else:
            continue
        for code, kept in zip(shown, has_codes(codes, options.kept_codes(name)), strict=True):
            if not kept:
                found.setdefault(code, []).append(name)
    for code, names in found.items():
        warn(
            f"{code} lies far from the other values of {listing(names)}, and may be a code for "
            f"missing. If so, say {code_option('na', names[0], code)}; if not, "
            f"{code_option('not_na', names[0], code)}."
        )


def _dates(days: np.ndarray) -> np.ndarray:
    odd = np.unique(days[np.isin(days, _SPSS_ORIGIN) | (days >= _FAR_FUTURE)])
    return odd if len(odd) <= 10 else odd[:0]


def _numbers(values: np.ndarray) -> list[float]:
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not np.isin(ends, _AT_AN_END).any():
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    codes = np.zeros(len(distinct), bool)
    # One kind of code can hide another, so each rule sees what the earlier ones have left.
    for rule in (_far_out, _negative_run, _far_out, _single_digits):
        if not codes.all():
            codes[~codes] = rule(distinct[~codes], counts[~codes])
    return distinct[codes].tolist()


def _far_out(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The usual codes, where they stand apart at one end of the column."""
    usual = np.isin(distinct, _USUAL)
    for candidates in (usual | np.isin(distinct, _COMPANIONS), usual):
        rest = distinct[~candidates]
        if len(rest) < 2:
            continue
        gap = (rest[-1] - rest[0]) / 2
        below = rest[0] - gap
        if rest[0] >= 0:
            # A negative value is out of place even where it is near, but -1, 0, 1 is a scale.
            below = -1 if rest[0] < 1 and rest[-1] < 10 else 0
        apart = candidates & ((distinct < below) | (distinct > rest[-1] + gap))
        apart |= _heaped_at_top(distinct, counts, candidates)
        if (apart & usual).any():
            return apart
    return np.zeros(len(distinct), bool)


def _heaped_at_top(distinct: np.ndarray, counts: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Many 99s above ages that run closely up to 85: near, but beyond a clear gap."""
    top = np.logical_and.accumulate(candidates[::-1])[::-1]
    tail = distinct[~top][-6:]
    if not top.any() or len(tail) < 6 or counts[top].sum() < 2 * _FEW:
        return np.zeros(len(distinct), bool)
    return top & (distinct[top][0] - tail[-1] >= max(5, _FEW * np.diff(tail).max()))


def _negative_run(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """-1, -2, -3 among amounts, unless they continue the other values, as temperatures do."""
    negative, none = distinct < 0, np.zeros(len(distinct), bool)
    run, rest, cells = distinct[negative], distinct[~negative], counts[negative].sum()
    if not len(run) or len(rest) < 2 or not np.isin(run, [*_SMALL_NEGATIVE, *_USUAL]).all():
        return none
    if rest[0] > 10 * -run[0] and (cells > 1 or counts.sum() >= 10):
        return negative
    if cells < _FEW or run[0] == -rest[-1]:  # -3 to 3 is a scale
        return none
    only_they_are_whole = counts[distinct % 1 != 0].sum() > counts[~negative].sum() / 2
    # A gap between two common values is no chance: -9, -8 and -1, or -1 and then 1.
    edge = slice(len(run) + 1)
    common = np.minimum(counts[edge][:-1], counts[edge][1:]) >= _FEW
    broken = (common & (np.diff(distinct[edge]) > np.diff(distinct).min())).any()
    # A real tail is thinner than its mirror image above zero, and does not start with a cliff.
    mirrored = counts[(distinct > 0) & (distinct <= -run[0])].sum()
    heaped = cells > mirrored + _FEW and counts[0] >= _FEW
    cliff = counts[len(run)] > _FEW * max(counts[len(run) - 1], _FEW)
    lopsided = rest[-1] >= max(10, _FEW * -run[0])
    return negative if only_they_are_whole or broken or (lopsided and (heaped or cliff)) else none


def _single_digits(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """7, 8 and 9 beside a short scale such as 1, 2, unless they are the thin tail of a count."""
    if counts.sum() >= 10 and distinct[0] <= 1 and np.isin(distinct, range(-1, 10)).all():
        for least in (6, 7, 8, 9):
            top = distinct >= least
            scale, codes = distinct[~top], distinct[top]
            if not len(codes) or (codes[0] == 6 and len(codes) < 3):
                continue
            gap, widest = codes[0] - scale[-1] - 1, np.diff(scale).max(initial=1) - 1
            # 1, 2, 4, 8 is a scale with gaps of its own, but 1, 5, 8, 9 is yes, no and two codes.
            regular = widest == 0 or (9 in codes and (8 in codes or gap > widest))
            last = counts[~top][-1]
            dies_away = scale[0] == 0 and len(scale) >= 5 and last < 0.02 * counts.sum()
            if regular and not dies_away and gap * min(last, counts[top].sum()) >= _FEW:
                return top
    return np.zeros(len(distinct), bool)
