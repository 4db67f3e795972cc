"""Fill a file's missing cells m times, and write the completed tables."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesimp.cli import analysing, input_flags, modelling, running
from bayesimp.cli.printing import say
from bayesimp.errors import InputError, require_whole

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN -o OUT [-m N] [--seed N] [--fit FORMULA] [more options]"
    imputing = parser.add_argument_group("imputing")
    add = imputing.add_argument
    add("-m", type=int, metavar="N", help="the number of imputations (default: 20)")
    add("--seed", type=int, metavar="N", help="makes the run repeatable (default: one is picked)")
    add("--sweeps", metavar="N", help="default: auto, until the chains agree")
    modelling.add_arguments(imputing)
    add("--method", metavar="NAME", help="default: srmi")

    analysing.add_arguments(parser)

    add = parser.add_argument_group("writing").add_argument
    add(
        "-o", "--output", required=True, metavar="OUT", help=".csv .tsv .parquet .xlsx .dta or .sav"
    )
    add("--separate", action="store_true", help="one file for each imputation: OUT_1, OUT_2, ...")
    add("--include-original", action="store_true", help="add the input's rows as imputation 0")
    add("--report", metavar="PAGE", help="an HTML page that describes the run")
    running.add_arguments(parser)
    input_flags.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Whatever can be refused is refused before the slow part, and files are written last."""
    settings = _settings(arguments)
    from bayesimp.files.atomic import atomic
    from bayesimp.files.writing import check_output, output_paths, write_tables

    numbers = range(0 if arguments.include_original else 1, settings["m"] + 1)
    inputs = [path for path in (arguments.input, arguments.spec, arguments.checkpoint) if path]
    placing = {"separate": arguments.separate, "inputs": inputs}
    paths = output_paths(arguments.output, numbers, **placing)
    if arguments.report is not None:
        _check_report(arguments.report, inputs, paths)
    frame = modelling.with_waves(
        arguments, input_flags.read_input(arguments), settings.get("panel")
    )
    check_output(arguments.output, frame, numbers, **placing)
    _check_against_table(arguments, frame, settings)

    from bayesimp.api import impute

    with running.settings(arguments) as execution:
        imputations = impute(frame, **settings, **execution)
    frame = imputations._run.table.frame  # with any derived columns
    fits = analysing.results(arguments, imputations, "analysis" in settings)
    tables = ((number, imputations[number - 1] if number else frame) for number in numbers)
    written = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    with ExitStack() as drafts:
        if arguments.report is not None:
            # As a draft, so that the page appears only if the tables do.
            draft = drafts.enter_context(atomic(arguments.report))
            imputations.report(draft, fits=fits)
            written += f" and {arguments.report}"
        write_tables(arguments.output, frame, tables, numbers, **placing)
    parts = [
        *modelling.describe_plan(imputations),
        imputations,
        *(one.to_string() if hasattr(one, "to_string") else one for one in fits),
        f"Wrote {written}",
    ]
    say("\n\n".join(map(str, parts)))


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `impute`."""
    settings: dict[str, Any] = {"m": 20, "seed": None} | modelling.settings(arguments)
    settings["m"] = require_whole("-m", settings["m"] if arguments.m is None else arguments.m, 1)
    analysing.settle(arguments, settings)
    if arguments.seed is not None:
        settings["seed"] = require_whole("--seed", arguments.seed, 0)
    if arguments.sweeps == "auto":
        settings.pop("sweeps", None)
    elif arguments.sweeps is not None:
        sweeps = int(arguments.sweeps) if arguments.sweeps.isdecimal() else arguments.sweeps
        settings["sweeps"] = require_whole("--sweeps, unless it is auto,", sweeps, 1)
    if arguments.method:
        settings["method"] = arguments.method
    return settings


def _check_report(page: str, inputs: list[str], outputs: list[Path]) -> None:
    from bayesimp.files.atomic import require_writable

    if require_writable(page, inputs) in map(require_writable, outputs):
        raise InputError(f"--report and -o both name {page!r}. Give the page a name of its own.")


def _check_against_table(
    arguments: argparse.Namespace, frame: pd.DataFrame, settings: dict[str, Any]
) -> None:
    from bayesimp.spec.specification import read_specification
    from bayesimp.table.table import as_table

    pooling = arguments.fit or "analysis" in settings or arguments.describe or arguments.describe_by
    if not (arguments.ignore or arguments.model or pooling):
        return
    table = as_table(frame)
    modelling.check_columns(arguments, table)
    given = read_specification(
        table,
        ignore=settings.get("ignore", ()),
        derived=settings.get("derived"),
        analysis=settings.get("analysis"),
        panel=settings.get("panel"),
    )
    if pooling:
        analysing.check(arguments, table, given)
