"""A run that is over: all that its result, its saved file and its report are made from."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from bayesimp.analysis.completed import Completed, in_panel
from bayesimp.methods import Method
from bayesimp.runtime.job import Job, Result
from bayesimp.runtime.progress import Progress
from bayesimp.runtime.sampling import Run, need_one_sweep, sample
from bayesimp.runtime.states import runs_of
from bayesimp.runtime.stopping import FEWEST_SWEEPS
from bayesimp.structure.finishing import finish
from bayesimp.structure.log import ANALYSIS, Log
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """Where rows are asked for, they are the table's, in order."""

    variables: Variables
    method: Method
    result: Result
    cells: dict[int, np.ndarray]  # by position, (m, missing cells); NaN stays missing
    m: int
    seed: int
    log: Log

    @classmethod
    def of(cls, job: Job, method: Method, result: Result) -> FinishedRun:
        cells = finish(job.variables, result.cells, job.m, job.log)
        return cls(job.variables, method, result, cells, job.m, job.seed, job.log)

    @property
    def table(self) -> Table:
        return self.variables.table

    @property
    def completed(self) -> Completed:
        return Completed(in_panel(self.table, self.variables.panel), self.cells, self.m)

    @property
    def traces(self) -> dict[Hashable, np.ndarray]:
        """All that the verdict rests on."""
        traces = {self.table.labels[position]: t for position, t in self.result.traces.items()}
        if self.result.analysis:
            traces[ANALYSIS] = np.concatenate(
                [draws.slopes for draws in self.result.analysis], axis=2
            )
        return traces

    @property
    def drawn_directly(self) -> bool:
        """Its few sweeps were enough only because none depends on the last."""
        short = self.result.sweeps < FEWEST_SWEEPS and self.result.ending is None
        return short and need_one_sweep(runs_of(self.result))

    @property
    def improper_models(self) -> list[Hashable]:
        """The columns whose own model undoes a proper method."""
        if not (self.method.proper and "models" in self.method.options):
            return []
        labels, models = self.table.labels, self.result.descriptions.items()
        return [labels[p] for p, d in models if d.posterior == "none" or d.draw == "mean"]

    def replicates(self) -> tuple[Completed, np.ndarray] | None:
        if not self.variables.holes or (found := self.method.replicates(self.variables)) is None:
            return None
        cells, left_out = found
        finished = finish(self.variables, cells, len(left_out), Log(self.table.labels))
        return Completed(self.table, finished, len(left_out)), left_out

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.variables.table))

    def holes(self, position: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places among `rows` that were filled, and each chain's values there."""
        holes = self.variables.holes.get(position)
        if holes is None:
            return np.zeros(0, int), np.zeros((self.m, 0))
        _, places, cells = np.intersect1d(rows, holes, assume_unique=True, return_indices=True)
        return places, self.result.cells[position][:, cells]

    def job(self, sweeps: int | None, seed: int) -> Job:
        return Job(self.variables, self.m, sweeps, seed, Log(self.table.labels), Progress(False))

    def sweep(self, run: Run, sweeps: int, seed: int) -> None:
        sample(self.job(sweeps, seed), [run])


def fill(job: Job, method: Method) -> FinishedRun:
    with closing(job.progress):
        result = method.run(job) if job.variables.holes else Result({})
    return FinishedRun.of(job, method, result)
