"""Tolerances that follow the precision in which a program is being traced."""

import jax


def by_precision(double: float, single: float) -> float:
    return double if jax.dtypes.canonicalize_dtype(float).itemsize == 8 else single
