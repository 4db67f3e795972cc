"""Sweeps of a small table on a CPU, one call of a kernel at a time.

They draw what `sweep/loop.py` would, from the same random numbers.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from bayesimp.estimators import Fit, Status
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.row_lists import aligned_zeros
from bayesimp.runtime.step_programs import StepProgram
from bayesimp.sweep.arrays import Chain, Program, Record, StepState, TableArrays
from bayesimp.sweep.host_design import HostDesign
from bayesimp.sweep.kernels import CHAINS, OwnRows, Visit


def _with_room(array: np.ndarray) -> np.ndarray:
    """For as many chains as a kernel takes."""
    if len(array) == CHAINS:
        return array
    result = np.zeros((CHAINS, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result


class _Batch:
    def __init__(
        self,
        program: Program,
        table: TableArrays,
        chains: Chain,
        keys: np.ndarray,
        used: np.ndarray,
    ):
        self.design, self._size = HostDesign(program, table, chains.cells, used), len(keys)
        self.models = jax.tree.map(np.array, chains.models)
        self._keys, height = _with_room(keys), table.values.shape[1]
        self._x = aligned_zeros(CHAINS, height, program.step_width)
        self._rows, self._used = int(table.rows), 0
        self._drawn = np.zeros((CHAINS, height))

    def visit(self, step: StepProgram, index: int, visit: Visit, record: Record) -> None:
        """`record` has a first axis over the chains, and is written in place."""
        size, count, source = self._size, len(step.recipients), int(step.step.source)
        x, used = self._x[:size, : self._rows], len(step.regressors)
        x[..., :used] = self.design.x[step.regressors].transpose(1, 2, 0)
        x[..., used : self._used], self._used = 0.0, used
        rows = OwnRows(self._keys, self._x, _with_room(self.design.values[source][:, None]))
        fit = self._fit(step, index, visit, rows)
        _widen(step, fit.draw, record.draw)
        if count:
            self._drawn = self._draw(step, visit, rows, fit)
        drawn = self._drawn[:size, :count]
        if count and not step.step.is_hurdle:
            self.design.store(source, step.recipients, drawn, step.changing)
        with np.errstate(all="ignore"):
            # Measured from one of the values, so that cells that are all alike have no spread.
            shifted = drawn - self._drawn[:size, :1]
            mean = shifted.sum(axis=1) / count
            record.mean[:] = mean + self._drawn[:size, 0]
            record.spread[:] = np.sqrt(((shifted - mean[:, None]) ** 2).sum(axis=1) / count)
        record.status[:] = fit.status[:size] | Status.NOT_FINITE.value * ~np.isfinite(mean)
        if visit.sweep > 0:
            record.status[self.design.terms_failed()] |= Status.TERM_NOT_FINITE.value

    def _fit(self, step: StepProgram, index: int, visit: Visit, rows: OwnRows) -> Fit:
        (linear, aux), applies = step.shape, step.step.applies
        kept = Parameters(*(array[:, index] for array in self.models.parameters))
        own = {name: a[:, index] for name, a in self.models.own.get(step.step.fitter, {}).items()}
        last = StepState(
            Parameters(step.narrowed(kept.coef[:, :linear]), kept.aux[:, :aux]),  # type: ignore[arg-type]
            {0: {n: a if a.ndim == 1 else step.narrowed(a) for n, a in own.items()}} if own else {},
        )
        fitted = np.tile(step.step.fitted, (CHAINS, 1))
        if applies is not None and applies >= 0:
            fitted[: self._size] &= self.design.values[applies] > 0
        fit, states = step.fit(visit, rows, fitted, jax.tree.map(_with_room, last))
        _widen(step, fit.next_start, kept)
        for name, array in own.items():
            if array.ndim == 1:  # those with an entry for each regressor are only read
                array[:] = states[0][name][: self._size]
        return fit

    def _draw(self, step: StepProgram, visit: Visit, rows: OwnRows, fit: Fit) -> np.ndarray:
        whole = shared = fit._replace(next_start=None, status=None)  # type: ignore[arg-type]
        if not step.by_family:
            point, draw = (Parameters(p.coef[:, :1], p.aux[:, :1]) for p in (fit.point, fit.draw))
            shared = whole._replace(point=point, draw=draw)
        if step.tested:
            rows = rows._replace(values=_with_room(self.design.values.swapaxes(0, 1)))
        drawn = step.draw(visit, rows, shared, self._drawn)
        if step.rescue is not None and np.isnan(drawn).any():
            drawn = step.rescue(visit, rows, whole, drawn)
        return drawn


def _widen(step: StepProgram, narrow: Parameters, whole: Parameters) -> None:
    (linear, aux), size, used = step.shape, len(whole.coef), len(step.regressors)
    whole.coef[:] = 0.0  # type: ignore[index]
    whole.coef[:, :linear, step.regressors] = narrow.coef[:size, :, :used]  # type: ignore[index]
    whole.aux[:, :aux] = narrow.aux[:size]  # type: ignore[index]


def run_steps(
    program: Program,
    table: TableArrays,
    steps: Sequence[tuple[StepProgram, StepProgram]],
    chains: Chain,
    keys: np.ndarray,
    sweeps: range,
    pause: Callable[[float], bool],
) -> tuple[Chain, Record]:
    used = np.unique(np.concatenate([later.regressors for _, later in steps]))
    batch = _Batch(program, table, chains, keys, used)
    size, room = chains.models.parameters.aux.shape[:2]
    lead = size, len(sweeps), room
    draws = Parameters(*(np.zeros((*lead, *a.shape[2:])) for a in chains.models.parameters))  # type: ignore[arg-type]
    records = Record(np.zeros(lead), np.zeros(lead), draws, np.zeros(lead, np.int32))
    with jax.enable_x64(True):
        for done, sweep in enumerate(sweeps):
            for index, pair in enumerate(steps):
                visit = Visit(*np.array([size, sweep, sweep * len(steps) + index], np.int32))
                place = np.s_[:, done, index]
                record = jax.tree.map(lambda field, place=place: field[place], records)
                batch.visit(pair[sweep > 0], index, visit, record)
                if pause((done + (index + 1) / len(steps)) / len(sweeps)):
                    raise InterruptedError
    return Chain(batch.design.cells, batch.models), records
