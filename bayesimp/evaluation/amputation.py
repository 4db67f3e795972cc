"""Making cells missing on purpose (after Schouten, Lugtig and Vink, 2018)."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayesimp.errors import InputError, explaining_keywords, listing, require_choice
from bayesimp.evaluation.chances import SHAPES, calibrated, normal_scores, sample_rows, standardised
from bayesimp.evaluation.checking import read_seed, require_number, require_share
from bayesimp.evaluation.frames import in_listed_order, like, listed, positions, without_cells
from bayesimp.table.table import Table, as_table

MECHANISMS = ("MCAR", "MAR", "MNAR")
Weights = Mapping[Hashable, float]
# What mice calls our options.
_ELSEWHERE = {"prop": "share", "mech": "mechanism", "freq": "frequencies", "type": "shape"}


@explaining_keywords(_ELSEWHERE | {"bycases": "per"})
def ampute(
    data: Any,
    share: float | Mapping[Hashable, float] = 0.2,
    *,
    mechanism: str = "MCAR",
    columns: Iterable[Hashable] | None = None,
    patterns: Sequence[Iterable[Hashable]] | None = None,
    frequencies: Sequence[float] | None = None,
    weights: Weights | Sequence[Weights] | None = None,
    shape: str | Sequence[str] = "right",
    strength: float = 1.0,
    per: str = "cells",
    seed: int | np.random.Generator | None = None,
) -> Any:
    """A copy of the table, in its own type, with some of its observed cells made missing.

    Args:
        data: A pandas or Polars frame, an Arrow table or a 2-D array. It is never changed.
        share: How much to hide, or a share for each column that is to lose cells.
        mechanism: "MCAR", "MAR" or "MNAR".
        columns: Those that lose cells, each on its own. By default all do, except under MAR those
            in `weights`, or else the first.
        patterns: In place of `columns`, sets of columns that go missing together. Each row is a
            candidate for one of them.
        frequencies: How often each pattern occurs, relative to the others.
        weights: Of the columns in a row's score, or a list with such a mapping for each column or
            pattern. By default, 1 for those that stay (MAR) or for those that go (MNAR).
        shape: Which scores lose most: "right", "left", "mid" or "tail", or a list of those.
        strength: The change in log-odds for one standard deviation of the score.
        per: Whether `share` counts the observed "cells" of the columns that lose any, or "rows".
        seed: A number or a NumPy generator, which makes the result repeatable.

    Returns:
        The copy. NumPy integer and boolean columns of a pandas frame become nullable, and an
        integer array becomes one of floats.

    Raises:
        InputError: The share can't be met, or the weights contradict the mechanism: under MAR, none
            may fall on a column that can be hidden in the same row.

    Notes:
        A row's score is the standardised weighted sum of its columns' normal scores. These go by
        rank, so skewed columns, dates and categories all work. Categories rank in their own order,
        and text alphabetically. The log-odds of losing cells are linear in the score, or for `mid`
        and `tail` in its size. The intercept is solved for on your data, and rows are drawn by
        systematic sampling, so each column or pattern gets its share to within one row. With
        `per="rows"` and no patterns, the share is met on average.

    Examples:
        >>> int(bi.ampute(data, {"Wind": 1 / 3}, seed=1).Wind.isna().sum())
        51
    """
    table, generator = as_table(data), read_seed(seed)
    require_choice("mechanism", mechanism, MECHANISMS)
    require_choice("unit", per, ("cells", "rows"), "per")
    if isinstance(share, Mapping):
        if columns is not None or patterns is not None or per != "cells":
            raise InputError(
                "A share for each column takes no columns, patterns or per. Drop them."
            )
        columns = list(share)
    sets = _column_sets(table, columns, patterns, weights, mechanism)
    together = patterns is not None
    if frequencies is not None and not together:
        raise InputError(
            "frequencies belongs to patterns. Add them, or give share for each column."
        )
    odds = _log_odds(table, sets, together, mechanism, weights, shape, strength)
    observed = np.zeros(table.frame.shape, bool)
    for position in set().union(*sets):
        observed[:, position] = ~table.column(position).missing

    candidates = np.ones((len(sets), len(table)), bool)
    if together:
        candidates = _dealt(len(table), len(sets), frequencies, generator)
    groups = [
        _Group(own, log_odds, rows * observed[:, own].sum(axis=1))
        for own, log_odds, rows in zip(sets, odds, candidates, strict=True)
    ]
    chances = (
        _pattern_chances(groups, require_share(share), per, observed.sum())
        if together
        else _column_chances(groups, share, per)
    )
    hidden = np.zeros_like(observed)
    for group, chance in zip(groups, chances, strict=True):
        hidden[:, group.columns] |= sample_rows(chance, generator)[:, None]
    hidden &= observed
    return like(data, table, without_cells(table.frame, hidden), hidden)


@dataclass(frozen=True, eq=False)
class _Group:
    """Columns that go missing together."""

    columns: list[int]
    log_odds: np.ndarray  # of each row, up to an intercept
    cells: np.ndarray  # how many each row can lose


def _column_sets(
    table: Table, columns: Any, patterns: Any, weights: Any, mechanism: str
) -> list[list[int]]:
    if patterns is not None:
        if columns is not None or not listed(patterns):
            raise InputError("Give either columns or patterns, such as [['a', 'b'], ['c']].")
        return [positions(table, pattern, "patterns") for pattern in listed(patterns)]
    if columns is not None:
        return [[position] for position in positions(table, columns, "columns")]
    staying = []
    if mechanism == "MAR":
        staying = (
            positions(table, list(weights), "weights") if isinstance(weights, Mapping) else [0]
        )
    if len(staying) == len(table.labels):
        raise InputError("Under MAR a column has to stay, and no other is left to lose cells.")
    return [[position] for position in range(len(table.labels)) if position not in staying]


def _for_each(option: str, given: Any, count: int) -> list[Any]:
    each = [given] * count if given is None or isinstance(given, str | Mapping) else listed(given)
    if len(each) != count:
        raise InputError(f"{option} needs one entry for each of the {count} columns or patterns.")
    return each


def _log_odds(
    table: Table,
    sets: list[list[int]],
    together: bool,
    mechanism: str,
    weights: Any,
    shape: Any,
    strength: float,
) -> list[np.ndarray]:
    shapes, slope = _for_each("shape", shape, len(sets)), require_number("strength", strength, 0)
    for name in shapes:
        require_choice("shape", name, SHAPES)
    if mechanism == "MCAR":
        if weights is not None or set(shapes) != {"right"} or slope != 1:
            raise InputError("weights, shape and strength need the mechanism 'MAR' or 'MNAR'.")
        return [np.zeros(len(table))] * len(sets)
    scores = cache(lambda position: normal_scores(in_listed_order(table.column(position))))
    odds, losing = [], set().union(*sets)
    for own, given, name in zip(
        sets, _for_each("weights", weights, len(sets)), shapes, strict=True
    ):
        drivers = _drivers(table, own, set(own) if together else losing, mechanism, given)
        total = sum((weight * scores(p) for p, weight in drivers.items()), np.zeros(len(table)))
        curve = SHAPES[name](standardised(total))
        if np.ptp(curve) < 1e-9:
            raise InputError(
                f"Every row has the same chance of losing {listing(table.labels[p] for p in own)}, "
                "which is MCAR. Give weights to columns that vary, or choose another shape."
            )
        odds.append(slope * curve)
    return odds


def _drivers(
    table: Table, own: list[int], losing: set[int], mechanism: str, given: Any
) -> dict[int, float]:
    """The weights in the score. A row that loses `own` may lose any of `losing`."""
    if given is None:
        staying = [position for position in range(len(table.labels)) if position not in losing]
        if mechanism == "MAR" and not staying:
            raise InputError("Under MAR the holes depend on a column that stays. Leave one out.")
        return dict.fromkeys(staying if mechanism == "MAR" else own, 1.0)
    if not isinstance(given, Mapping):
        raise InputError("weights maps columns to numbers, as in {'age': 1, 'income': -0.5}.")
    read = {table.position(k, "weights"): require_number("A weight", w) for k, w in given.items()}
    largest = max(map(abs, read.values()), default=0.0)
    drivers = {position: weight / largest for position, weight in read.items() if weight}
    unseen = [table.labels[position] for position in drivers if position in losing]
    if mechanism == "MAR" and unseen:
        raise InputError(
            f"The holes would depend on {listing(unseen)}, which may be hidden in the same row. "
            "That is MNAR: say so in mechanism, or give weights only to columns that stay."
        )
    if mechanism == "MNAR" and not unseen:
        raise InputError("No column in weights loses cells. That is MAR: say so in mechanism.")
    return drivers


def _dealt(rows: int, count: int, frequencies: Any, generator: np.random.Generator) -> np.ndarray:
    """A (patterns, rows) mask of each pattern's candidates."""
    given = [1] * count if frequencies is None else _for_each("frequencies", frequencies, count)
    sizes = np.array([require_number("A frequency", value, 0) for value in given])
    if not sizes.any():
        raise InputError("frequencies are all 0. Give at least one pattern a positive one.")
    places = (generator.permutation(rows) + generator.random()) / rows
    return np.searchsorted(np.cumsum(sizes) / sizes.sum(), places) == np.arange(count)[:, None]


def _pattern_chances(groups: list[_Group], share: float, per: str, cells: int) -> list[np.ndarray]:
    if per == "rows":
        return [calibrated(group.log_odds, np.sign(group.cells), share) for group in groups]
    most = sum(group.cells.sum() for group in groups) / max(cells, 1)
    if share > most:
        raise InputError(
            f"These patterns hide {most:.0%} of their columns' cells even if every row has one. "
            "Lower share, use larger patterns, or count rows with per='rows'."
        )
    return [calibrated(group.log_odds, group.cells, share and share / most) for group in groups]


def _column_chances(groups: list[_Group], share: Any, per: str) -> list[np.ndarray]:
    def chances(shares: Iterable[float]) -> list[np.ndarray]:
        return [calibrated(g.log_odds, g.cells, s) for g, s in zip(groups, shares, strict=True)]

    if isinstance(share, Mapping):
        return chances(map(require_share, share.values()))
    share, able = require_share(share), np.any([group.cells for group in groups], axis=0)
    if per == "cells" or not able.any():
        return chances([share] * len(groups))

    def surplus(each: float) -> float:
        whole = np.prod(1 - np.array(chances([each] * len(groups))), axis=0)
        return float(1 - whole[able].mean() - share)

    return chances([brentq(surplus, 0, 1, xtol=1e-8)] * len(groups))
