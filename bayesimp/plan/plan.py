"""The whole plan of a chained run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesimp.formula.expressions import Expression
from bayesimp.formula.recipes import Recipe
from bayesimp.plan.analysis_plan import AnalysisPlan
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.design.layout import Layout
from bayesimp.plan.steps import Step
from bayesimp.structure.log import Event
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.rules import Rule
from bayesimp.table.column import Column


@dataclass(frozen=True)
class Expressions:
    """What the sweep evaluates. It is free of the data, and part of the compiled program."""

    positions: tuple[int, ...]  # of the stored columns, which is how expressions name them
    recipes: tuple[Recipe, ...]  # of the computed columns
    tests: tuple[Expression, ...]
    hints: tuple[Expression, ...]  # values that may pass the tests where draws do not


@dataclass(frozen=True, eq=False)
class Plan:
    """Columns are known by source: their place in `columns`."""

    columns: tuple[Column, ...]
    holes: dict[int, np.ndarray]  # the rows to fill
    layout: Layout
    steps: tuple[Step, ...]  # in the order of a sweep
    expressions: Expressions
    constants: tuple[tuple[np.ndarray, ...], ...]  # for each recipe
    binds: tuple[frozenset[int], ...]  # for each test, the columns whose draws must pass it
    filters: dict[int, tuple[int, int]]  # computed columns: where it applies, and its values there
    panel: PanelIndex | None
    unit_columns: frozenset[int]  # those that are constant within the panel's units
    robust: bool
    events: tuple[Event, ...]
    analysis: AnalysisPlan | None = None

    @classmethod
    def assemble(
        cls,
        stored: Sequence[int],
        recipes: Iterable[Recipe],
        constants: Iterable[tuple[np.ndarray, ...]],
        rules: Sequence[Rule],
        hints: Iterable[Expression],
        **fields: Any,
    ) -> Plan:
        """`stored` has the positions of the columns that are not computed."""
        kept = tuple(dict.fromkeys(hint for hint in hints if hint.columns <= {*stored}))
        tests = tuple(rule.test for rule in rules)
        return cls(
            expressions=Expressions(tuple(stored), tuple(recipes), tests, kept),
            constants=tuple(constants),
            binds=tuple(frozenset(map(stored.index, rule.binds & {*stored})) for rule in rules),
            **fields,
        )

    @property
    def positions(self) -> tuple[int, ...]:
        return self.expressions.positions

    @property
    def rows(self) -> int:
        return len(self.columns[0].values)

    @property
    def compiled_steps(self) -> list[Step]:
        return [step for step in self.steps if step.choice.outside is None]

    @property
    def choices(self) -> dict[int, Choice]:
        """By position in the table."""
        return {self.positions[step.source]: step.choice for step in self.steps}

    def recipients(self, step: Step) -> np.ndarray:
        """The rows that a step fills."""
        lacking = (self.holes.get(source, np.zeros(0, int)) for source in step.block)
        return reduce(np.intersect1d, lacking, self.holes[step.source])

    def augments(self, step: Step) -> bool:
        """Whether a step learns from the cells that it fills."""
        return step.source in self.holes and bool(step.fitted[self.recipients(step)].any())

    @property
    def cell_ranges(self) -> dict[int, slice]:
        """Where each column's cells lie in a chain's vector of cells."""
        ends = np.cumsum([0, *map(len, self.holes.values())]).tolist()
        return {source: slice(ends[i], ends[i + 1]) for i, source in enumerate(self.holes)}
