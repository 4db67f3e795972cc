"""The sizes to which a plan's arrays are padded.

They depend on the table's size and types, and not on its values or on which cells are missing, so
that a second table of the same kind finds its program compiled.
"""

from typing import NamedTuple

import numpy as np

from bayesimp.estimators import Fitter
from bayesimp.families import SmoothFamily
from bayesimp.numerics.regression import LONG_TABLE
from bayesimp.numerics.row_lists import block_size, padded_rows
from bayesimp.plan.design.layout import SELECTED, Role
from bayesimp.plan.plan import Plan

_SMALL_TABLE = 2**16  # cells; below this, padding costs less than compiling again
_HUGE_TABLE = 2**24  # cells; beyond this, memory counts for more than sharing a program
_CHEAP_CELLS = 2**13  # up to this, a wider design costs next to nothing
_CURVE = 9  # regressors: a spline, and a product
_LEAST_OWN_REGRESSORS, _LEAST_ACTIVE = 12, 32
_LEAST_PANEL_WIDTH = 64  # its means and neighbours are not stored, so room for them is cheap
# Most small tables fit in these, and so share their kernels.
_KERNEL_ROWS, _KERNEL_CELLS = 512, 2**15
# Beyond these, keeping the cross-products saves more than compiling less does.
_MOST_KERNEL_ROWS, _MOST_KERNEL_PRODUCTS = 4096, 2**24


class Sizes(NamedTuple):
    height: int
    width: int
    columns: int
    own_regressors: int
    steps: int
    cells: int
    listed: int
    units: int
    small: bool
    learns_from_cells: bool  # some step fits its own column's imputations
    step_width: int  # the regressors that a step's kernels have room for; 0 if it can't use those


def _multiple(size: int, of: int) -> int:
    return -(-size // of) * of


def _capacity(needed: int, most: int) -> int:
    """One of four sizes, so that similar tables share a program. Huge ones fit closer."""
    if most > _HUGE_TABLE:
        return min(most, _multiple(needed + 1, most // 256))
    return next((most // part for part in (8, 4, 2) if most // part >= needed), most)


def _doubled(size: int, needed: int) -> int:
    """`size`, doubled until it is enough."""
    return size << (max(needed - 1, 0) // size).bit_length()


def is_flexible(plan: Plan) -> bool:
    """Whether its pilot fits might have chosen other terms and draws."""
    return not all(step.choice.plain for step in plan.steps)


def _is_direct(fitter: Fitter) -> bool:
    """Its fit takes a few passes over the rows, so padding costs it little."""
    return fitter.estimator == "ml" and fitter.posterior not in ("nuts", "none")


def _for_kernels(plan: Plan, height: int) -> tuple[int, int]:
    """The padded rows, and the regressors of a step."""
    steps = plan.compiled_steps
    if plan.panel or plan.analysis or height > _MOST_KERNEL_ROWS or not steps:
        return height, 0
    rows, unit = height, 16
    if all(_is_direct(step.fitter) for step in steps):
        rows = max(height, _KERNEL_ROWS)
        unit = _KERNEL_CELLS // rows if rows <= 1024 else unit
    width = _multiple(max(len(step.regressors_read) for step in steps), unit)
    return (rows, width) if rows * width**2 <= _MOST_KERNEL_PRODUCTS else (height, 0)


def sizes_of(plan: Plan, like: Plan | None) -> Sizes:
    height, whole = padded_rows(plan.rows), like or plan
    if like is not None:
        # Groups fall into a few classes of size, a factor of 4 apart.
        height = min(padded_rows(like.rows), max(256, 4 ** -(-plan.rows.bit_length() // 2)))
    height, step_width = _for_kernels(whole, height)
    layout, columns = whole.layout, len(whole.positions)
    width, own = len(layout), max(len(layout.reading(source)) for source in range(columns))
    optional = layout.has_role(Role.SPIKE, Role.TRANSFORMED, Role.RESPONSE, *SELECTED)
    chosen = int((optional | (layout.role >= Role.MEAN)).sum())
    small, steps = height * (width - chosen) <= _SMALL_TABLE, max(columns, len(whole.steps))
    if small:
        # Another sample may call for other transforms and curves, so there are only a few sizes.
        numbers = sum(
            regressor.role is Role.LINEAR and not regressor.two_valued
            for regressor in layout.regressors
        )
        flexible = is_flexible(whole)
        least = _multiple(width - chosen + max(numbers, _CURVE * flexible), 8)
        least = max(least, _multiple(_CHEAP_CELLS // height * flexible, 8))
        least = max(least, _LEAST_PANEL_WIDTH * (whole.panel is not None))
        doubled = _doubled(least, width)
        width = (
            doubled if doubled <= 96 or whole.panel else max(least, _multiple(max(width, 96), 32))
        )
        own = _doubled(int(np.clip(width // 2, _LEAST_OWN_REGRESSORS, 32)) if flexible else 4, own)
        columns, steps = _multiple(columns, 8), _multiple(steps, 8)
    cells, listed = columns * height, steps * height
    if not small and like is None:
        cells = _capacity(sum(map(len, plan.holes.values())), cells)
        augmented = sum(len(plan.recipients(step)) for step in plan.steps if plan.augments(step))
        listed = _capacity(
            augmented + sum(int((~step.fitted).sum()) for step in plan.steps), listed
        )
    return Sizes(
        height,
        width,
        columns,
        max(own, 1),
        steps,
        cells + block_size(height),
        listed + height,
        0 if plan.panel is None else height if like else padded_rows(plan.panel.units),
        small,
        any(step.block or whole.augments(step) for step in whole.steps),
        step_width,
    )


def most_active(plan: Plan, sizes: Sizes) -> tuple[tuple[Fitter, int], ...]:
    """A fit costs the square of its width or more, so it first drops the regressors it lacks."""
    most: dict[Fitter, int] = {}
    for step in plan.compiled_steps:
        fitter, used = step.fitter, int(step.active.sum())
        if sizes.step_width and _is_direct(fitter) and fitter.family.ordered:
            capacity = sizes.step_width
        elif sizes.step_width:
            capacity = _multiple(used, 16)
        elif isinstance(fitter.family, SmoothFamily):
            capacity = _doubled(_LEAST_ACTIVE, used) if sizes.small else used
        else:
            continue
        if not fitter.stored:
            most[fitter] = max(most.get(fitter, 0), capacity)
    # With a kernel's width, a sweep draws the same noise whether or not it runs as one program.
    # A long table's fits copy their regressors in any case.
    limit = (0.9 if sizes.height >= LONG_TABLE else 0.75) * sizes.width
    worth_it = (item for item in most.items() if sizes.step_width or item[1] <= limit)
    return tuple(sorted(worth_it, key=repr))
