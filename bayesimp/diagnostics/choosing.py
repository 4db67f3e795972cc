"""Which columns a check looks at."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from bayesimp.errors import InputError, listing
from bayesimp.spec.specification import read_positions
from bayesimp.table.table import Table

MOST_COLUMNS = 60


def named(table: Table, columns: Iterable[Hashable]) -> list[int]:
    if not (positions := list(dict.fromkeys(read_positions(table, columns, "columns")))):
        raise InputError("columns is empty. Name at least one, or leave it out.")
    return positions


def choose(
    table: Table,
    columns: Iterable[Hashable] | None,
    priority: Mapping[int, Any],
    most: int,
    which: str,
) -> tuple[list[int], str]:
    """The columns named, or else the `most` of highest priority, with a title's words on the cut.

    Only those that have a priority can be shown.
    """
    if columns is not None:
        positions = named(table, columns)
        if absent := [table.labels[p] for p in positions if p not in priority]:
            raise InputError(
                f"No model imputed {listing(absent)}, so this picture has nothing to show there. "
                f"Choose from {listing(table.labels[p] for p in priority)}."
            )
        return positions, ""
    if len(priority) <= most:
        return sorted(priority), ""
    first = sorted(priority, key=priority.__getitem__, reverse=True)[:most]
    return sorted(first), f": the {most} of {len(priority):,} columns {which}"
