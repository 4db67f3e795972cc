"""The m chains of one packed table, advanced in batches."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.row_lists import copy_overlap
from bayesimp.runtime.batches import Packed, run_batch
from bayesimp.runtime.checkpoint import Checkpoint
from bayesimp.runtime.execution import Workers
from bayesimp.sweep.analysis_model import blank_analysis
from bayesimp.sweep.arrays import Chain, Program, Record, StepState, TableArrays


def blank_states(program: Program, table: TableArrays, *lead: int) -> StepState:
    """For every step, before its first visit."""
    linear, aux = program.parameter_shape
    lead, width = (*lead, len(table.steps.source)), len(table.regressors.source)
    parameters: Any = np.zeros((*lead, linear, width)), np.zeros((*lead, aux))
    own = {i: s for i, fitter in enumerate(program.fitters) if (s := fitter.blank_state(width))}
    own = jax.tree.map(lambda blank: np.tile(blank, (*lead, *[1] * blank.ndim)), own)
    effects = None
    if table.panel is not None:
        blanks = (kind.start(table.panel.structure) for kind in program.effects)
        effects = {
            name: np.zeros((*lead, *a.shape)) for blank in blanks for name, a in blank.items()
        }
    return StepState(Parameters(*parameters), own, effects)


class Chains:
    """`state` has a first axis over the chains, and is updated in place.

    `stream` tells apart the random numbers of the parts of a run.
    """

    def __init__(
        self, packed: Packed, state: Chain, seed: int, stream: int, first_chain: int = 0
    ) -> None:
        self.packed, self._state, self._stream = packed, state, stream
        m, size = len(state.cells), packed.batch_size * jax.local_device_count()
        self._batches = [slice(start, min(start + size, m)) for start in range(0, m, size)]
        sequences = (
            np.random.SeedSequence(seed, spawn_key=(first_chain + c, stream)) for c in range(m)
        )
        self._keys = np.stack([sequence.generate_state(2) for sequence in sequences])
        self._shared: Any = None

    @property
    def inputs(self) -> tuple:
        """All that decides the sweeps to come."""
        return self.packed, self._state, self._keys

    def start(
        self,
        workers: Workers,
        checkpoint: Checkpoint | None,
        first: int,
        count: int,
        done: Callable[[float], object],
    ) -> Iterator[Record]:
        """Set `count` sweeps going. The iterator waits for the record of each batch in turn.

        A record's axes are chain, sweep and step. `done` is told of chain-sweeps as they finish.
        """
        if self._shared is None:
            self._shared = workers.share(self.packed)
        pending = [
            self._start_batch(workers, checkpoint, batch, first, count, done)
            for batch in self._batches
        ]

        # Each is dropped once it is done, and its copy of the cells with it.
        return (pending.pop(0)() for _ in self._batches)

    def _start_batch(
        self,
        workers: Workers,
        checkpoint: Checkpoint | None,
        batch: slice,
        first: int,
        count: int,
        done: Callable[[float], object],
    ) -> Callable[[], Record]:
        state, reported = jax.tree.map(lambda field: field[batch], self._state), 0.0
        place = self._stream, batch.start, first

        def report(share: float) -> None:
            nonlocal reported
            done((share - reported) * count * len(state.cells))
            reported = share

        def keep(leaves: list[np.ndarray], record: Record) -> Record:
            for kept, new in zip(jax.tree.leaves(state), leaves, strict=True):
                kept[:] = new
            report(1.0)
            return record

        if checkpoint is not None and (found := checkpoint.find(*place)):
            mean, spread, coef, aux, status, *analysis = found[1]
            record = keep(
                found[0],
                Record(mean, spread, Parameters._make([coef, aux]), status, (*analysis,) or None),
            )
            return lambda: record
        future = workers.submit(
            run_batch, self._shared, state, self._keys[batch], first, count, heartbeat=report
        )

        def wait() -> Record:
            new, record = future.result()
            if checkpoint is not None:
                checkpoint.keep(*place, new, record)
            return keep(jax.tree.leaves(new), record)

        return wait


def padded_analysis(
    program: Program, table: TableArrays, m: int, known: dict | None
) -> dict | None:
    """The analysis model's state in each chain, which is blank unless it is `known`."""
    if program.analysis is None:
        return None
    blank = blank_analysis(program.analysis, table)
    state = {name: np.zeros((m, *array.shape)) for name, array in blank.items()}
    for name in state.keys() & (known or {}).keys():
        copy_overlap(state[name], (known or {})[name])
    return state
