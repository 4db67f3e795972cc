"""A plan as padded arrays.

Shapes depend on the table's size and types, and not on its values or on which cells are missing,
so that a second table of the same kind finds its program compiled.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesimp.draws import DRAWS, Draw
from bayesimp.estimators import Fitter
from bayesimp.families import REAL
from bayesimp.numerics.blocks import block_size, padded_rows
from bayesimp.numerics.scales import Scale, Slots
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step

_SMALL_TABLE = 2**16  # cells; below this, padding costs less than compiling again


class StepArrays(NamedTuple):
    """One step; or all of them, stacked along a first axis."""

    source: Any
    fitter: Any
    draw: Any
    order: Any  # (rows,) the rows to fill, then the others that are not fitted, then the fitted
    to_fill: Any
    unfitted: Any
    fitted: Any  # (rows,)
    active: Any  # (width,)
    precision: Any  # (width,)
    target: Any
    slots: Any  # those that follow from the column, padded with `width`
    scale: Scale
    neighbours: Any
    lend_residual: Any
    is_gate: Any
    spike: Any
    first_cell: Any


class TableArrays(NamedTuple):
    values: Any  # (columns, rows), 0 in the missing cells and the padding
    rows: Any
    cell_index: Any  # where each imputed cell is in `values.ravel()`
    slots: Slots
    steps: StepArrays
    step_count: Any


@dataclass(frozen=True)
class Program:
    """All that is fixed at compile time, apart from the shapes."""

    fitters: tuple[Fitter, ...]
    draws: tuple[Draw, ...]

    @property
    def parameter_shape(self) -> tuple[int, int]:
        linear, aux = zip(*(f.family.shape(f.family.capacity) for f in self.fitters), strict=True)
        return max(linear), max(1, *aux)


def _multiple(size: int, of: int) -> int:
    return -(-size // of) * of


def cell_ranges(plan: Plan) -> dict[int, slice]:
    """Where each incomplete column's cells lie in a chain's vector of cells."""
    ranges, first = {}, 0
    for source, column in enumerate(plan.columns):
        if count := len(column.missing_rows):
            ranges[source] = slice(first, first + count)
            first += count
    return ranges


def pack(plan: Plan) -> tuple[Program, TableArrays]:
    rows = len(plan.columns[0].values)
    height, count = padded_rows(rows), len(plan.columns)
    small = height * len(plan.layout) <= _SMALL_TABLE
    width, own_slots = len(plan.layout), int(np.bincount(plan.layout.source[1:]).max())
    step_room = max(count, len(plan.steps))
    if small:
        # Room for a transform of every number, whether or not this sample calls for one.
        room = 1 + sum(len(c.levels) - 1 if c.categorical else 2 for c in plan.columns)
        width, own_slots = _multiple(max(width, room), 8), _multiple(own_slots, 4)
        count, step_room = _multiple(count, 8), _multiple(step_room, 8)

    values = np.zeros((count, height))
    ranges = cell_ranges(plan)
    cell_index = np.full(_cell_room(ranges, values.size, height, small), height - 1, np.int32)
    for source, column in enumerate(plan.columns):
        values[source, :rows] = column.values
        if source in ranges:
            values[source, column.missing_rows] = 0.0
            cell_index[ranges[source]] = source * height + column.missing_rows

    program = _program(plan)
    levels = max(2, *(fitter.family.capacity for fitter in program.fitters))
    sizes = _Sizes(height, width, own_slots, levels)
    steps = [
        _pack_step(plan, step, program, sizes, ranges[step.source].start) for step in plan.steps
    ]
    steps += steps[:1] * (step_room - len(steps))
    stacked = jax.tree.map(lambda *fields: np.stack(fields), *steps)
    slots = plan.layout.arrays(width)
    return program, TableArrays(
        values, np.int32(rows), cell_index, slots, stacked, np.int32(len(plan.steps))
    )


def _cell_room(ranges: dict[int, slice], table_cells: int, height: int, small: bool) -> int:
    needed, room = max(cells.stop for cells in ranges.values()), table_cells
    while not small and room > table_cells // 8 and room // 2 >= needed:
        room //= 2
    return room + block_size(height)


def _draw_of(step: Step) -> Draw:
    return DRAWS[step.draw].build(step.fitter.family)


def _program(plan: Plan) -> Program:
    draws = {_draw_of(step) for step in plan.steps}
    for step in plan.steps:
        # Another sample may tip the choice between these two, and should not compile again.
        if step.fitter.family.domain is REAL and not step.choice.plain:
            draws |= {DRAWS[name].build(step.fitter.family) for name in ("predictive", "pmm")}
    fitters = {step.fitter for step in plan.steps}
    return Program(tuple(sorted(fitters, key=repr)), tuple(sorted(draws, key=repr)))


class _Sizes(NamedTuple):
    height: int
    width: int
    own_slots: int
    levels: int


def _padded(array: np.ndarray, size: int, filler: float = 0) -> np.ndarray:
    return np.concatenate([array, np.full(size - len(array), filler, array.dtype)])


def _pack_step(
    plan: Plan, step: Step, program: Program, sizes: _Sizes, first_cell: int
) -> StepArrays:
    column, choice, slot = plan.columns[step.source], step.choice, plan.layout.slots[step.target]
    groups = [
        column.missing_rows,
        np.flatnonzero(~step.fitted & ~column.missing),
        np.flatnonzero(step.fitted),
    ]
    own = np.flatnonzero(plan.layout.source == step.source).astype(np.int32)
    support = _padded(step.support, sizes.levels, np.inf)
    numbers = np.array([slot.power, slot.centre, slot.scale, choice.lower, choice.upper], float)
    return StepArrays(
        source=np.int32(step.source),
        fitter=np.int32(program.fitters.index(step.fitter)),
        draw=np.int32(program.draws.index(_draw_of(step))),
        order=_padded(np.concatenate(groups, dtype=np.int32), sizes.height, sizes.height - 1),
        to_fill=np.int32(len(groups[0])),
        unfitted=np.int32(len(groups[0]) + len(groups[1])),
        fitted=_padded(step.fitted, sizes.height),
        active=_padded(step.active, sizes.width),
        precision=_padded(step.precision, sizes.width),
        target=np.int32(step.target),
        slots=_padded(own, sizes.own_slots, sizes.width),
        scale=Scale(*numbers, np.bool_(choice.whole), support, np.int32(len(step.support))),  # type: ignore[call-arg, arg-type]
        neighbours=np.int32(DRAWS[step.draw].neighbours),
        lend_residual=np.bool_(DRAWS[step.draw].lend_residual),
        is_gate=np.bool_(step.is_gate),
        spike=np.float64(np.nan if choice.spike is None else choice.spike),
        first_cell=np.int32(first_cell),
    )
