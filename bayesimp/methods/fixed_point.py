"""Expected values, swept to a fixed point inside one compiled loop."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.methods.base import Ending, Job, Result
from bayesimp.methods.chains import blank_memory
from bayesimp.methods.execution import single_threaded_blas
from bayesimp.methods.history import History
from bayesimp.methods.sampling import MOST_AUTO_SWEEPS, Run, descriptions, joined_cells
from bayesimp.methods.srmi import SRMI
from bayesimp.numerics.blocks import padded
from bayesimp.numerics.compiling import compiled
from bayesimp.numerics.sampling import GENERATOR
from bayesimp.plan.groups import Part
from bayesimp.plan.model import Model
from bayesimp.sweep.arrays import Chain, Program
from bayesimp.sweep.loop import run_to_fixed_point
from bayesimp.sweep.packing import pack

_WORK_A_CALL = 1e9  # rows × columns × width²: a few seconds of robust fits


@dataclass(frozen=True, eq=False)
class FixedPoint:
    state: Chain
    history: History  # of one chain
    sweeps: int
    unsettled: tuple[Any, ...]  # the labels of the columns that were still changing


def _program(program: Program, most: int) -> Callable[..., tuple]:
    def run(table: Any, chain: Chain, first: Any, count: Any, tolerance: Any) -> tuple:
        key = jax.random.key(0, impl=GENERATOR)  # fixed, so that no result depends on the seed
        return run_to_fixed_point(program, most, table, chain, key, first, count, tolerance)

    return run


def find_fixed_point(job: Job, part: Part, cells: np.ndarray, tolerance: float) -> FixedPoint:
    """A job with a number of sweeps runs exactly that many."""
    plan, history, sweeps = part.plan, History(part), 0
    program, table = pack(plan, part.like)
    chain = Chain(padded(cells, len(table.cell_index)), blank_memory(program, table))
    # Only a large table comes back between sweeps, to show progress and to allow Ctrl-C.
    last, most = (
        job.sweeps or MOST_AUTO_SWEEPS,
        int(
            np.clip(
                _WORK_A_CALL / table.values.size / len(table.slots.source) ** 2, 1, MOST_AUTO_SWEEPS
            )
        ),
    )
    change = np.full(len(table.values), np.inf)
    stop = np.float64(tolerance if job.sweeps is None else -1.0)
    with jax.enable_x64(job.execution.double), single_threaded_blas():
        table = jax.device_put(table)
        while sweeps < last and change.max() > stop:
            arguments = table, chain, np.int32(sweeps), np.int32(min(most, last - sweeps)), stop
            call = compiled(_program, (program, most), *arguments)
            chain, record, done, change = jax.device_get(call(*arguments))
            history.add(jax.tree.map(lambda field, done=done: field[None, :done], record))
            sweeps += int(done)
            job.progress(int(done), last)
    unsettled = tuple(
        plan.columns[source].label for source in plan.holes if not change[source] <= tolerance
    )
    return FixedPoint(chain._replace(cells=chain.cells[: len(cells)]), history, sweeps, unsettled)


def _ending(points: list[FixedPoint]) -> Ending:
    unsettled = tuple(dict.fromkeys(label for point in points for label in point.unsettled))
    sweeps = max(point.sweeps for point in points)
    if not unsettled:
        return Ending(True, (), f"Converged: the expected values settled within {sweeps} sweeps.")
    message = (
        f"Not converged: after {sweeps} sweeps the expected values of "
        f"{listing(unsettled, most=50)} still change. Ask for more sweeps or a wider tolerance, "
        "or use the default method."
    )
    return Ending(False, unsettled, message)


def expected(family: str | None, estimator: str) -> Model:
    """A model whose cells are the expected values at a point estimate."""
    return Model(family, estimator=estimator, posterior="none", draw="mean")


@dataclass(frozen=True)
class FixedPointMethod(SRMI):
    """One fixed point for all the imputations, which differ only in what is added to it."""

    options = frozenset({"models", "by", "robust", "screen", "precision"})

    @property
    def proper(self) -> bool:
        return False

    @abstractmethod
    def fixed_point(self, job: Job, part: Part) -> FixedPoint: ...

    @abstractmethod
    def imputed(self, job: Job, points: list[FixedPoint]) -> list[Run]:
        """For each part, its m sets of cells."""

    def run(self, job: Job) -> Result:
        parts, events = self.parts(job)
        for step in (step for part in parts for step in part.plan.steps):
            if (step.fitter.posterior, step.draw) != ("none", "mean"):
                raise InputError(
                    f"{self.name} iterates expected values, and the model of "
                    f"{parts[0].plan.columns[step.source].label!r} draws them. Leave its posterior "
                    "and draw open and choose a family with a point estimate, or use method='srmi'."
                )
        points = [self.fixed_point(job, part) for part in parts]
        runs = self.imputed(job, points)
        return Result(
            joined_cells(job, runs),
            descriptions([Run(p.history.part, p.state, p.history) for p in points]),
            max(point.sweeps for point in points),
            events=(*events, *(event for point in points for event in point.history.events())),
            ending=_ending(points),
            state=tuple(runs),
        )
