"""Simulated panels, from arrays of units by waves."""

import numpy as np
import pandas as pd

import bayesimp as bi

PANEL = bi.Panel("unit", "time")


def long(**columns):
    unit, time = np.indices(np.broadcast_shapes(*map(np.shape, columns.values())))
    columns = {"unit": unit, "time": time, **columns}
    return pd.DataFrame(
        {name: np.broadcast_to(v, unit.shape).ravel() for name, v in columns.items()}
    )


def autoregression(rng, units, waves, correlation):
    values = rng.normal(size=(units, waves))
    for t in range(1, waves):
        values[:, t] = correlation * values[:, t - 1] + (1 - correlation**2) ** 0.5 * values[:, t]
    return values


def holes(table, columns, share, rng):
    return table.assign(**{c: table[c].mask(rng.random(len(table)) < share) for c in columns})


def draws(imp, column):
    return np.array([table[column].to_numpy(float) for table in imp])


def ordinary(rng, units=80, waves=10):
    """y has a slope of 1 on x, a level for each unit, a shock for each wave and AR(1) errors."""
    x = autoregression(rng, units, waves, 0.6) + rng.normal(size=(units, 1))
    errors = 3 * rng.normal(size=(units, 1)) + autoregression(rng, units, waves, 0.9)
    return long(x=x, y=10 + x + errors + rng.normal(size=waves))


def errors_of(imp, full, holed, column="y"):
    """(imputations, holes)."""
    return (draws(imp, column) - full[column].to_numpy(float))[:, holed[column].isna()]
