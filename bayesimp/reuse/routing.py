"""Each new row to the models of its group, and the groups' cells together again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesimp.finished import FinishedRun
from bayesimp.reuse.late_fits import LateFits, Models, child_seed
from bayesimp.reuse.new_rows import NewTable
from bayesimp.reuse.replay import replay
from bayesimp.reuse.stacking import Batch, stacked_panel
from bayesimp.runtime.job import Description, Ending, Result
from bayesimp.runtime.sampling import Run
from bayesimp.runtime.states import runs_of, unpadded_states
from bayesimp.structure.log import Event, Log, rows_named
from bayesimp.structure.variables import Variables

_LATE = "the run kept no parameters for it, so its model was fitted now, on the training rows alone"


def by_regressions(
    training: FinishedRun, new: Variables, table: NewTable, seed: int, log: Log
) -> Result:
    cells = {position: np.empty((training.m, len(rows))) for position, rows in new.holes.items()}
    panel, trained = stacked_panel(training.variables, table), len(training.rows)
    descriptions, events, sweeps = dict[int, Description](), list[Event](), 0
    for number, batch in enumerate(_Router(training, new, log).batches()):
        own = panel and panel.subset(np.r_[batch.training_rows, trained + batch.rows])
        done = replay(training, new, batch, own, child_seed(seed, number), log)
        for position, values in done.cells.items():
            cells[position][:, np.isin(new.holes[position], batch.rows)] = values
        descriptions |= {position: done.descriptions[position] for position in done.cells}
        events += [*(event for models in batch.models for event in models.events), *done.events]
        sweeps = max(sweeps, done.sweeps)
    ending = Ending(True, (), f"The new rows took {sweeps} sweep(s) at the stored parameters.")
    return Result(cells, descriptions, sweeps, events=tuple(dict.fromkeys(events)), ending=ending)


class _Router:
    def __init__(self, training: FinishedRun, new: Variables, log: Log) -> None:
        self._training, self._new, self._log = training, new, log
        runs = [run for run in runs_of(training.result) if _has_its_effects(run)]
        self._pooled = next((run for run in runs if run.part.rows is None), None)
        self._own = {int(run.part.rows[0]): run for run in runs if run.part.rows is not None}
        by, stored = training.variables.specification.by, self._stored(self._pooled)
        self._late = LateFits(training, [p for p in new.holes if by or p not in stored])

    @staticmethod
    def _stored(run: Run | None) -> set[int]:
        return (
            set()
            if run is None
            else {p for p, c in run.part.plan.choices.items() if not c.compatible}
        )

    def batches(self) -> Iterator[Batch]:
        new, pooled = self._new, np.ones(len(self._new.table), bool)
        small = None if self._pooled is None else self._pooled.part.kept
        for rows, group in self._groups():
            if not self._open(rows):
                pooled[rows] = False
            elif (small is None or not small[group[0]]) and (
                batch := self._batch(rows, group, self._own.get(int(group[0])))
            ):
                pooled[rows] = False
                yield batch
        if self._open(rows := np.flatnonzero(pooled)):
            if by := new.specification.by:
                detail = f"the group of {rows_named(pooled)} is new, unknown or small"
                self._log.report(by[0], "pooled model", f"{detail}; the pooled model is used there")
            batch = self._batch(rows, None, self._pooled)
            assert batch is not None
            yield batch

    def _open(self, rows: np.ndarray) -> list[int]:
        return [p for p, holes in self._new.holes.items() if np.isin(holes, rows).any()]

    def _groups(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The new rows and the training rows of each group that has both."""
        by, trained = self._new.specification.by, len(self._training.rows)
        if not by:
            return
        sides = self._training.variables.lookup({}), self._new.lookup({})
        keys = pd.DataFrame({p: np.concatenate([side(p) for side in sides]) for p in by})
        for rows in keys.groupby(list(by), sort=False).indices.values():
            if rows[0] < trained <= rows[-1]:
                yield rows[rows >= trained] - trained, rows[rows < trained]

    def _batch(self, rows: np.ndarray, group: np.ndarray | None, run: Run | None) -> Batch | None:
        models = [] if run is None else [_usual_models(run)]
        if late := [p for p in self._open(rows) if p not in self._stored(run)]:
            if (fitted := self._late.models(late, group)) is None:
                return None
            models.append(fitted)
            for position in late:
                self._log.report(position, "fitted for new rows", _LATE)
        return Batch(rows, self._training.rows if group is None else group, models)


def _has_its_effects(run: Run) -> bool:
    """A panel saved before format 4 has not. Its models are fitted to its tables again."""
    return run.part.plan.panel is None or all(state.effects for state in unpadded_states(run))


def _usual_models(run: Run) -> Models:
    """Without those that the analysis reweights: by themselves they ignore the outcome."""
    plan = run.part.plan
    pairs = zip(plan.compiled_steps, unpadded_states(run), strict=True)
    steps = tuple(step for step in plan.steps if not step.choice.compatible)
    return Models(replace(plan, steps=steps), tuple(one for step, one in pairs if step in steps))
