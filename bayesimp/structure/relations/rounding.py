"""How finely a column was recorded, which sets how closely a relation can be expected to hold."""

import numpy as np

from bayesimp.table.column import Column

SINGLE_PRECISION = 1e-6  # many files went through float32, and show it only in their last digits
_LARGEST_SHORT_FLOATS = [float(np.finfo(name).max) for name in ("float16", "float32")]


def rounding_error(column: Column) -> float:
    """Relative to a value's size, allowing for sums and for a trip through a text file."""
    return 5e-7 if column.limits[1] in _LARGEST_SHORT_FLOATS else 1e-12


def last_digit(values: np.ndarray, share: float = 1.0) -> float:
    """The decimal step that this share of the values were rounded to, or 0."""
    for places in range(7):
        error = np.abs(values - np.round(values, places))
        on_step = error <= (1e-7 * np.abs(values) if places else 0)  # float32 only comes near
        if np.count_nonzero(on_step) >= share * len(values):
            return 10.0**-places
    return 0.0


def usual_step(values: np.ndarray) -> float:
    """A few cells with more digits do not make the others more precise."""
    return last_digit(np.unique(values[:: len(values) // 2000 + 1]), 0.9)


def rounding_errors(values: np.ndarray) -> np.ndarray:
    """The most by which each value may differ from the number that was rounded to give it."""
    return usual_step(values) / 2 + float_errors(values)


def float_errors(values: np.ndarray) -> np.ndarray:
    """Whole numbers have none, however large: timestamps that differ by 1 differ."""
    exact = (values == np.round(values)).all() and np.abs(values).max() < 2**52
    return np.abs(values) * (0.0 if exact else SINGLE_PRECISION)


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in a closed interval."""
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    for digits in range(1, 17):
        if low <= (short := float(f"{middle:.{digits}g}")) <= high:
            return short
    return middle
