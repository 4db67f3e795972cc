"""Columns that are to be drawn as a block, in the rows that lack them all.

Columns that nearly determine each other hold each other in place where they are missing together,
and a Gibbs sampler then takes hundreds of sweeps, or wanders off. Drawing the first without the
others, the second without the rest, and so on, moves them all at once (Liu, Wong and Kong, 1994).
A row that has only the first few joins in after those.

A rate is the share of their variance by which a sweep moves such cells, in their slowest direction.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np

from bayesimp.plan.pilot.pilot_fit import PilotFit
from bayesimp.plan.pilot.pilot_table import PilotTable

SLOW, _STUCK, _FROZEN = 0.55, 0.25, 0.1  # rates
_MOST_AUTOCORRELATION = 0.35  # of a column's imputed mean, which a block is then worth its cost for
_LEAST_LOADING = 0.12  # squared, as a share of the largest
_MOST_PATTERNS = 300
_PRIOR_ROWS = 3  # uncorrelated ones, for each column of a pattern; a guess
_SAME_ROWS = 0.8  # the least share of a set's rows that a merged block has to serve; a guess
_LEAST_BUDGET = (
    16  # regressions; a larger table may have as many again as it has incomplete columns
)
SMALL_BLOCK, _BUDGET_FOR_SMALL = 3, 8


def slow_blocks(
    table: PilotTable,
    residuals: Mapping[int, np.ndarray],
    tight: Iterable[tuple[frozenset[int], float]],
) -> list[tuple[int, ...]]:
    """Among the sources of `residuals`, each in their order.

    `tight` has the rates of some small sets, whose link may be of any form.
    """
    rates: dict[frozenset[int], float] = {}
    for block, rate in (*tight, *_by_residuals(table, residuals)):
        rates[block] = min(rate, rates.get(block, 1.0))
    budget, taken = max(_LEAST_BUDGET, len(residuals)), list[frozenset[int]]()
    rates = _merged(table, rates, budget)
    rows = {block: _lacking_all(table, block) for block in rates}
    waiting = sorted(rates, key=lambda b: -len(rows[b]) / max(rates[b], _FROZEN))

    def autocorrelation(source: int) -> float:
        """Of a column's imputed mean, from all the sets that hold it and are not yet blocks."""
        kept = np.zeros(len(table.x))
        for block in (block for block in waiting if source in block):
            kept[rows[block]] = np.maximum(kept[rows[block]], 1 - rates[block])
        return kept.sum() / max(len(table.holes[source]), 1)

    while waiting:
        block = waiting[0]
        slow = rates[block] < _STUCK or max(map(autocorrelation, block)) > _MOST_AUTOCORRELATION
        left = len(rows[waiting.pop(0)])
        # Small blocks are cheap and have the tightest links, so they get a budget of their own.
        room = budget + _BUDGET_FOR_SMALL * (len(block) <= SMALL_BLOCK)
        frozen_pair = len(block) == 2 and rates[block] < _FROZEN  # no run would outlast it
        if slow and left and (1 < len(block) <= room or frozen_pair):
            taken.append(block)
            budget -= len(block)
            order = [source for source in residuals if source in block]
            for part in (part for part in waiting if part <= block):
                served = _lacking_all(table, order[min(map(order.index, part)) :])
                rows[part] = np.setdiff1d(rows[part], served)
    # The largest come first, so that the others start from their draws.
    return [tuple(s for s in residuals if s in b) for b in sorted(taken, key=len, reverse=True)]


def in_emptied_rows(
    table: PilotTable, fits: Mapping[int, PilotFit]
) -> Iterator[tuple[frozenset[int], float]]:
    """Many normal columns that go missing together, and mostly predict one another; and their rate.

    The residuals' correlations show such a set only where the rows far outnumber the columns.
    """
    if len(fits) <= SMALL_BLOCK:
        return
    missing = np.array([np.isin(np.arange(len(table.x)), table.holes[source]) for source in fits])
    _, rows, counts = np.unique(
        np.packbits(missing, axis=0), return_index=True, return_counts=True, axis=1
    )
    for row, count in zip(rows, counts, strict=True):
        lacking = [source for source, gone in zip(fits, missing[:, row], strict=True) if gone]
        if len(lacking) <= SMALL_BLOCK:
            continue
        if count > _MOST_AUTOCORRELATION * min(len(table.holes[source]) for source in lacking):
            rates = {source: fits[source].freedom_in(int(row)) for source in lacking}
            held = {source: rate for source, rate in rates.items() if rate < SLOW}
            if len(held) > SMALL_BLOCK:
                yield frozenset(held), min(held.values())


def _lacking_all(table: PilotTable, block: Iterable[int]) -> np.ndarray:
    return reduce(np.intersect1d, (table.holes[source] for source in block))


def _merged(
    table: PilotTable, rates: dict[frozenset[int], float], largest: int
) -> dict[frozenset[int], float]:
    """Sets that share a column, and are missing in about the same rows, hold each other too.

    The items of a battery that some people skipped are thus one block, and not many pairs.
    """
    merged: dict[frozenset[int], tuple[float, int]] = {}  # the rate, and the most rows of a part
    for block, rate in sorted(rates.items(), key=lambda item: item[1]):
        count = len(_lacking_all(table, block))
        for other, (its_rate, its_count) in list(merged.items()):
            union, most = block | other, max(count, its_count)
            linked = block & other and len(union) <= largest
            if linked and len(_lacking_all(table, union)) >= _SAME_ROWS * most:
                del merged[other]
                block, rate, count = union, min(rate, its_rate), most
        merged[block] = min(rate, merged.get(block, (1.0,))[0]), count
    return {block: rate for block, (rate, _) in merged.items()}


def _by_residuals(
    table: PilotTable, residuals: Mapping[int, np.ndarray]
) -> Iterator[tuple[frozenset[int], float]]:
    """For each pattern of holes, the columns of its slow directions, and the least rate.

    Residuals are (rows, any number) from each column's regression, and 0 where it is missing.
    Their correlations are the table's precision matrix, in units of a Gibbs step.
    """
    owner = np.repeat(list(residuals), [own.shape[1] for own in residuals.values()])
    missing = np.zeros((len(table.x), len(owner)), bool)
    for source in residuals:
        missing[np.ix_(table.holes[source], owner == source)] = True
    white = np.hstack(list(map(_whitened, residuals.values())))
    correlations, together = _pairwise_correlations(white, ~missing)
    patterns, counts = np.unique(np.packbits(missing, axis=1), axis=0, return_counts=True)
    for pattern in patterns[np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]]:
        own = np.flatnonzero(np.unpackbits(pattern))
        # A few rows make some of many columns look alike, so the correlations are shrunk.
        rows, among = together[np.ix_(own, own)], correlations[np.ix_(own, own)]
        precision = among * rows / (rows + _PRIOR_ROWS * len(own))
        np.fill_diagonal(precision, 1.0)
        rates, directions = np.linalg.eigh(precision)
        if (slow := rates < SLOW).any():
            loading = np.bincount(owner[own], directions[:, slow] ** 2 @ (1 - rates[slow]))
            block = np.flatnonzero(loading >= _LEAST_LOADING * loading.max())
            yield frozenset(block.tolist()), float(rates[0])


def _whitened(residuals: np.ndarray) -> np.ndarray:
    gram = residuals.T @ residuals + 1e-9 * np.eye(residuals.shape[1])
    return residuals @ np.linalg.inv(np.linalg.cholesky(gram)).T


def _pairwise_correlations(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the number of rows that each rests on."""
    squares, together = (values**2).T @ known, (1.0 * known).T @ known
    return values.T @ values / np.sqrt(squares * squares.T + 1e-200), together
