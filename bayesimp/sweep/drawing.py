"""The second half of a visit: values for the missing cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Draw, Target
from bayesimp.draws.base import Sampler
from bayesimp.estimators import Fit, Fitter
from bayesimp.numerics.row_lists import Block, RowList, block_size, take
from bayesimp.numerics.variates import uniform
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix, Fitted
from bayesimp.sweep.fitting import observed_values
from bayesimp.sweep.rejection import Rejection
from bayesimp.sweep.reweighting import Reweighting


def fill_step(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignMatrix,
    fitted: Fitted,
    chance: Array,
    key: Array,
    outcome: Any = None,
) -> Array:
    """A value for each recipient, parallel to `step.order`. `chance` is what a hurdle drew."""
    fit, values = fitted.fit, observed_values(table, step, design)
    target = Target(
        partial(design.times, table),
        partial(design.recipients, table),
        values,
        step.scale,
        step.neighbours,
        step.lend_residual,
        step.delta,
        step.matching,
        step.plausible,
    )
    draw = partial(_draw_all, program, table, step, design, fit, outcome)
    drawn = design.draw(table, step, fitted, target, draw, chance, key)
    # Clipping to the bounds could turn a NaN into a plausible number, so check the parameters.
    usable = jnp.isfinite(fit.draw.coef).all() & jnp.isfinite(fit.draw.aux).all()
    return jnp.where(usable, drawn, jnp.nan)


def _draw_all(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignMatrix,
    fit: Fit,
    outcome: Any,
    recipients: RowList,
    chance: Array,
    key: Array,
    target: Target,
) -> Array:
    size = block_size(len(step.order))
    # Made here, once: each place that derives a key compiles a copy of the generator.
    keys = jax.random.split(key, (len(step.order) // size + 1, 3))
    shared_key, rejection = keys[-1, 0], None
    if step.rules is not None and program.expressions is not None and design.values is not None:
        rejection = Rejection(program.expressions, step, design.values)

    def over_blocks(use: int, fill: Callable[[Array, Block], Array]) -> Array:
        return recipients.map(lambda block: fill(keys[block.offset // size, use], block))

    def with_hurdle(amounts: Array, key: Array, block: Block) -> Array:
        leaves = uniform(key, block.rows.shape) < block.of(chance)
        decided = step.is_hurdle | jnp.isnan(step.spike) | (step.draw >= len(program.draws))
        return jnp.where(decided | leaves, amounts, step.spike)

    def draw_with(draw: Draw) -> Array:
        sample = _sampler(draw, shared_key, fit, step, target)
        if rejection is None:
            return over_blocks(0, sample)

        def attempt(block: Block, key: Array) -> Array:
            if not program.two_part:
                return sample(key, block)
            hurdle_key, amount_key = jax.random.split(key)
            return with_hurdle(sample(amount_key, block), hurdle_key, block)

        return over_blocks(0, lambda key, b: rejection.by_rejection(key, partial(attempt, b), b))

    reweighting = Reweighting(program, table, step, design, outcome, rejection)
    branches = [partial(draw_with, draw) for draw in program.draws]
    branches += [
        partial(reweighting.draw, f, fit, recipients, chance, keys, target)
        for f in program.reweighted
    ]
    drawn = lax.switch(step.draw, branches)
    if rejection is None:
        if not program.two_part:
            return drawn
        return over_blocks(1, lambda key, block: with_hurdle(block.of(drawn), key, block))

    def rescue_with(fitter: Fitter) -> Array:
        def fill(key: Array, block: Block) -> Array:
            return rejection.by_slicing(
                key, fitter.family, fit.draw, target, block, block.of(drawn)
            )

        return over_blocks(2, fill)

    rescues: list[Callable] = [
        lambda: drawn,
        *(partial(rescue_with, f) for f in program.constrained),
    ]
    numbers = {fitter: number for number, fitter in enumerate(program.constrained, 1)}
    branch = [numbers.get(fitter, 0) for fitter in program.fitters]
    return lax.switch(jnp.where(jnp.isnan(drawn).any(), jnp.array(branch)[step.fitter], 0), rescues)


def _sampler(draw: Draw, key: Array, fit: Fit, step: StepArrays, target: Target) -> Sampler:
    """A number is shifted after it is drawn, so that neither donors nor fences can hold it back."""
    if step.delta is None:
        return draw.sampler(key, fit, target)
    sample, scale = (
        draw.sampler(key, fit, target._replace(delta=step.delta * ~step.after)),
        step.scale,
    )

    def shifted(key: Array, block: Block) -> Array:
        values, delta = sample(key, block), take(step.delta, block.rows)
        moved = scale.transform.inverse(
            jnp, scale.transform.forward(jnp, values) + delta * scale.scale
        )
        # Rounded at random, or a shift of less than a half would be lost.
        rounded = jnp.floor(moved + uniform(jax.random.fold_in(key, 1), moved.shape))
        moved = jnp.clip(jnp.where(scale.whole, rounded, moved), *step.dtype_limits)
        return jnp.where(step.after & (delta != 0), moved, values)

    return shifted
