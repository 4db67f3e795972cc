"""Which method suits this table? Hide some of it again and again, and see."""

import inspect
import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.pooling import Pooled
from bayesimp.api import impute
from bayesimp.errors import ImputationWarning, InputError, require_choice, require_whole, warn
from bayesimp.evaluation.checking import read_seed
from bayesimp.evaluation.comparison import BEFORE, COMPLETE_CASE, Comparison, Outcome, summarise
from bayesimp.evaluation.frames import listed
from bayesimp.evaluation.scoring import Analyst, score_cells
from bayesimp.evaluation.testbed import HiddenCells, Testbed, make_testbed
from bayesimp.imputations import Imputations
from bayesimp.table.table import as_table

_USUAL_METHODS = ("srmi", "robust", "knn", "mean")
_OWN_OPTIONS = ("data", "seed", "progress")  # of `impute`, which each run sets
_LONG_RUN = 3.0  # seconds


def compare(
    data: Any,
    analysis: str | Callable[[Imputations], Pooled] | None = None,
    *,
    methods: Iterable[Any] | Mapping[str, Any] = _USUAL_METHODS,
    amputation: Mapping[str, Any] | None = None,
    runs: int = 100,
    m: int = 10,
    family: str = "gaussian",
    resample: bool = True,
    seed: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> Comparison:
    """Hide known cells of the table, impute them by each method, and score the results.

    Args:
        data: The table. It may have holes of its own.
        analysis: A regression's formula, or a function from imputations to a pooled result. Rows
            that lack its columns are left out. By default, the means of the amputed columns.
        methods: Names, "robust" for the default with `robust=True`, or method objects. Or a mapping
            from labels to those, or to keywords for `impute`. Complete cases are always compared.
        amputation: Keywords for `ampute`. By default, columns that have holes lose about the same
            share again, completely at random. In a complete table, every column loses 20%.
        runs: How many amputed tables. All the methods get the same ones.
        m: The imputations in each run.
        family: Of the formula's regression.
        resample: Draw each run's rows with replacement, so that the table is a population and 95%
            is the coverage to aim at. False keeps the rows, and sound intervals then cover more.
        seed: Makes the comparison repeatable. None picks one and records it on the result.
        progress: Whether to show a bar. "auto" does on long runs, in a terminal or a notebook.
        options: For `impute`, with every method.

    Returns:
        The scores: `table`, `by_term`, `seed` and `plot()`.

    Raises:
        InputError: A method or an option is unknown, or too few rows are known.

    Notes:
        Look at `coverage` and `bias` first. A method that fills in a best guess can have the
        smallest error in the cells, and still give intervals that are far too narrow.

        - `coverage`: The share of 95% intervals that hold the whole table's estimate. Aim: 0.95, or
          that of `before_deletion`.
        - `bias`: How far the holes move the estimate on average, in standard errors of the whole
          table. Aim: 0.
        - `rmse`: The estimate's root mean squared error, in the same unit. Aim: That of
          `before_deletion`.
        - `relative_std_error`: The standard error over that before deletion. Aim: Small, as long as
          coverage holds.
        - `nrmse`: The error of the mean of a number's imputations, in its column's standard
          deviations. Aim: Small. The column's mean scores 1.
        - `err_c`: How often the commonest of a category's imputations is wrong. Aim: Small.
        - `mse_cor`: The error in the correlations of the first completed table. Aim: Small.
        - `energy`: The energy distance between the true rows and those of the first completed
          table. Aim: Small. It scores the whole distribution, where `nrmse` rewards imputing the
          mean.
        - `failed`: Runs that gave no estimate. They are left out, and a warning gives the first
          cause. Aim: 0.
        - `unconverged`: Runs that did not converge. They are scored. Aim: 0.

        Two baselines are always there. `before_deletion` analyses each run's table before cells are
        hidden. If it covers too little, the analysis itself does not fit the data, as under uneven
        variances. `complete_case` drops the rows that the analysis can't use.

        The first four scores are averages over the analysis's terms, `bias` of their sizes. So with
        few runs even an unbiased method shows some `bias`. To tell, look at each term's bias and
        its error in `by_term`.

        With 100 runs, one term's coverage is known to about ±0.02. An error of 0 beside a coverage
        of 1 means only that no run missed.

        **The table is the population.** Each run draws its rows with replacement, so a sound
        interval covers 95% of the time. Cells are scored only in rows that were drawn once, since a
        copy of a row would give its values away. The copies still help kNN's estimates a little.
        With `resample=False` every run has the same rows and only the holes vary. Sound intervals
        then cover more than 95%, and narrow ones can pass unnoticed. A panel needs
        `resample=False`, and so does any analysis of clusters.

        **A table with holes** is used as far as its truth is known. Rows that lack a column of the
        formula are left out, or with a function as the analysis, rows that lack any column. The
        other holes stay, and are imputed but not scored. By default each column with holes loses
        the same share again, kept between 5% and 50%, completely at random. In a complete table
        every column loses 20%. Identifiers lose nothing.

    Examples:
        >>> result = bi.compare(data, "Ozone ~ Wind", methods=["mean"], runs=3, seed=1)
        >>> list(result.table.index)
        ['before_deletion', 'mean', 'complete_case']
    """
    from tqdm.auto import trange

    runs = require_whole("runs", runs, 2)
    seed = secrets.randbits(31) if seed is None else require_whole("seed", seed, 0)
    _check_design(amputation, resample, progress, options)
    pooling = _read_analysis(analysis, family)
    quiet = None if progress == "auto" else not progress
    with warnings.catch_warnings(action="ignore", category=ImputationWarning):
        chosen = _read_methods(methods, {"m": m} | options)
        testbed = make_testbed(as_table(data), analysis, amputation or {}, options)
        testbed.trial(False, read_seed(seed))  # so that a slip in `amputation` is named as such
        analyst = Analyst(testbed, pooling, options.get("derived"))
        truth, generator = analyst.truth, read_seed(seed)
        done = [
            _run(analyst, chosen, resample, generator)
            for _ in trange(runs, desc="Comparing", unit="run", disable=quiet, delay=_LONG_RUN)
        ]
    outcomes = {name: [run[name] for run in done] for name in (BEFORE, *chosen, COMPLETE_CASE)}
    _report_failures(outcomes, list(chosen))
    return summarise(outcomes, truth, _described(testbed, runs, resample), seed)


def _check_design(amputation: Any, resample: Any, progress: Any, options: dict[str, Any]) -> None:
    if not (amputation is None or isinstance(amputation, Mapping)):
        raise InputError("amputation holds ampute's keywords, as in {'mechanism': 'MAR'}.")
    for name in options.keys() & {"share", "mechanism", "columns", "patterns", "weights", "shape"}:
        raise InputError(f"{name} belongs in amputation, as in amputation={{{name!r}: ...}}.")
    if "method" in options:
        raise InputError("Unknown option 'method'. Did you mean 'methods'?")
    if resample not in (True, False):
        raise InputError(f"resample must be True or False, not {resample!r}.")
    if resample and options.get("panel") is not None:
        raise InputError("A panel's rows can't be drawn one by one. Add resample=False.")
    if progress not in (True, False, "auto"):
        raise InputError(f"progress must be True, False or 'auto', not {progress!r}.")


def _read_analysis(analysis: Any, family: str) -> Callable[[Imputations], Pooled] | None:
    if isinstance(analysis, str):
        return lambda imp: imp.fit(analysis, family)
    if not (analysis is None or callable(analysis)):
        raise InputError("analysis is a formula or a function. Give the methods as methods=[...].")
    if family != "gaussian":
        raise InputError("family belongs to a formula. Give one as the analysis.")
    return analysis


def _read_methods(methods: Any, shared: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each label's keywords for `impute`."""
    if isinstance(methods, Mapping):
        pairs = [(str(label), method) for label, method in methods.items()]
    else:
        pairs = [(str(getattr(method, "name", method)), method) for method in listed(methods)]
    known = [name for name in inspect.signature(impute).parameters if name not in _OWN_OPTIONS]
    chosen: dict[str, dict[str, Any]] = {}
    for label, method in pairs:
        if label == method == COMPLETE_CASE:
            continue
        if label in (*chosen, BEFORE, COMPLETE_CASE):
            raise InputError(f"Two methods are called {label!r}. Give a dict with your own labels.")
        own = {"robust": True} if method == "robust" else method
        keywords = shared | (dict(own) if isinstance(own, Mapping) else {"method": own})
        for name in keywords:
            require_choice("option", name, known)
        require_whole("m", keywords["m"], 2)
        # A complete table costs nothing to impute, and a slip in these is refused at once.
        general = {k: v for k, v in keywords.items() if k in ("method", "robust", "sweeps")}
        impute(pd.DataFrame({"x": [0.0, 1.0]}), **general)
        chosen[label] = keywords | {"progress": False}
    if not chosen:
        raise InputError("Name at least one method of imputation, such as 'srmi'.")
    return chosen


def _run(
    analyst: Analyst, chosen: dict[str, dict], resample: bool, generator: np.random.Generator
) -> dict[str, Outcome]:
    try:
        trial = analyst.testbed.trial(resample, generator)
    except InputError as error:  # a rare value that the mechanism needs was not drawn
        return dict.fromkeys((BEFORE, COMPLETE_CASE, *chosen), Outcome(failure=str(error)))
    seed = {"seed": int(generator.integers(2**31))}
    return {
        BEFORE: _unimputed(analyst, trial.full, trial),
        COMPLETE_CASE: _unimputed(analyst, trial.incomplete, trial),
    } | {name: _imputed(analyst, trial, keywords | seed) for name, keywords in chosen.items()}


def _unimputed(analyst: Analyst, table: pd.DataFrame, trial: HiddenCells) -> Outcome:
    try:
        return Outcome(analyst.of_complete_cases(table, trial.full))
    except InputError as error:
        return Outcome(failure=str(error))


def _imputed(analyst: Analyst, trial: HiddenCells, keywords: dict[str, Any]) -> Outcome:
    ignore = [*analyst.testbed.unused, *listed(keywords.get("ignore"))]
    options: dict[str, Any] = keywords | {"ignore": ignore}
    try:
        imp = impute(trial.incomplete, **options)
        tables = list(imp)
        estimates = analyst.of_imputations(imp, tables, trial.full)
    except InputError as error:
        return Outcome(failure=str(error))
    cells = score_cells(analyst.testbed, trial, tables)
    return Outcome(estimates, cells, unconverged=imp.convergence.converged is False)


def _report_failures(outcomes: dict[str, list[Outcome]], imputing: list[str]) -> None:
    failures = {name: [o.failure for o in own if o.failure] for name, own in outcomes.items()}
    runs = len(outcomes[BEFORE])
    if all(len(failures[name]) == runs for name in imputing):
        raise InputError(f"Every run of {imputing[0]!r} failed. {failures[imputing[0]][0]}")
    for name, messages in failures.items():
        if messages:
            warn(
                f"{name!r} failed in {len(messages)} of {runs} runs, which its scores leave out. "
                f"The first: {messages[0]}"
            )


def _described(testbed: Testbed, runs: int, resample: bool) -> str:
    given, rows = testbed.amputation, f"{len(testbed.frame):,} rows"
    if isinstance(share := given["share"], Mapping):
        holes = ", ".join(f"{float(value):.0%} of {label}" for label, value in share.items())
    else:
        columns = ", ".join(map(str, testbed.losing))
        holes = f"{float(share):.0%} of the {given.get('per', 'cells')} in {columns}"
    source = f"samples of the {rows}" if resample else f"the same {rows}"
    return f"{runs} runs on {source}, hiding {holes} ({given.get('mechanism', 'MCAR')})"
