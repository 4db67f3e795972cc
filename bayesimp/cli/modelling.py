"""The flags that shape the plan, which `impute` and `inspect` share."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bayesimp.cli.printing import aligned
from bayesimp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesimp.imputations import Imputations
    from bayesimp.spec.panel import Panel
    from bayesimp.table.table import Table


def add_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--ignore", metavar="COL", help="neither impute nor use a column (repeatable)", **repeated)
    add("--model", metavar="COL=FAMILY", help="choose a column's model (repeatable)", **repeated)
    add("--analysis", metavar="FORMULA", help="the model to be compatible with, and to pool")
    add("--unit", metavar="COL", help="a panel's unit (repeatable, outermost first)", **repeated)
    add("--time", metavar="COL", help="a panel's time")
    add("--add-waves", action="store_true", help="add a row for each wave that a unit skips")
    add("--robust", action="store_true", help="use models that resist outliers")
    add("--spec", metavar="FILE", help="models, constraints and more, from a TOML file")


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that were given. Flags add to the spec file, and override it."""
    found: dict[str, Any] = {}
    if arguments.spec is not None:
        from bayesimp.spec_file import read_spec

        found = read_spec(arguments.spec)
    listed = found.get("ignore", [])
    given = {
        "ignore": [*(listed if isinstance(listed, list) else [listed]), *arguments.ignore],
        "models": found.get("models", {}) | _models(arguments.model),
        "robust": arguments.robust,
        "analysis": arguments.analysis,
        "panel": _panel(arguments, found.get("panel")),
    }
    found |= {name: value for name, value in given.items() if value}
    for name in arguments.censored:
        from bayesimp.files.censored import limit_names
        from bayesimp.spec.model import read_model

        model = read_model(name, found.setdefault("models", {}).get(name))
        found["models"][name] = replace(model, interval=model.interval or limit_names(name))
    return found


def _panel(arguments: argparse.Namespace, stated: Panel | None) -> Panel | None:
    from bayesimp.spec.panel import Panel

    units, time = arguments.unit, arguments.time
    given = {"unit": units[0] if len(units) == 1 else units or None, "time": time}
    given = {name: value for name, value in given.items() if value is not None}
    if stated is None and not units and (time or arguments.add_waves):
        raise InputError(f"{'--time' if time else '--add-waves'} belongs to a panel. Add --unit.")
    panel = replace(stated, **given) if stated else Panel(**given) if given else None
    if panel and arguments.add_waves and panel.time is None:
        raise InputError("--add-waves needs the panel's time. Add --time.")
    return panel


def with_waves(arguments: argparse.Namespace, frame: pd.DataFrame, panel: Any) -> pd.DataFrame:
    if not arguments.add_waves:
        return frame
    from bayesimp.absent_waves import add_waves

    return add_waves(frame, panel)


def _models(entries: list[str]) -> dict[str, str]:
    models: dict[str, str] = {}
    for entry in entries:
        column, _, family = (part.strip() for part in entry.rpartition("="))
        if not column or not family:
            raise InputError(f"--model takes COL=FAMILY, as in income=two_part, not {entry!r}.")
        if models.setdefault(column, family) != family:
            raise InputError(f"--model gives {column!r} two families. Keep one.")
    return models


def check_columns(arguments: argparse.Namespace, table: Table) -> None:
    ignored = {table.position(name, "--ignore") for name in arguments.ignore}
    for name in _models(arguments.model):
        if table.position(name, "--model") in ignored:
            raise InputError(f"{name!r} is in both --model and --ignore. Remove one.")


def describe_plan(run: Imputations) -> list[str]:
    parts = [f"Plan\n{aligned(run.plan.reset_index())}"]
    if len(events := run.events):
        parts.append(f"Events\n{aligned(events)}")
    return parts
