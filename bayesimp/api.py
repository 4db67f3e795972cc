"""The one call."""

import os
import secrets
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from bayesimp import saving
from bayesimp.errors import InputError, explaining_keywords, require_whole, warn
from bayesimp.files.atomic import AnyPath
from bayesimp.finished import fill
from bayesimp.imputations import Imputations
from bayesimp.methods import read_method, require_options
from bayesimp.methods.base import Method
from bayesimp.plan.choice.shared_model import shared_out
from bayesimp.plan.limits import require_feasible
from bayesimp.runtime.checkpoint import recorded_seed
from bayesimp.runtime.execution import Execution, cores
from bayesimp.runtime.job import Job
from bayesimp.runtime.progress import Progress
from bayesimp.runtime.single_precision import require_enough_digits
from bayesimp.spec.analysis import Analysis
from bayesimp.spec.model import Model
from bayesimp.spec.panel import Panel
from bayesimp.spec.specification import read_specification
from bayesimp.structure.log import Log
from bayesimp.structure.preparing import prepare
from bayesimp.structure.rules import check_known_rows
from bayesimp.table.table import as_table

# What mice, scikit-learn and miceforest call our options.
_ELSEWHERE = {
    **dict.fromkeys(("maxit", "max_iter", "iterations"), "sweeps"),
    **dict.fromkeys(("n_imputations", "num_datasets"), "m"),
    "random_state": "seed",
}


@explaining_keywords(_ELSEWHERE)
def impute(
    data: Any,
    *,
    m: int = 20,
    sweeps: int | str = "auto",
    seed: int | None = None,
    method: str | Method = "srmi",
    robust: bool = False,
    analysis: str | Analysis | None = None,
    models: Mapping[Hashable, Any] | Model | None = None,
    ignore: Iterable[Hashable] = (),
    derived: Mapping[Hashable, str] | None = None,
    by: Hashable | Iterable[Hashable] | None = None,
    panel: Panel | None = None,
    screen: bool | float = False,
    progress: bool | str = "auto",
    precision: str = "float64",
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> Imputations:
    """Fill a table's missing cells m times.

    Args:
        data: A pandas or Polars frame, an Arrow table or a 2-D array. It is never changed.
        m: The number of completed tables, each from its own chain.
        sweeps: How often each chain visits every column. "auto" goes on until the chains agree.
        seed: A whole number, which makes the run repeatable. None picks one and records it as
            `seed` on the result.
        method: "srmi", "iveware", "irmi", "imi", "impute_robust", "raoul", "emb", "da", "hot_deck",
            "knn", "mean" or "conditional_mean"; or an object with options, such as
            `IRMI(estimator="lts")` or `ReferenceBased(...)`.
        robust: Use models that resist outliers, wherever `models` does not say otherwise.
        analysis: The model that will be fitted, as a formula or an `Analysis`. The imputations are
            then compatible with its interactions, curves, survival outcome or random effects.
        models: A family or a `Model` for each column that should not get the default. One `Model`
            by itself applies to every column that can take it.
        ignore: Columns to carry through, neither imputed nor used.
        derived: An expression for each column that is computed from others and never modelled.
        by: The complete column, or columns, within whose groups to impute.
        panel: The units and waves of longitudinal or clustered data.
        screen: Keep only the predictors that have this correlation with a column or with its being
            missing. True stands for 0.1. A column with a `formula` is not screened. A dropped
            predictor's relation is weakened, so screen only where there are too many to fit.
        progress: Whether to show a bar. "auto" does on long runs, in a terminal or a notebook.
        precision: "float64", or "float32" for GPUs that are slow in double precision. Products then
            ask for all of float32's digits, not TF32's, and a column that needs more is refused.
        checkpoint: A file that lets a killed run go on when the call is repeated, to the result of
            an uninterrupted one. It is stored at least every 10 sweeps, holds the seed, and is
            yours to delete. It refuses a run with other data, options, starting values, likelihood
            or version.
        client: A `distributed.Client`, on whose workers the chains and groups run. They need the
            same bayesimp. A lost worker's tasks run again; the fourth loss in a row of the table's
            last copy ends the run.

    Returns:
        The m completed tables, with the plan, the checks and the analyses.

    Raises:
        InputError: The table has infinite values, repeated names or no rows, or is too large; or an
            option is unknown, does not suit its column, or is one that the method can't honour.

    Warns:
        ImputationWarning: The chains do not agree, or the table or its imputations need a look.

    Notes:
        Every method takes `m`, `seed`, `ignore` and `derived`, and these take more:

        - "srmi", "iveware", "impute_robust": the other keywords too. `sweeps` counts each chain's.
        - "irmi", "imi", "conditional_mean": `models`, `screen`, `by`, `robust` and `precision`.
          `sweeps` counts those towards the fixed point.
        - "raoul": `models`, `screen` and `by`, with `sweeps` as for "irmi".
        - "emb", "da": `sweeps` is the most steps of EM, or each chain's steps.
        - "hot_deck", "mean": `by`. Like "knn", they have no sweeps and pass over that keyword.

    Examples:
        >>> imp = bi.impute(data, seed=1)
        >>> len(imp), int(imp[0].isna().sum().sum())
        (20, 0)
    """
    m = require_whole("m", m, 1)
    execution = Execution(precision, checkpoint, client)
    seed = recorded_seed(checkpoint) if seed is None else seed
    seed = secrets.randbits(31) if seed is None else require_whole("seed", seed, 0)
    if isinstance(sweeps, str) and sweeps != "auto":
        raise InputError(f"sweeps must be 'auto' or a whole number, not {sweeps!r}.")
    fixed = None if isinstance(sweeps, str) else require_whole("sweeps", sweeps, 1)
    schedule, bar, table = read_method(method), Progress(progress), as_table(data)
    options: dict[str, Any] = {
        "ignore": ignore,
        "derived": derived,
        "by": by,
        "panel": panel,
        "robust": robust,
        "analysis": analysis,
    }
    if isinstance(panel, Panel):
        table.take_from_index([*panel.levels, panel.time])
    table = schedule.arranged(table, options)
    if isinstance(models, Model):
        models = shared_out(models, table, options)
    specification = read_specification(table, models=models, screen=screen, **options)
    require_options(schedule, specification, execution)
    log = Log(table.labels)
    kept = schedule.own_columns(table)
    variables = prepare(table, specification, robust or schedule.robust, log, kept)
    require_feasible(variables, m, min(m, cores()) if "models" in schedule.options else 0)
    check_known_rows(variables, log)
    if not execution.double:
        require_enough_digits(variables)
    early = len(log.warnings)
    for message in log.warnings:
        warn(message)

    imputations = Imputations(fill(Job(variables, m, fixed, seed, log, bar, execution), schedule))
    for message in log.warnings[early:]:
        warn(message)
    if imputations.convergence.converged is False:
        warn(imputations.convergence.message)
    return imputations


def load(path: AnyPath, *, trusted: bool = False) -> Imputations:
    """Read a file that `Imputations.save` wrote, in this release or any earlier one.

    Args:
        path: The file.
        trusted: Load it however much memory it takes for its size. An early file of a large table
            whose columns repeat each other may need this. No code is run either way.

    Returns:
        The run, as it was saved.

    Raises:
        InputError: The file is absent, foreign, damaged, from a later release, or would take
            more than 512 MiB plus 1,000 times its own size.

    Examples:
        >>> imp.save("air.bayesimp")
        >>> bi.load("air.bayesimp").long().equals(imp.long())
        True
    """
    return Imputations(saving.load(path, trusted=trusted))
