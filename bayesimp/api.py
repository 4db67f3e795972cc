"""The one call."""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from bayesimp.diagnostics.agreement import settled
from bayesimp.errors import InputError, require_whole, warn
from bayesimp.imputations import Imputations
from bayesimp.methods.result import Result
from bayesimp.methods.srmi import run_srmi
from bayesimp.plan.model import Model
from bayesimp.plan.plan import make_plan
from bayesimp.progress import Progress
from bayesimp.table.table import as_table


def impute(
    data: Any,
    *,
    m: int = 20,
    sweeps: int | str = "auto",
    seed: int | None = None,
    models: Mapping[Hashable, str | Model] | None = None,
    ignore: Iterable[Hashable] = (),
    progress: bool | str = "auto",
) -> Imputations:
    """Fill a table's missing cells m times.

    Args:
        data: The table. It is never changed.
        m: The number of completed tables, each from its own chain.
        sweeps: How often each chain visits every column. "auto" goes on until the chains agree.
        seed: Makes the run repeatable. None picks one and records it as `seed` on the result.
        models: A family's name or a `Model` for each column that should not get the default.
        ignore: Columns to carry through, neither imputed nor used.
        progress: Whether to show a bar. "auto" does on long runs, in a terminal or a notebook.
    """
    m = require_whole("m", m, 1)
    seed = secrets.randbits(31) if seed is None else require_whole("seed", seed, 0)
    if isinstance(sweeps, str) and sweeps != "auto":
        raise InputError(f"sweeps must be 'auto' or a whole number, not {sweeps!r}.")
    fixed = None if isinstance(sweeps, str) else require_whole("sweeps", sweeps, 1)
    bar = Progress(progress)
    table = as_table(data)
    plan = make_plan(table, models, ignore)
    for message in plan.selection.warnings:
        warn(message)

    with closing(bar):
        result = run_srmi(plan, m, fixed, seed, settled, bar) if plan.steps else Result({})
    constants = {
        position: np.full((m, count), value)
        for position, value in plan.selection.constants.items()
        if (count := table.count_missing(position))
    }
    result = replace(result, cells=result.cells | constants, events=plan.events + result.events)
    imputations = Imputations(table, plan.describe(table), result, m, seed)
    if fixed is None and imputations.convergence.converged is False:
        warn(imputations.convergence.message)
    return imputations
