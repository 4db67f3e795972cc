"""Running many chains: vectorised in batches, and the batches on the machine's cores."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from bayesimp.estimators.effects import Effects
from bayesimp.numerics.blocks import padded
from bayesimp.numerics.compiling import compiled
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.sampling import GENERATOR
from bayesimp.plan.panel_terms import MOST_EFFECTS
from bayesimp.sweep.arrays import Chain, Program, Record, Remembered, TableArrays
from bayesimp.sweep.loop import run_sweeps

# Above this many cells a CPU is faster with one chain at a time on each core.
_VECTORISE_CELLS = 2**14
_LANES = 5


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """XLA factorises with LAPACK, whose idle threads would spin on the other chains' cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def lanes_for(program: Program, table: TableArrays) -> int:
    """How many chains share a call. It never depends on m, and so no chain's rounding does."""
    if jax.default_backend() != "cpu":
        return _LANES
    # Lanes wait for one another in every loop, which costs these more than sharing saves.
    looping = table.steps.rules is not None or any(
        fitter.estimator != "ml" or fitter.posterior not in ("exact", "laplace")
        for fitter in program.fitters
    )
    cells = table.values.shape[1] * len(table.slots.source)
    return _LANES if cells <= _VECTORISE_CELLS and not looping and table.panel is None else 1


def sweeps_per_call(table: TableArrays) -> int:
    """Few enough that progress and Ctrl-C are seen within seconds."""
    work = table.values.size * len(table.slots.source) ** 2
    return 10 if work < 3e10 else 5 if work < 1e11 else 1


def batch_program(program: Program, most: int, lanes: int) -> Callable[..., tuple[Chain, Record]]:
    def one(table: TableArrays, chain: Chain, key_data: Any, first: Any, count: Any) -> Any:
        key = jax.random.wrap_key_data(key_data, impl=GENERATOR)
        return run_sweeps(program, most, table, chain, key, first, count)

    def batch(table: TableArrays, chains: Chain, key_data: Any, first: Any, count: Any) -> Any:
        if lanes > 1:
            return jax.vmap(one, (None, 0, 0, None, None))(table, chains, key_data, first, count)
        chain = jax.tree.map(lambda field: field[0], chains)
        return jax.tree.map(lambda field: field[None], one(table, chain, key_data[0], first, count))

    return batch


def blank_memory(program: Program, table: TableArrays, *lead: int) -> Remembered:
    """For every step, before its first visit."""
    linear, aux = program.parameter_shape
    lead, width = (*lead, len(table.steps.source)), len(table.slots.source)
    parameters: Any = np.zeros((*lead, linear, width)), np.zeros((*lead, aux))
    effects = None
    if table.panel is not None:
        shapes = (fitter.family.shape(fitter.family.capacity)[0] for fitter in program.fitters)
        rows = max((count for count in shapes if count <= MOST_EFFECTS), default=1)
        fields: Any = (
            np.zeros((*lead, rows, len(table.panel.sizes))),
            np.ones(lead),
            np.zeros(lead),
            np.ones(lead),
        )
        effects = Effects(*fields)
    return Remembered(Parameters(*parameters), np.zeros(lead), effects)


class Chains:
    """m chains on one packed table.

    `state` has a first axis over the chains, and is updated in place. `stream` tells apart the
    random numbers of runs that share a seed.
    """

    def __init__(
        self,
        program: Program,
        table: TableArrays,
        state: Chain,
        seed: int,
        stream: int = 0,
        sweeps: int = 0,
    ) -> None:
        self.state, self.sweeps, self.m = state, sweeps, len(state.cells)
        self._program, self._seed, self._stream = program, seed, stream
        self._lanes, self.most_sweeps = lanes_for(program, table), sweeps_per_call(table)
        self._batches = [
            range(i, min(i + self._lanes, self.m)) for i in range(0, self.m, self._lanes)
        ]
        with jax.enable_x64():
            self._table = jax.device_put(table)

    def _arguments(self, batch: range, count: int) -> tuple:
        chains = np.minimum(np.arange(self._lanes) + batch.start, self.m - 1)
        state = jax.tree.map(lambda field: field[chains], self.state)
        state = state._replace(cells=padded(state.cells, len(self._table.cell_index)))
        sequences = (
            np.random.SeedSequence(self._seed, spawn_key=(c, self._stream)) for c in chains
        )
        keys = np.stack([sequence.generate_state(2) for sequence in sequences])
        return self._table, state, keys, np.int32(self.sweeps), np.int32(count)

    def _advance_batch(self, call: Any, count: int, batch: range) -> Record:
        with jax.enable_x64():
            state, record = jax.device_get(call(*self._arguments(batch, count)))
        state = state._replace(cells=state.cells[:, : self.state.cells.shape[1]])
        for kept, new in zip(jax.tree.leaves(self.state), jax.tree.leaves(state), strict=True):
            kept[batch.start : batch.stop] = new[: len(batch)]
        return jax.tree.map(lambda field: field[: len(batch), :count], record)

    def advance(self, count: int, done: Callable[[int], object]) -> Record:
        """Run `count` more sweeps. The record's axes are chain, sweep and step."""
        settings = (self._program, self.most_sweeps, self._lanes)
        call = compiled(batch_program, settings, *self._arguments(self._batches[0], count))
        threads = min(len(self._batches), cores() if jax.default_backend() == "cpu" else 1)
        pool, records = ThreadPoolExecutor(threads), []
        try:
            with single_threaded_blas():
                results = pool.map(partial(self._advance_batch, call, count), self._batches)
                for batch, record in zip(self._batches, results, strict=True):
                    records.append(record)
                    done(count * len(batch))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        self.sweeps += count
        return jax.tree.map(lambda *parts: np.concatenate(parts), *records)
