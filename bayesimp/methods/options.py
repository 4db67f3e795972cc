"""Checks on a method's own options."""

from __future__ import annotations

import math
import numbers

from bayesimp.errors import InputError


def require_amounts(method: object, *options: str) -> None:
    for option in options:
        value = getattr(method, option)
        if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
            owner = type(method).__name__
            raise InputError(f"{owner}'s {option} must be a number of at least 0, not {value!r}.")
