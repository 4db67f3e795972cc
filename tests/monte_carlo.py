"""Comparisons whose tolerance is a number of Monte Carlo standard errors."""

import numpy as np

# Chance passes this once in 150,000 comparisons, and the suite makes several hundred.
STANDARD_ERRORS = 4.5


def assert_within_error(found, expected, standard_error):
    z = (np.asarray(found, float) - np.asarray(expected, float)) / np.asarray(standard_error)
    assert (np.abs(z) < STANDARD_ERRORS).all(), f"off by {np.round(z, 1)} standard errors"


def assert_mean(draws, expected):
    """`draws` are independent along their first axis."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    assert_within_error(draws.mean(axis=0), expected, error)


def assert_moments(draws, mean, sd, reference_draws=np.inf):
    """Mean and variance, against values that may themselves come from `reference_draws` draws."""
    share = np.sqrt(1 / len(draws) + 1 / np.asarray(reference_draws))
    assert_within_error(draws.mean(axis=0), mean, np.asarray(sd) * share)
    squares = (draws - draws.mean(axis=0)) ** 2
    assert_within_error(squares.mean(axis=0), np.square(sd), squares.std(axis=0) * share)
