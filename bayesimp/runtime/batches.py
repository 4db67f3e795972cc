"""One batch of chains on the local devices: vectorised on each, and sharded over them."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bayesimp.compilation.compiling import Effort, compiled
from bayesimp.compilation.fingerprint import fingerprint
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.row_lists import padded
from bayesimp.runtime.step_programs import StepProgram, step_programs
from bayesimp.runtime.stepping import run_steps
from bayesimp.sweep import loop
from bayesimp.sweep.arrays import Chain, Program, Record, TableArrays
from bayesimp.sweep.kernels import CHAINS

MOST_SWEEPS = 10  # in one task; the cross-products are then computed afresh
_CPU_BATCH, _ACCELERATOR_BATCH = 5, 20
_TINY = 2**14  # cells; above this a CPU is faster with one chain at a time on each core
_QUICK = 2**13  # cells; up to this, compiling takes far longer than even slow code runs
_PAUSE_AFTER = 1.0  # seconds; every call has to fault in fresh scratch memory
_placing = threading.Lock()


def chain_bytes(program: Program, table: TableArrays) -> int:
    """Roughly what one running chain holds."""
    linear, width = program.parameter_shape[0], len(table.regressors.source)
    return 8 * table.values.shape[1] * (2 * width + len(table.values) + 4 * linear + 16)


def is_tiny(program: Program, table: TableArrays) -> bool:
    """Small, and with no loops in which chains would wait long for each other."""
    direct = all(
        f.estimator == "ml" and f.posterior in ("exact", "laplace", "stored")
        for f in program.fitters
    )
    plain = direct and table.steps.rules is None and table.panel is None and not program.reweighted
    return plain and table.values.shape[1] * len(table.regressors.source) <= _TINY


def _has_one_cpu_device() -> bool:
    return jax.default_backend() == "cpu" and jax.local_device_count() == 1


def _batch_size(program: Program, table: TableArrays) -> int:
    """How many chains share a device. It never depends on m, and so no chain's rounding does."""
    if jax.default_backend() == "cpu":
        return _CPU_BATCH if is_tiny(program, table) else 1
    room = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    return int(np.clip(room / 2 // chain_bytes(program, table), 1, _ACCELERATOR_BATCH))


def _sharding(*axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(jax.local_devices()), ("chains",)), PartitionSpec(*axes))


def _over_chains(
    one: Callable, per_chain: tuple[bool, ...], batch_size: int, devices: int, **options: Any
) -> Any:
    """`one`, for arguments of which those marked `per_chain` have a first axis over the chains."""

    def single_chain(*arguments: Any) -> Any:
        first = partial(jax.tree.map, lambda field: field[0])
        own = (first(a) if mapped else a for a, mapped in zip(arguments, per_chain, strict=True))
        return jax.tree.map(lambda field: field[None], one(*own))

    batch = (
        single_chain
        if batch_size == 1
        else jax.vmap(one, [0 if mapped else None for mapped in per_chain])
    )
    if devices == 1:
        return jax.jit(batch, **options)
    split = _sharding("chains")
    given = tuple(split if mapped else _sharding() for mapped in per_chain)
    specs = tuple(sharding.spec for sharding in given)
    sharded = jax.shard_map(
        batch, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False
    )
    return jax.jit(sharded, in_shardings=given, out_shardings=split, **options)


def begin_program(program: Program, batch_size: int, devices: int) -> Any:
    return _over_chains(
        partial(loop.begin, program, MOST_SWEEPS), (False, True), batch_size, devices
    )


def visits_program(program: Program, batch_size: int, devices: int) -> Any:
    def one(table: TableArrays, carry: Any, key: Any, first: Any, turns: Any) -> Any:
        return loop.visits(
            program, table, jax.random.wrap_key_data(key, impl=GENERATOR), first, turns, carry
        )

    return _over_chains(
        one, (False, True, True, False, False), batch_size, devices, donate_argnums=1
    )


@dataclass(eq=False)
class Packed:
    """All that a batch needs besides its chains. It is sent to each worker once."""

    program: Program
    table: TableArrays
    batch_size: int
    double: bool

    @classmethod
    def of(cls, program: Program, table: TableArrays, m: int, double: bool) -> Packed:
        """A small table runs as kernels where calls are cheap. Both ways draw the same."""
        if not (program.step_width and _has_one_cpu_device() and double):
            return cls(replace(program, step_width=0), table, _batch_size(program, table), double)
        # At least two batches, so that a few chains still use a second core.
        return cls(program, table, min(CHAINS, -(-m // 2)), double)

    def __post_init__(self) -> None:
        # A likelihood is first traced here, so that a worker's version of it can be checked.
        with jax.enable_x64(self.double):
            fingerprint(self.program, lasting=False)

    def on_device(self) -> Packed:
        with _placing, jax.enable_x64(self.double):
            if not (self.program.step_width or isinstance(self.table.values, jax.Array)):
                self.table = jax.device_put(
                    self.table, _sharding() if jax.local_device_count() > 1 else None
                )
        return self

    def steps(self) -> list[tuple[StepProgram, StepProgram]]:
        with _placing:
            if "_steps" not in vars(self):
                self._steps = step_programs(self.program, self.table)
        return self._steps

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, table=jax.device_get(self.table)))


def run_batch(
    packed: Packed,
    chains: Chain,
    keys: np.ndarray,
    first: int,
    count: int,
    pause: Callable[[float], bool],
) -> tuple[Chain, Record]:
    """`count` sweeps from number `first`. The result does not depend on where it pauses."""
    if packed.program.step_width:
        sweeps = range(first, first + count)
        return run_steps(packed.program, packed.table, packed.steps(), chains, keys, sweeps, pause)
    table, size, devices = packed.on_device().table, len(keys), jax.local_device_count()
    cells, group = chains.cells.shape[1], packed.batch_size * devices
    if size > group:  # a worker with fewer devices than its client
        parts = []
        for start in range(0, size, group):
            some, their_keys = jax.tree.map(itemgetter(slice(start, start + group)), (chains, keys))
            parts.append(run_batch(packed, some, their_keys, first, count, pause))
        return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
    settings, tiny = (packed.program, packed.batch_size, devices), is_tiny(packed.program, table)
    if size < group:
        chains, keys = jax.tree.map(itemgetter(np.minimum(range(group), size - 1)), (chains, keys))
    effort = packed.program.effort(table.values.shape[1])
    if tiny and table.values.shape[1] * len(table.regressors.source) <= _QUICK:
        effort = Effort.LOW
    chains = chains._replace(cells=padded(chains.cells, len(table.cell_index)))
    with jax.enable_x64(packed.double):
        carry = compiled(begin_program, settings, table, chains, effort=effort)(table, chains)
        del chains
        turn, last = 0, count * int(table.step_count)
        stride = last if tiny else 1
        while turn < last:
            turns = np.array([turn, min(turn + stride, last)], np.int32)
            arguments = table, carry, keys, np.int32(first), turns
            call = compiled(visits_program, settings, *arguments, effort=effort)
            started = time.monotonic()
            carry = jax.block_until_ready(call(*arguments))
            rate = (turns[1] - turn) / (time.monotonic() - started + 1e-6)
            turn, stride = int(turns[1]), int(np.clip(rate * _PAUSE_AFTER, 1, 16 * stride))
            if pause(turn / last):
                raise InterruptedError
        state, record = carry
        kept = state.design.cells, state.models, state.outcome and state.outcome.state
        (found, *models), record = jax.device_get((kept, record))
    chains = jax.tree.map(lambda field: field[:size], Chain(found[:, :cells], *models))
    return chains, jax.tree.map(lambda field: field[:size, :count], record)
