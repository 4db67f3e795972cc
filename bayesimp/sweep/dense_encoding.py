"""A chain's dense design matrix from its cells, made without a second copy.

One that outgrows the cache is stored in single precision. That loses nothing which its
cross-products in double precision would keep, since those square its condition number.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from bayesimp.families import SmoothFamily
from bayesimp.numerics.regression import CACHED_CELLS
from bayesimp.numerics.row_lists import block_size, take
from bayesimp.sweep.arrays import Program, TableArrays


def encoded_design(
    program: Program, table: TableArrays, values: Array, cells: Array | None
) -> Array:
    """`cells` are the imputations, if the (columns, rows) `values` still lack them."""
    height, width = values.shape[1], len(table.regressors.source)
    single = cells is not None and height * width > CACHED_CELLS and _copies_or_skips_x(program)
    dtype, size = jnp.float32 if single else jnp.result_type(float), block_size(height)

    def encode(first: Array) -> Array:
        sources = take(
            lax.dynamic_slice_in_dim(values, first, size, axis=1), table.regressors.source
        )
        x = jnp.where(jnp.arange(width) == 0, 1.0, table.regressors.encode(jnp, sources.T))
        real = (first + jnp.arange(size) < table.rows)[:, None]
        return rounded(jnp.where(real & jnp.isfinite(x), x, 0.0), dtype).astype(dtype)

    x = lax.map(encode, jnp.arange(0, height, size)).reshape(height, width)
    if cells is not None:
        x = _with_imputations(table, x, cells)
    return x if table.factors is None else _with_products(x, table.factors)


def _copies_or_skips_x(program: Program) -> bool:
    """A fit that passes over x as it stands would need a second copy, in double precision."""
    return all(isinstance(f.family, SmoothFamily) or not f.reads_rows for f in program.fitters)


def rounded(values: Array, dtype: DTypeLike) -> Array:
    """As an x of this type will hold them. XLA may skip a conversion there and back."""
    if values.dtype == dtype:
        return values
    kind = jnp.finfo(dtype)
    return lax.reduce_precision(jnp.clip(values, kind.min, kind.max), kind.nexp, kind.nmant)


def _with_products(x: Array, factors: Array) -> Array:
    """A block at a time, which spares two copies of x."""
    size = block_size(len(x))

    def multiply(block: Array, x: Array) -> Array:
        rows = lax.dynamic_slice_in_dim(x, block * size, size).astype(float)
        products = rounded(rows[:, factors[0]] * rows[:, factors[1]], x.dtype).astype(x.dtype)
        return lax.dynamic_update_slice_in_dim(x, products, block * size, 0)

    return lax.fori_loop(0, len(x) // size, multiply, x)


def _with_imputations(table: TableArrays, x: Array, cells: Array) -> Array:
    """Write the imputations straight into x, which spares a completed copy of the table."""
    height, width = x.shape
    size, owners = block_size(height), table.regressors.source
    first_regressor = jnp.full(len(table.values), width).at[owners[1:]].min(jnp.arange(1, width))

    def write(block: Array, x: Array) -> Array:
        index, values = (
            lax.dynamic_slice_in_dim(a, block * size, size) for a in (table.cell_index, cells)
        )
        source, row = jnp.divmod(index, height)
        regressors = first_regressor[source][:, None] + jnp.arange(table.steps.regressors.shape[1])
        encoded = jax.tree.map(lambda field: field[regressors], table.regressors).encode(
            jnp, values[:, None]
        )
        encoded = rounded(encoded, x.dtype).astype(x.dtype)
        mine = (owners[regressors] == source[:, None]) & (row < table.rows)[:, None]
        return x.at[row[:, None], jnp.where(mine, regressors, width)].set(encoded, mode="drop")

    return lax.fori_loop(0, (table.cell_index % height < table.rows).sum() // size + 1, write, x)
