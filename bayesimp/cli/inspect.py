"""Show what is missing in a file, and how it would be imputed."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayesimp.cli import input_flags, modelling
from bayesimp.cli.printing import say
from bayesimp.errors import warn

if TYPE_CHECKING:
    from bayesimp.imputations import Imputations
    from bayesimp.table.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN [options]"
    modelling.add_arguments(parser.add_argument_group("planning"))
    input_flags.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = modelling.settings(arguments)
    for of_the_run in ("m", "sweeps", "seed", "method"):
        settings.pop(of_the_run, None)
    from bayesimp.analysis.missingness import missingness
    from bayesimp.table.table import as_table

    frame = modelling.with_waves(
        arguments, input_flags.read_input(arguments), settings.get("panel")
    )
    table = as_table(frame)
    modelling.check_columns(arguments, table)
    # First, because a table that can't be planned is the one that most needs a look.
    say(missingness(frame, ignore=settings.get("ignore", ())))
    say("\n" + "\n\n".join(modelling.describe_plan(_planned(table, settings))))


def _planned(table: Table, settings: dict[str, Any]) -> Imputations:
    """A run of the default method with no imputations, which has its plan and events."""
    from bayesimp.finished import FinishedRun
    from bayesimp.imputations import Imputations
    from bayesimp.methods.srmi import SRMI
    from bayesimp.plan.planner import Planner
    from bayesimp.runtime.job import Description, Result
    from bayesimp.spec.specification import read_specification
    from bayesimp.structure.log import Log
    from bayesimp.structure.preparing import prepare

    specification, method, result = read_specification(table, **settings), SRMI(), Result({})
    variables = prepare(table, specification, specification.robust, log := Log(table.labels))
    if variables.holes:
        plan = Planner(variables, method.preset()).plan()
        described = {position: Description.of(choice) for position, choice in plan.choices.items()}
        result = Result({}, described, events=plan.events)
    for message in log.warnings:
        warn(message)
    return Imputations(FinishedRun(variables, method, result, {}, 0, 0, log))
