"""Show what is missing in a file, and how it would be imputed."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayesimp.cli import modelling, reading
from bayesimp.cli.printing import say
from bayesimp.errors import warn

if TYPE_CHECKING:
    from bayesimp.imputations.tables import Tables
    from bayesimp.table.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN [options]"
    modelling.add_arguments(parser.add_argument_group("planning"))
    reading.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = modelling.settings(arguments)
    for of_the_run in ("m", "sweeps", "seed", "method"):
        settings.pop(of_the_run, None)
    from bayesimp.analysis.missingness import missingness
    from bayesimp.table.table import as_table

    frame = reading.read_input(arguments)
    table = as_table(frame)
    modelling.check_columns(arguments, table)
    # First, because a table that can't be planned is the one that most needs a look.
    say(missingness(frame, ignore=settings.get("ignore", ())))
    say("\n" + "\n\n".join(modelling.describe_plan(_planned(table, settings))))


def _planned(table: Table, settings: dict[str, Any]) -> Tables:
    """A run of the default method with no imputations, which has its plan and events."""
    from bayesimp.imputations.tables import Tables
    from bayesimp.methods.base import Description, Result
    from bayesimp.methods.srmi import SRMI
    from bayesimp.plan.plan import Planner
    from bayesimp.plan.specification import read_specification
    from bayesimp.plan.variables import prepare

    specification, method, result = read_specification(table, **settings), SRMI(), Result({})
    variables = prepare(table, specification, specification.robust)
    if variables.holes:
        preset = method.preset().made_robust() if specification.robust else method.preset()
        plan = Planner(variables, preset).plan()
        described = {position: Description.of(choice) for position, choice in plan.choices.items()}
        result = Result({}, described, events=plan.events)
    for message in variables.selection.warnings:
        warn(message)
    return Tables(variables, method, result, {}, 0, 0)
