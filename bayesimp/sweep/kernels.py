"""The halves of a visit as small programs, each for one fitter or one draw.

They see only the column and its predictors, padded to one of a few shapes. So they compile side by
side, and serve any table of about that size, whatever its other columns are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Fit
from bayesimp.numerics.generator import GENERATOR
from bayesimp.sweep.arrays import Program, StepArrays, StepState, TableArrays
from bayesimp.sweep.design_matrix import DesignRows, Fitted
from bayesimp.sweep.drawing import fill_step, rescued
from bayesimp.sweep.fitting import fit_step
from bayesimp.sweep.loop import visit_keys

CHAINS = 5  # that a call has room for; it computes only those that it is given


class Visit(NamedTuple):
    """What the chains of a call share."""

    chains: Any
    sweep: Any
    number: Any  # of visits so far


class OwnRows(NamedTuple):
    """One chain's part of a call; or all, stacked along a first axis."""

    key: Any
    x: Any  # (rows, regressors)
    values: Any  # (columns, rows) the column alone, unless its draws have tests to pass


@dataclass(frozen=True)
class _StepDesign(DesignRows):
    x: Array
    values: Array


def _opened(own: OwnRows, visit: Visit) -> tuple[TableArrays, _StepDesign, Array]:
    table = TableArrays._make([None] * len(TableArrays._fields))._replace(values=own.values)
    keys = visit_keys(jax.random.wrap_key_data(own.key, impl=GENERATOR), visit.number)
    return table, _StepDesign(own.x, own.values), keys


def _each_chain(one: Callable[..., Any]) -> Callable[..., Any]:
    """In turn, so that no chain's rounding depends on which others share its call."""

    def over_chains(shared: Any, visit: Visit, *stacked: Any) -> Any:
        traced = jax.jit(one)

        def arguments(chain: Any) -> tuple:
            def own(array: Array) -> Array:
                return lax.dynamic_index_in_dim(
                    array, chain, 0, False, allow_negative_indices=False
                )

            return shared, visit, *jax.tree.map(own, stacked)

        def add(chain: Array, results: Any) -> Any:
            def put(all_: Array, new: Array) -> Array:
                return lax.dynamic_update_index_in_dim(
                    all_, new, chain, 0, allow_negative_indices=False
                )

            return jax.tree.map(put, results, traced(*arguments(chain)))

        shapes = traced.eval_shape(*arguments(0))
        blank = jax.tree.map(lambda like: jnp.zeros((CHAINS, *like.shape), like.dtype), shapes)
        return lax.fori_loop(0, visit.chains, add, blank)

    return over_chains


def fit_kernel(program: Program) -> Callable[..., Any]:
    def fit(
        shared: tuple, visit: Visit, own: OwnRows, fitted: Array, last: StepState
    ) -> tuple[Fit, dict]:
        (step, term, smooth), (table, design, keys) = shared, _opened(own, visit)
        table, step = table._replace(term=term, smooth=smooth), step._replace(fitted=fitted)
        found, kept = fit_step(program, table, step, design, last, keys[0], visit.sweep)
        return found.fit, kept.own

    return _each_chain(fit)


def draw_kernel(program: Program) -> Callable[..., Any]:
    def draw(step: StepArrays, visit: Visit, own: OwnRows, fit: Fit, chance: Array) -> Array:
        table, design, keys = _opened(own, visit)
        key = jax.random.fold_in(keys[1], 0)
        return fill_step(program, table, step, design, Fitted(fit), chance, key)

    return _each_chain(draw)


def rescue_kernel(program: Program) -> Callable[..., Any]:
    def rescue(step: StepArrays, visit: Visit, own: OwnRows, fit: Fit, drawn: Array) -> Array:
        table, design, keys = _opened(own, visit)
        return rescued(program, table, step, design, fit, drawn, jax.random.fold_in(keys[1], 0))

    return _each_chain(rescue)
