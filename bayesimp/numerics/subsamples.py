"""Samples of the rows that are the same in every run."""

import numpy as np


def fixed_generator() -> np.random.Generator:
    """The plan depends on the table alone, and never on the run's seed."""
    return np.random.default_rng(0)


def at_most(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else np.sort(fixed_generator().choice(rows, most, False))


def some(count: int, most: int) -> np.ndarray:
    """At most so many of range(count), ascending."""
    return at_most(np.arange(count), most)
