"""The random number generator: SplitMix64 (Steele, Lea and Flood, 2014), as a JAX key.

XLA compiles a copy of the generator wherever a key is derived or used. With one of JAX's own, those
copies are half of a sweep's code. This one is three multiplications, and passes TestU01's BigCrush.

"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
# Derived keys come from far along the stream, so that none is also used as a random number.
_SPLITS, _FOLDS = 2**62, 2**63


def _numbers(key: Array, places: Array, first: int = 0) -> Array:
    state = lax.bitcast_convert_type(key, np.uint64) + np.uint64((first + 1) * int(_GOLDEN) % 2**64)
    z = state + places.astype(np.uint64) * _GOLDEN
    for shift, multiplier in _ROUNDS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(multiplier)
    return z ^ (z >> np.uint64(31))


def _counting(shape: tuple[int, ...]) -> Array:
    return lax.iota(np.uint64, math.prod(shape)).reshape(shape)


def _seed(seed: Array) -> Array:
    return jnp.stack([seed.astype(np.uint32), np.uint32(0)])


def _split(key: Array, shape: tuple[int, ...]) -> Array:
    with jax.enable_x64(True):
        return lax.bitcast_convert_type(_numbers(key, _counting(shape), _SPLITS), np.uint32)


def _fold_in(key: Array, data: Any) -> Array:
    with jax.enable_x64(True):
        return lax.bitcast_convert_type(_numbers(key, data, _FOLDS), np.uint32)


def _random_bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    with jax.enable_x64(True):
        return (_numbers(key, _counting(shape)) >> np.uint64(64 - width)).astype(f"uint{width}")


GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=_seed,
    split=_split,
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="splitmix64",
    tag="mix",
)
