"""Sweeping expected values to a fixed point, inside one compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.row_lists import padded
from bayesimp.plan.groups import Part
from bayesimp.runtime.chains import blank_states
from bayesimp.runtime.execution import single_threaded_blas
from bayesimp.runtime.history import History
from bayesimp.runtime.job import Job
from bayesimp.runtime.sampling import MOST_AUTO_SWEEPS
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
    chain = Chain(padded(cells, len(table.cell_index)), blank_states(program, table))
    # Only a large table comes back between sweeps, to show progress and to allow Ctrl-C.
    last = job.sweeps or MOST_AUTO_SWEEPS
    most = int(
        np.clip(
            _WORK_A_CALL / table.values.size / len(table.regressors.source) ** 2,
            1,
            MOST_AUTO_SWEEPS,
        )
    )
    change = np.full(len(table.values), np.inf)
    stop = np.float64(tolerance if job.sweeps is None else -1.0)
    with jax.enable_x64(job.execution.double), single_threaded_blas():
        table = jax.device_put(table)
        while sweeps < last and change.max() > stop:
            arguments = table, chain, np.int32(sweeps), np.int32(min(most, last - sweeps)), stop
            call = compiled(_program, (program, most), *arguments, effort=program.effort(plan.rows))
            chain, record, done, change = jax.device_get(call(*arguments))
            history.add([jax.tree.map(lambda field, done=done: field[None, :done], record)])
            sweeps += int(done)
            job.progress(int(done), last)
    unsettled = tuple(
        plan.columns[source].label for source in plan.holes if not change[source] <= tolerance
    )
    return FixedPoint(chain._replace(cells=chain.cells[: len(cells)]), history, sweeps, unsettled)
