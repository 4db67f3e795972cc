"""Fill a file's missing cells m times, and write the completed tables."""

from __future__ import annotations

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from bayesimp.cli import reading
from bayesimp.cli.printing import aligned, say
from bayesimp.errors import ImputationWarning, InputError, require_whole

if TYPE_CHECKING:
    import pandas as pd

    from bayesimp.imputations import Imputations
    from bayesimp.table.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN -o OUT [-m N] [--seed N] [--fit FORMULA] [more options]"
    add = parser.add_argument_group("imputing").add_argument
    add("-m", type=int, default=20, metavar="N", help="the number of imputations (default: 20)")
    add("--seed", type=int, metavar="N", help="makes the run repeatable (default: one is picked)")
    add("--sweeps", default="auto", metavar="N", help="default: auto, until the chains agree")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--ignore", metavar="COL", help="neither impute nor use a column (repeatable)", **repeated)
    add("--model", metavar="COL=FAMILY", help="choose a column's model (repeatable)", **repeated)
    add("--robust", action="store_true", help="use models that resist outliers")
    add("--method", metavar="NAME", help="default: srmi")

    add = parser.add_argument_group("analysis").add_argument
    add("--fit", metavar="FORMULA", help="a regression to pool, such as 'y ~ x + group'")
    add("--family", metavar="NAME", help="of --fit: gaussian (default), logistic or poisson")

    add = parser.add_argument_group("writing").add_argument
    add(
        "-o", "--output", required=True, metavar="OUT", help=".csv .tsv .parquet .xlsx .dta or .sav"
    )
    add("--separate", action="store_true", help="one file for each imputation: OUT_1, OUT_2, ...")
    add("--include-original", action="store_true", help="add the input's rows as imputation 0")
    reading.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Whatever can be refused is refused before the slow part, and files are written last."""
    settings = _settings(arguments)
    from bayesimp.files.writing import check_output, output_paths, write_tables

    numbers = range(0 if arguments.include_original else 1, arguments.m + 1)
    placing = {"separate": arguments.separate, "inputs": [arguments.input]}
    output_paths(arguments.output, numbers, **placing)
    frame = reading.read_input(arguments)
    check_output(arguments.output, frame, numbers, **placing)
    _check_against_table(arguments, settings, frame)

    from bayesimp.api import impute

    imputations = impute(frame, **settings)
    report = _describe(imputations)
    if arguments.fit is not None:
        pooled = imputations.fit(arguments.fit, arguments.family or "gaussian")
        report.append(f"{arguments.fit}\n{pooled}")
    tables = ((number, imputations[number - 1] if number else frame) for number in numbers)
    paths = write_tables(arguments.output, frame, tables, numbers, **placing)
    written = paths[0] if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    say("\n\n".join([*report, f"Wrote {written}"]))


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `impute`."""
    if arguments.family is not None and arguments.fit is None:
        raise InputError("--family belongs to --fit. To choose a column's model, use --model.")
    require_whole("-m", arguments.m, 1)
    if arguments.fit is not None and arguments.m < 2:
        raise InputError("--fit pools at least 2 imputations. Raise -m.")
    if arguments.seed is not None:
        require_whole("--seed", arguments.seed, 0)
    settings = {"m": arguments.m, "seed": arguments.seed}
    if arguments.sweeps != "auto":
        sweeps = int(arguments.sweeps) if arguments.sweeps.isdecimal() else arguments.sweeps
        settings["sweeps"] = require_whole("--sweeps, unless it is auto,", sweeps, 1)
    given = {
        "ignore": arguments.ignore,
        "models": _models(arguments.model),
        "robust": arguments.robust,
        "method": arguments.method,
    }
    return settings | {name: value for name, value in given.items() if value}


def _models(entries: list[str]) -> dict[str, str]:
    models: dict[str, str] = {}
    for entry in entries:
        column, _, family = (part.strip() for part in entry.rpartition("="))
        if not column or not family:
            raise InputError(f"--model takes COL=FAMILY, as in income=two_part, not {entry!r}.")
        if models.setdefault(column, family) != family:
            raise InputError(f"--model gives {column!r} two families. Keep one.")
    return models


def _check_against_table(
    arguments: argparse.Namespace, settings: dict[str, Any], frame: pd.DataFrame
) -> None:
    from bayesimp.table.table import as_table

    if not (arguments.ignore or arguments.model or arguments.fit is not None):
        return
    table = as_table(frame)
    ignored = {table.position(name, "--ignore") for name in arguments.ignore}
    for name in settings.get("models", {}):
        if table.position(name, "--model") in ignored:
            raise InputError(f"{name!r} is in both --model and --ignore. Remove one.")
    if arguments.fit is not None:
        _check_formula(arguments.fit, arguments.family, table, ignored)


def _check_formula(formula: str, family: str | None, table: Table, ignored: set[int]) -> None:
    """Observed values stand in for the imputations, so that a slip costs no run."""
    import numpy as np

    from bayesimp.analysis.model_data import ModelData
    from bayesimp.analysis.regression import analysis_family

    analysis_family(family or "gaussian")
    cells = {}
    for position in set(range(len(table.labels))) - ignored:
        if 0 < (count := table.count_missing(position)) < len(table):
            cells[position] = np.resize(table.column(position).observed[:count], (1, count))
    with warnings.catch_warnings(action="ignore", category=ImputationWarning):
        ModelData(formula, table, cells, 1)


def _describe(imputations: Imputations) -> list[str]:
    parts = [f"Plan\n{aligned(imputations.plan.reset_index())}"]
    if len(events := imputations.events):
        parts.append(f"Events\n{aligned(events)}")
    return [*parts, str(imputations)]
