"""Hiding observed cells and imputing them, to see whether the truth looks like one more draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.analysis.units import Scale
from bayesimp.diagnostics.calibration import HiddenCells, Overimputation
from bayesimp.diagnostics.excerpts import with_hidden
from bayesimp.errors import InputError, listing
from bayesimp.finished import fill
from bayesimp.methods.base import Method
from bayesimp.methods.reference_based import ReferenceBased
from bayesimp.runtime.job import Job
from bayesimp.runtime.progress import Progress
from bayesimp.structure.log import Log
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.preparing import prepare
from bayesimp.structure.variables import Variables

_ENOUGH_CELLS, _MOST_CELLS, _MOST_ROUNDS, _FEWEST_OBSERVED = 200, 1000, 10, 5
_NEW_RUN = 0.6  # the chance that one starts at a row, which leaves a third of the rows single


@dataclass(frozen=True, eq=False)
class Rerun:
    variables: Variables
    method: Method
    m: int
    sweeps: int | None

    def draws(self, hidden: dict[int, np.ndarray], seed: int) -> Iterator[tuple]:
        """For each column: its position, the hidden rows that a model filled, and their draws."""
        given = self.variables.specification
        # A shift describes the cells that are really missing, and these are not.
        models = {position: replace(model, delta=0.0) for position, model in given.models.items()}
        table = with_hidden(self.variables.table, hidden)
        log, robust = Log(table.labels), given.robust or self.method.robust
        variables = prepare(table, replace(given, models=models), robust, log)
        job = Job(variables, self.m, self.sweeps, seed, log, Progress("auto"))
        cells = fill(job, self.method).cells
        for position in filter(variables.holes.__contains__, hidden):
            rows = np.intersect1d(hidden[position], variables.holes[position])
            if (condition := variables.constraints.filters.get(position)) is not None:
                rows = rows[~variables.unknown(variables.constraints.raw(condition).columns)[rows]]
            places = np.searchsorted(table.column(position).missing_rows, rows)
            yield position, rows, cells[position][:, places]


def _observed_rows(variables: Variables, position: int) -> np.ndarray:
    missing = variables.table.column(position).missing | variables.column(position).missing
    return np.flatnonzero(~missing)


def hideable(variables: Variables, asked: Sequence[int] | None) -> list[int]:
    """By default the imputed columns, or all that have a model if nothing was imputed."""
    fixed = set(variables.specification.by)
    if variables.panel is not None and variables.panel.time_position is not None:
        fixed.add(variables.panel.time_position)
    possible = [
        position
        for position in variables.positions
        if position not in {*fixed, *variables.constraints.intervals}
        and len(_observed_rows(variables, position)) >= _FEWEST_OBSERVED
    ]
    if refused := [variables.table.labels[p] for p in asked or () if p not in possible]:
        raise InputError(
            f"No cell of {listing(refused)} can be hidden. Choose a column that takes part in the "
            f"models, has {_FEWEST_OBSERVED} observed cells, is not censored, and names "
            "neither groups nor waves."
        )
    if not possible:
        raise InputError(
            f"Overimputation needs a modelled column with {_FEWEST_OBSERVED} observed cells."
        )
    return list(asked or [p for p in possible if p in variables.holes] or possible)


def _folds(
    variables: Variables, position: int, share: float, generator: np.random.Generator
) -> list[np.ndarray]:
    """The rows to hide in each round. No row is hidden twice."""
    rows, panel = _observed_rows(variables, position), variables.timed_panel
    size = int(np.clip(round(share * len(rows)), 1, _MOST_CELLS))
    order = (
        _shuffled_in_runs(panel, rows, size, generator) if panel else generator.permutation(rows)
    )
    shuffled = order[: size * _MOST_ROUNDS]
    return [shuffled[start : start + size] for start in range(0, len(shuffled), size)]


def _shuffled_in_runs(
    panel: PanelIndex, rows: np.ndarray, size: int, generator: np.random.Generator
) -> np.ndarray:
    """Single rows, runs of a unit's waves, and its last waves together, as if it dropped out."""
    rows = panel.in_order[np.isin(panel.in_order, rows)]
    unit = panel.unit[rows]
    counts = np.bincount(unit)
    later = counts.cumsum()[unit] - np.arange(len(rows)) - 1  # of the unit's rows
    tail = generator.integers(np.minimum(counts // 2, size // 3) + 1)[unit]
    starts = (generator.random(len(rows)) < _NEW_RUN) & (later >= tail)
    starts |= (later == tail - 1) | (later == counts[unit] - 1)
    run = starts.cumsum() - 1
    return rows[np.argsort(generator.permutation(run[-1] + 1)[run], kind="stable")]


def _sparing_categories(variables: Variables, position: int, rows: np.ndarray) -> np.ndarray:
    """No model can draw a category that it has not seen."""
    column = variables.column(position)
    if not column.categorical:
        return rows
    return rows[np.isin(column.values[rows], np.delete(column.values, rows))]


def overimpute(
    rerun: Rerun, positions: Sequence[int], share: float, level: float, seed: int
) -> Overimputation:
    variables, table = rerun.variables, rerun.variables.table
    if isinstance(rerun.method, ReferenceBased):
        raise InputError(
            "A hidden visit would count as a dropout. Check the normal model with method='da'."
        )
    generator = np.random.default_rng(seed)
    folds = {p: _folds(variables, p, share, generator) for p in positions}
    rounds = max(min(len(f), -(-_ENOUGH_CELLS // len(f[0]))) for f in folds.values())
    found: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {p: [] for p in positions}
    for turn in range(rounds):
        hidden = {
            position: _sparing_categories(variables, position, fold[turn])
            for position, fold in folds.items()
            if turn < len(fold)
        }
        for position, rows, draws in rerun.draws(hidden, int(generator.integers(2**31))):
            found[position] += [(rows, draws)] * bool(len(rows))
    trials = []
    for position in filter(found.get, positions):
        rows, draws = (np.concatenate(part, axis=-1) for part in zip(*found[position], strict=True))
        scale, order = Scale.of(table, position), np.argsort(rows)
        observed = scale.column.values[_observed_rows(variables, position)]
        values = scale.column.values[rows[order]], draws[:, order], observed
        labels = table.frame.index[rows[order]]
        trials.append(HiddenCells(scale, labels, level, *map(scale.numbers, values)))
    if not trials:
        raise InputError(
            "Every hidden cell followed exactly from the others, so no model was tested. "
            "Choose other columns."
        )
    return Overimputation(tuple(trials))
