"""Visits, after each compiled sweep, to the columns whose model is from scikit-learn."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.compilation.compiling import compiled
from bayesimp.draws.donors import rank_donors
from bayesimp.errors import InputError
from bayesimp.numerics.row_lists import padded, padded_rows
from bayesimp.plan.design.sources import with_computed
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step

_DONORS = 5


def _completed(plan: Plan, cells: np.ndarray) -> np.ndarray:
    """(rows, columns), the computed ones included."""
    stored = np.array([column.values for column in plan.columns[: len(plan.positions)]])
    for source, where in plan.cell_ranges.items():
        stored[source, plan.holes[source]] = cells[where]
    masked = {source: copy for source, (_, copy) in plan.filters.items()}
    return with_computed(stored, plan.positions, plan.expressions.recipes, plan.constants, masked)


def visit(plan: Plan, step: Step, cells: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Fit to a bootstrap sample, and then draw a class or match. `cells` is updated in place."""
    from sklearn.base import clone

    flat = plan.layout.flat
    values, used = _completed(plan, cells), np.flatnonzero(step.active[: len(flat)])
    x, y = flat.encode(values)[0][:, used[len(used) > 1 :]], values[:, step.source]
    fitted, holes = np.flatnonzero(step.fitted & ~np.isnan(y)), plan.holes[step.source]
    sample = generator.choice(fitted, len(fitted))
    estimator = clone(step.choice.outside)
    seeds = [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]
    estimator.set_params(**dict.fromkeys(seeds, int(generator.integers(2**31))))
    try:
        if step.choice.categorical:
            drawn = _draw_classes(estimator, x[sample], y[sample], x[holes], generator)
        else:
            estimator.fit(x[sample], y[sample])
            # A flexible fit reproduces its own rows, so the donors are those that it has not seen.
            unseen = np.setdiff1d(fitted, sample)
            donors = unseen if len(unseen) >= 2 * _DONORS else fitted
            drawn = y[donors][
                match(estimator.predict(x[donors]), estimator.predict(x[holes]), generator)
            ]
    except ValueError as error:
        label = plan.columns[step.source].label
        raise InputError(
            f"The model of {label!r} failed: {error} Choose another estimator."
        ) from error
    if plan.panel is not None and step.once_a_unit:
        y[holes] = drawn
        drawn = y[plan.panel.leader_of_each_row(plan.columns[step.source], step.parts.depth)[holes]]
    cells[plan.cell_ranges[step.source]] = drawn
    return drawn


def _draw_classes(
    estimator: Any, x: np.ndarray, y: np.ndarray, new: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) == 1:
        return np.full(len(new), classes[0])
    passed = estimator.fit(x, codes).predict_proba(new).cumsum(axis=1)
    return classes[(passed < generator.random((len(new), 1)) * passed[:, -1:]).sum(axis=1)]


def _matching_program() -> Callable[..., tuple]:
    def ties(predicted: Array, is_donor: Array, wanted: Array, choice: Array) -> tuple:
        donors = rank_donors(predicted, is_donor)
        position = jnp.round(donors.locate(wanted))  # a tree predicts its donors' very values
        first = donors.nearest(position, jnp.minimum(_DONORS, donors.count))
        return donors.rows, *donors.ties(first + choice)

    return ties


def match(donors: np.ndarray, recipients: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """For each recipient, one of the nearest donors, with ties broken anew for each."""
    choice = generator.integers(min(_DONORS, len(donors)), size=len(recipients)).astype(np.int32)
    given = donors.ravel() * 1.0, np.ones(len(donors), bool), recipients.ravel() * 1.0, choice
    arguments = [padded(array, padded_rows(len(array))) for array in given]
    with jax.enable_x64():
        rows, first, count = jax.device_get(compiled(_matching_program, (), *arguments)(*arguments))
    return rows[generator.integers(first[: len(choice)], (first + count)[: len(choice)])]
