"""Sequential regression multiple imputation (Raghunathan et al., 2001)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesimp.methods.arrays import cell_ranges, pack
from bayesimp.methods.chains import Chains
from bayesimp.methods.result import ParameterDraws, Result, status_events
from bayesimp.methods.starts import dispersed_cells
from bayesimp.methods.sweep import Record
from bayesimp.plan.choice import Event
from bayesimp.plan.plan import Plan

MOST_AUTO_SWEEPS = 100


def _next_check(sweeps: int) -> int:
    return 10 if sweeps < 10 else 15 if sweeps < 15 else (sweeps // 10 + 1) * 10


def run_srmi(
    plan: Plan,
    m: int,
    sweeps: int | None,
    seed: int,
    settled: Callable[[np.ndarray], bool],
    progress: Callable[[int, int], None],
) -> Result:
    """With `sweeps=None`, go on until `settled(traces)`, whose axes are chain, sweep and quantity.

    `progress` is told the chain-sweeps just done, and those expected in all.
    """
    chains = Chains(*pack(plan), partial(dispersed_cells, plan, seed), seed, m)
    history = _History(plan)
    while chains.sweeps < (sweeps or MOST_AUTO_SWEEPS):
        # A fixed run pauses where an automatic one would, so that the two round alike.
        check = min(_next_check(chains.sweeps), sweeps or MOST_AUTO_SWEEPS)
        expected = m * (sweeps or check)
        progress(0, expected)
        count = min(check - chains.sweeps, chains.most_sweeps)
        history.add(chains.advance(count, partial(_report, progress, expected)))
        if (
            sweeps is None
            and chains.sweeps == check
            and settled(history.traces().reshape(m, check, -1))
        ):
            break
    cells = {
        plan.positions[source]: chains.cells(where) for source, where in cell_ranges(plan).items()
    }
    return history.result(cells, chains.sweeps)


def _report(progress: Callable[[int, int], None], expected: int, done: int) -> None:
    progress(done, expected)


class _History:
    """The records so far, without their padding."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._traces: list[np.ndarray] = []
        self._status: list[np.ndarray] = []
        self._draws: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in plan.steps]

    def add(self, record: Record) -> None:
        self._traces.append(
            np.stack([record.mean, record.spread], axis=-1)[:, :, self.plan.filling]
        )
        self._status.append(np.asarray(record.status))
        for index, step in enumerate(self.plan.steps):
            linear, aux = step.fitter.family.shape(len(step.support))
            coef = record.draw.coef[:, :, index, :linear][..., np.flatnonzero(step.active)]
            self._draws[index].append(
                (np.asarray(coef, np.float32), np.array(record.draw.aux[:, :, index, :aux]))
            )

    def traces(self) -> np.ndarray:
        return np.concatenate(self._traces, axis=1)

    def result(self, cells: dict[int, np.ndarray], sweeps: int) -> Result:
        plan, status = self.plan, np.concatenate(self._status, axis=1)
        traces = {
            plan.positions[plan.steps[index].source]: trace
            for index, trace in zip(plan.filling, np.moveaxis(self.traces(), 2, 0), strict=True)
        }
        parameters = []
        events: list[Event] = []
        for index, step in enumerate(plan.steps):
            label = plan.columns[step.source].label
            coef, aux = (
                np.concatenate(part, axis=1) for part in zip(*self._draws[index], strict=True)
            )
            terms = tuple(plan.layout.slots[slot].name for slot in np.flatnonzero(step.active))
            name = f"{label}.gate" if step.is_gate else str(label)
            parameters.append(ParameterDraws(name, terms, coef, step.fitter.family.aux_name, aux))
            events += status_events(label, status[:, :, index])
        return Result(cells, sweeps, dict(sorted(traces.items())), tuple(parameters), tuple(events))
