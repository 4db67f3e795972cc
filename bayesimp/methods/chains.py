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

from bayesimp.methods.arrays import Program, TableArrays
from bayesimp.methods.compiling import compiled
from bayesimp.methods.sweep import Chain, Record, run_sweeps
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.sampling import GENERATOR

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


def lanes_for(table: TableArrays) -> int:
    """How many chains share a call. It never depends on m, and so no chain's rounding does."""
    cells = table.values.shape[1] * len(table.slots.source)
    return _LANES if cells <= _VECTORISE_CELLS or jax.default_backend() != "cpu" else 1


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


class Chains:
    """The state of m chains. `start(i)` gives chain i's first cells."""

    def __init__(
        self,
        program: Program,
        table: TableArrays,
        start: Callable[[int], np.ndarray],
        seed: int,
        m: int,
    ) -> None:
        self.m, self.sweeps = m, 0
        self._program, self._start, self._seed = program, start, seed
        self._lanes, self.most_sweeps = lanes_for(table), sweeps_per_call(table)
        self._batches = [range(i, i + self._lanes) for i in range(0, m, self._lanes)]
        self._states: list[Chain | None] = [None] * len(self._batches)
        with jax.enable_x64():
            self._table = jax.device_put(table)

    def _initial(self, batch: range) -> Chain:
        cells = np.zeros((len(batch), len(self._table.cell_index)))
        for lane, chain in enumerate(batch):
            first = self._start(chain)
            cells[lane, : len(first)] = first
        linear, aux = self._program.parameter_shape
        steps, width = self._table.steps.active.shape
        lead = (len(batch), steps)
        return Chain(cells, Parameters(np.zeros((*lead, linear, width)), np.zeros((*lead, aux))))  # type: ignore[arg-type]

    def _arguments(self, index: int, count: int) -> tuple:
        batch = self._batches[index]
        if self._states[index] is None:
            self._states[index] = self._initial(batch)
        sequences = (np.random.SeedSequence(self._seed, spawn_key=(chain,)) for chain in batch)
        keys = np.stack([sequence.generate_state(2) for sequence in sequences])
        return self._table, self._states[index], keys, np.int32(self.sweeps), np.int32(count)

    def _advance_batch(self, call: Any, count: int, index: int) -> Record:
        with jax.enable_x64():
            state, record = jax.device_get(call(*self._arguments(index, count)))
        self._states[index] = state
        return jax.tree.map(lambda field: field[:, :count], record)

    def advance(self, count: int, done: Callable[[int], object]) -> Record:
        """Run `count` more sweeps. The record's axes are chain, sweep and step."""
        settings = (self._program, self.most_sweeps, self._lanes)
        call = compiled(batch_program, settings, *self._arguments(0, count))
        threads = min(len(self._batches), cores() if jax.default_backend() == "cpu" else 1)
        pool, records = ThreadPoolExecutor(threads), []
        try:
            with single_threaded_blas():
                results = pool.map(
                    partial(self._advance_batch, call, count), range(len(self._batches))
                )
                for batch, record in zip(self._batches, results, strict=True):
                    records.append(record)
                    done(count * (min(batch.stop, self.m) - batch.start))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        self.sweeps += count
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: self.m], *records)

    def cells(self, where: slice) -> np.ndarray:
        """(m, cells) of one column."""
        return np.concatenate([state.cells[:, where] for state in self._states if state])[: self.m]
