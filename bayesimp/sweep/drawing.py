"""The second half of a visit: values for the missing cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Draw, Target
from bayesimp.draws.base import Sampler
from bayesimp.estimators import Fit
from bayesimp.families import Family, Gaussian
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.numerics.variates import uniform
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignRows, Fitted
from bayesimp.sweep.fitting import observed_values
from bayesimp.sweep.panel.chain import ChainDraw
from bayesimp.sweep.panel.walk import Walk
from bayesimp.sweep.rejection import Rejection
from bayesimp.sweep.reweighting import Reweighting


def fill_step(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignRows,
    fitted: Fitted,
    chance: Array,
    key: Array,
    outcome: Any = None,
) -> Array:
    """A value for each recipient, parallel to `step.order`. `chance` is what a hurdle drew."""
    draw = partial(_draw_all, program, table, step, design, fitted.fit, outcome)
    target = _target(table, step, design)
    drawn = design.draw(program, table, step, fitted, target, draw, chance, key)
    return _if_usable(fitted.fit, drawn)


def rescued(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignRows,
    fit: Fit,
    drawn: Array,
    key: Array,
) -> Array:
    """The last part of `fill_step`, for draws from a program with nothing `constrained`."""
    assert program.expressions is not None
    rejection, recipients = (
        Rejection(program.expressions, step, design.values),
        RowList(step.order, 0, step.to_fill),
    )
    target, keys = _target(table, step, design), _block_keys(recipients, key)
    return _if_usable(fit, _by_slicing(program, rejection, fit, target, recipients, keys, drawn))


def _target(table: TableArrays, step: StepArrays, design: DesignRows) -> Target:
    return Target(
        partial(design.times, table),
        partial(design.recipients, table),
        observed_values(table, step, design),
        step.scale,
        step.neighbours,
        step.lend_residual,
        step.delta,
        step.matching,
        step.plausible,
    )


def _if_usable(fit: Fit, drawn: Array) -> Array:
    """Clipping to the bounds could turn a NaN into a plausible number, so check the parameters."""
    usable = jnp.isfinite(fit.draw.coef).all() & jnp.isfinite(fit.draw.aux).all()
    return jnp.where(usable, drawn, jnp.nan)


def _block_keys(recipients: RowList | Walk, key: Array) -> Array:
    """Three for each block of recipients, and three that they share."""
    return jax.random.split(key, (recipients.blocks + 1, 3))


def _draw_all(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignRows,
    fit: Fit,
    outcome: Any,
    recipients: RowList | Walk,
    chance: Array,
    key: Array,
    target: Target,
) -> Array:
    keys, rejection = _block_keys(recipients, key), None
    if step.rules is not None and program.expressions is not None:
        rejection = Rejection(program.expressions, step, design.values)
    if isinstance(recipients, Walk) and rejection is not None and program.constrained:
        # The unit's other holes depend on this one, so it can't wait until they are drawn.
        repair = partial(_sliced_at_once, rejection, fit, target, keys)
        recipients = recipients._replace(repair=repair)

    def attempt(sample: Sampler, block: Block, key: Array) -> Array:
        amount_key, hurdle_key = jax.random.split(key)
        amounts = sample(amount_key, block)
        if not program.two_part:
            return amounts
        leaves = uniform(hurdle_key, block.rows.shape) < block.of(chance)
        return jnp.where(step.is_hurdle | jnp.isnan(step.spike) | leaves, amounts, step.spike)

    def draw_with(draw: Draw) -> Array:
        sample = _sampler(draw, keys[-1, 0], fit, step, target)

        def fill(block: Block) -> Array:
            key = keys[block.offset // len(block.rows), 0]
            if rejection is None:  # as its first try would be
                return attempt(sample, block, jax.random.fold_in(key, 0))
            return rejection.by_rejection(key, partial(attempt, sample, block), block)

        return recipients.map(fill)

    reweighting = Reweighting(program, table, step, design, outcome, rejection)
    branches = [partial(draw_with, draw) for draw in program.draws]
    branches += [
        partial(reweighting.draw, f, fit, recipients, chance, keys, target)
        for f in program.reweighted
    ]

    def weigh(values: Array, block: Block) -> Array:
        """The log-weights that the constraints and the analysis give a chain's candidates."""
        logs = jnp.zeros_like(values)
        if rejection is not None:
            logs = jnp.where(rejection.passes(values, block), 0.0, -jnp.inf)
        if not program.reweighted:
            return logs
        return jnp.where(
            step.compatible.is_predictor, reweighting.likelihood(values, block, False), logs
        )

    chains = (ChainDraw(table, step, family, fit, target) for family in program.chained)
    branches += [partial(chain.draw, keys[-1, 2], weigh) for chain in chains]
    if program.effects:
        used = program.walked if isinstance(recipients, Walk) else program.listed
        drawn = lax.switch(jnp.argmax(jnp.array(used) == step.draw), [branches[i] for i in used])
    else:
        drawn = lax.switch(step.draw, branches)
    if isinstance(recipients, Walk) and step.cell is not None:
        return recipients.shifted(keys[-1, 2], drawn, weigh)
    if rejection is None or not program.constrained or isinstance(recipients, Walk):
        return drawn
    return _by_slicing(program, rejection, fit, target, recipients, keys, drawn)


def _by_slicing(
    program: Program,
    rejection: Rejection,
    fit: Fit,
    target: Target,
    recipients: RowList,
    keys: Array,
    drawn: Array,
) -> Array:
    """Fill the cells in which no draw passed the tests."""

    def fill(family: Family, block: Block) -> Array:
        key = keys[block.offset // len(block.rows), 2]
        return rejection.by_slicing(key, family, fit.draw, target, block, block.of(drawn))

    rescues: list[Callable] = [lambda: drawn]
    rescues += [partial(recipients.map, partial(fill, f.family)) for f in program.constrained]
    numbers = {fitter: number for number, fitter in enumerate(program.constrained, 1)}
    branch = jnp.array([numbers.get(fitter, 0) for fitter in program.fitters])
    return lax.switch(jnp.where(jnp.isnan(drawn).any(), branch[rejection.step.fitter], 0), rescues)


def _sliced_at_once(
    rejection: Rejection,
    fit: Fit,
    target: Target,
    keys: Array,
    block: Block,
    drawn: Array,
) -> Array:
    """The same for one block of a series, from the normal distribution of its cells."""
    key = keys[block.offset // len(block.rows), 2]
    sliced = partial(rejection.by_slicing, key, Gaussian(), fit.draw, target, block, drawn)
    return lax.cond((block.valid & jnp.isnan(drawn)).any(), sliced, lambda: drawn)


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
