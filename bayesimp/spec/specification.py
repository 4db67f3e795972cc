"""What the user has said about the table, with columns known by their position."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesimp.errors import InputError
from bayesimp.spec.analysis import Analysis, read_analysis
from bayesimp.spec.model import Model, read_model
from bayesimp.spec.panel import Panel
from bayesimp.table.table import Table

_USUAL_SCREEN = 0.1


@dataclass(frozen=True)
class Specification:
    models: dict[int, Model] = field(default_factory=dict)
    ignored: frozenset[int] = frozenset()
    derived: dict[int, str] = field(default_factory=dict)
    by: tuple[int, ...] = ()
    panel: Panel | None = None
    robust: bool = False
    screen: float = 0.0  # the least correlation that keeps a predictor
    analysis: Analysis | None = None

    @property
    def interval(self) -> list[int]:
        """The censored columns."""
        return [position for position, model in self.models.items() if model.interval is not None]

    def model(self, position: int) -> Model:
        return self.models.get(position, Model())


def read_specification(
    table: Table,
    *,
    models: Mapping[Hashable, Any] | None = None,
    ignore: Any = (),
    derived: Mapping[Hashable, str] | None = None,
    by: Any = None,
    panel: Panel | None = None,
    robust: bool = False,
    screen: bool | float = False,
    analysis: Analysis | str | None = None,
) -> Specification:
    """A derived column that the table lacks is added to it, empty."""
    if models is not None and not isinstance(models, Mapping):
        raise InputError(
            "models maps column names to families, as in {'income': 'two_part'}, or is one "
            "bi.Model for all the columns."
        )
    if derived is not None and not isinstance(derived, Mapping):
        raise InputError("derived maps names to expressions, as in {'bmi': 'weight / height**2'}.")
    if panel is not None and not isinstance(panel, Panel):
        raise InputError("panel takes a bi.Panel, as in bi.Panel(unit='firm', time='year').")
    if robust not in (True, False):
        raise InputError(f"robust must be True or False, not {robust!r}.")
    if not (isinstance(screen, numbers.Real) and 0 <= float(screen) <= 1):
        raise InputError(
            f"screen must be True, False or a correlation such as 0.1, not {screen!r}."
        )
    for label in derived or {}:
        if label not in table.labels:
            table.add_empty_column(label)
    if analysis is not None:
        analysis, panel = read_analysis(table, analysis, panel)
    specification = Specification(
        {table.position(k, "models"): read_model(k, model) for k, model in (models or {}).items()},
        frozenset(read_positions(table, ignore, "ignore")),
        {table.position(label, "derived"): text for label, text in (derived or {}).items()},
        tuple(dict.fromkeys(read_positions(table, by, "by"))),
        panel,
        bool(robust),
        _USUAL_SCREEN if screen is True else float(screen),
        analysis,
    )
    _require_one_role(table, specification)
    return specification


def read_positions(table: Table, given: Any, option: str) -> list[int]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    single = single or (isinstance(given, tuple) and given in table.labels)
    labels = () if given is None else [given] if single else given
    return [table.position(label, option) for label in labels]


def _require_one_role(table: Table, given: Specification) -> None:
    roles = {
        "models": given.models,
        "ignore": given.ignored,
        "derived": given.derived,
        "by": given.by,
    }
    for position, label in enumerate(table.labels):
        held = [name for name, positions in roles.items() if position in positions]  # type: ignore[operator]
        if len(held) > 1:
            raise InputError(f"{label!r} is in both {held[0]} and {held[1]}. Remove it from one.")
    for position in given.by:
        if table.count_missing(position):
            raise InputError(
                f"by needs every row's group, and {table.labels[position]!r} has missing cells. "
                "Fill them with a label of their own, or drop those rows."
            )
