"""All the relations that a table has: totals, ratios, bands, logarithms and recodings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.relation import Function, Relation
from bayesimp.table.table import Table

MOST_COMPARED = 2000  # columns; the search compares every pair

_Kind = TypeVar("_Kind", bound=Relation)


@dataclass(eq=False)
class Redundancy:
    """Columns are known by position."""

    relations: tuple[Relation, ...] = ()  # each after those whose dependents it reads
    bounds: dict[int, Bounds] = field(default_factory=dict)  # of the columns that are solved for
    partners: dict[int, set[int]] = field(default_factory=dict)  # which nearly determine it

    @cached_property
    def positions(self) -> frozenset[int]:
        return frozenset(position for one in self.relations for position in one.members)

    def of_kind(self, kind: type[_Kind]) -> list[_Kind]:
        return [one for one in self.relations if isinstance(one, kind)]

    @cached_property
    def functions(self) -> dict[int, Function]:
        """By dependent."""
        return {one.dependent: one for one in self.relations if isinstance(one, Function)}

    def stand_in_words(self, table: Table) -> dict[int, str]:
        """The columns in whose place the models see another, and what that is."""
        return {
            p: words for one in self.relations for p, words in one.stand_in_words(table).items()
        }

    def following(self, position: int, table: Table) -> set[int]:
        """The dependents that this column has a part in, directly or by way of others."""
        found = {position}
        for one in self.relations:
            if not found.isdisjoint(one.members):
                found.update(one.following(found, table))
        return found - {position}
