"""Checks of the numbers that a simulation is given."""

import math
from numbers import Real
from typing import Any

import numpy as np

from bayesimp.errors import InputError, require_whole


def require_number(option: str, value: Any, least: float = -math.inf) -> float:
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (number and value >= least):
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise InputError(f"{option} must be a finite number{bound}, not {value!r}.")
    return float(value)


def require_share(value: Any) -> float:
    if not 0 <= require_number("share", value) < 1:
        raise InputError(f"share must be at least 0 and below 1, as 0.2 is for 20%, not {value!r}.")
    return float(value)


def read_seed(seed: int | np.random.Generator | None) -> np.random.Generator:
    """A number starts a stream that differs from `default_rng(seed)`, which may have made the data.

    The same random numbers in both places would tie the holes to the values.
    """
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng([require_whole("seed", seed, 0), *b"evaluation"])
