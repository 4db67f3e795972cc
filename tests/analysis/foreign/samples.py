"""Clustered tables that stand in for imputations, and a check against a printed summary."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi

ROWS, SCHOOLS = 240, 20


@cache
def table(seed=0):
    """`treated` is given to whole schools, and each school has three classes."""
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(SCHOOLS), ROWS // SCHOOLS)
    x, w = rng.normal(size=(2, ROWS))
    y = x + rng.normal(size=ROWS) + rng.normal(size=SCHOOLS)[school]
    mean = np.exp(1 + 0.3 * x)
    return pd.DataFrame(
        {
            "school": school,
            "pupil": np.arange(ROWS) % 12,
            "room": np.arange(ROWS) % 3,
            "treated": school % 2,
            "x": x,
            "w": w,
            "z": x + rng.normal(size=ROWS),
            "y": y,
            "passed": 1 * (y > 0),
            "grade": np.digitize(y, [-0.7, 0.7]),
            "share": 1 / (1 + np.exp(-y)),
            "count": rng.negative_binomial(2, 2 / (2 + mean)) * (rng.random(ROWS) > 0.2),
            "time": rng.exponential(np.exp(-0.5 * x)),
            "died": 1 * (rng.random(ROWS) < 0.4),
        }
    )


def quietly(fit, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return fit(*arguments)


def pooled_silently(fits, **options):
    with warnings.catch_warnings(action="error", category=bi.ImputationWarning):
        return bi.pool(fits, **options)


def assert_as_printed(pooled, summary, labels=None):
    """Each term has a line of its own that starts with its name, estimate and standard error."""
    lines = [line.strip() for line in str(summary).splitlines()]
    errors = np.sqrt(np.diag(pooled.covariances[0]))
    for label, *numbers in zip(labels or pooled.terms, pooled.estimates[0], errors, strict=False):
        pattern = re.compile(re.escape(label) + r"\s+M?\s*(-?[\d.e+-]+)\s+([\d.e+-]+)")
        printed = {
            line: [float(number) for number in found.groups()]
            for line in lines
            if (found := pattern.match(line))
        }
        alike = [line for line in printed if printed[line] == pytest.approx(numbers, abs=6e-4)]
        assert alike, f"{label}: {numbers} is not among {list(printed)}"
        lines.remove(alike[0])
