"""Refusing a run that is too large, before any time is spent on it."""

import os
from contextlib import suppress
from pathlib import Path

from bayesimp.errors import InputError, listing
from bayesimp.files.wording import keyword
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Kind

MOST_WIDTH = 5000
_FEWEST_SWEEPS = 10
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_feasible(variables: Variables, m: int, chains_at_once: int) -> None:
    """`chains_at_once` is how many hold a design matrix together; 0 for a method with none."""
    table, shapes = variables.table, variables.selection.shapes
    widths = {p: s.distinct - 1 if table.column(p).categorical else 1 for p, s in shapes.items()}
    widest = sorted((p for p in widths if widths[p] > 10), key=lambda p: -widths[p])[:5]
    fewer = f"list the columns that you don't need in {keyword('ignore')}"
    if widest:
        fewer += f", or merge rare categories of {listing(table.labels[p] for p in widest)}"
    width = sum(widths.values()) if variables.holes and chains_at_once else 0
    if width > MOST_WIDTH:
        raise InputError(
            f"The table makes {width:,} predictors, counting each category, and the limit is "
            f"{MOST_WIDTH:,}. To have fewer, {fewer}."
        )
    # A floor, so that no run that would have fitted is refused.
    results = 8 * m * sum(len(table.column(position).missing_rows) for position in shapes)
    nominal = [p for p in variables.holes if table.column(p).kind is Kind.NOMINAL]
    regressions = len(variables.holes) + sum(widths[position] - 1 for position in nominal)
    results += 4 * m * _FEWEST_SWEEPS * regressions * width  # the coefficients that are kept
    designs = chains_at_once * width * (4 * len(table) + 24 * width)
    needed, present = 8 * len(table) * len(shapes) + results + designs, machine_memory()
    if present is not None and needed > present:
        first = f"Lower {keyword('m')}" if results > designs else "Impute fewer rows at a time"
        raise InputError(
            f"This run needs at least {needed / 1e9:,.1f} GB of memory, and the machine has "
            f"{present / 1e9:,.1f} GB. {first}, or {fewer}."
        )


def machine_memory() -> int | None:
    """In bytes, or a container's share of it. None where the system doesn't say."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min((size for size in sizes if size > 0), default=None)
