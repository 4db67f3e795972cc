"""All the relations that a table has: totals, ratios, bands, logarithms and recodings."""

from dataclasses import dataclass, field

from bayesimp.formula.expressions import Expression
from bayesimp.structure.relations.baselines import Baseline
from bayesimp.structure.relations.coarsenings import Coarsening
from bayesimp.structure.relations.dummies import Dummies
from bayesimp.structure.relations.products import Product
from bayesimp.structure.relations.recodings import Recoding
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.reexpressions import Reexpression
from bayesimp.structure.relations.relation import Relation

MOST_COMPARED = 2000  # columns


@dataclass(eq=False)
class Redundancy:
    """By position. Relations of every kind are keyed by their dependent column."""

    relations: dict[int, Relation] = field(default_factory=dict)  # each after those that it uses
    recodings: dict[int, Recoding] = field(default_factory=dict)
    products: dict[int, Product] = field(default_factory=dict)
    bounds: dict[int, Bounds] = field(default_factory=dict)  # for `relations` and `derivations`
    partners: dict[int, set[int]] = field(default_factory=dict)  # which nearly determine it
    coarsenings: dict[int, Coarsening] = field(default_factory=dict)
    reexpressions: dict[int, Reexpression] = field(default_factory=dict)
    dummies: dict[int, Dummies] = field(default_factory=dict)  # by the one that holds the factor
    baselines: dict[int, Baseline] = field(default_factory=dict)
    derivations: dict[int, Expression] = field(default_factory=dict)  # the user's nonlinear ones

    @property
    def functions(self) -> dict[int, Reexpression | Coarsening]:
        """Of one column, each after those that it uses."""
        return {**self.reexpressions, **self.coarsenings}

    @property
    def positions(self) -> set[int]:
        return {
            *self.bounds,
            *(p for copy, match in self.recodings.items() for p in (copy, match.original)),
            *(p for product in self.products.values() for p in product.logs.weights),
            *(p for own, function in self.functions.items() for p in (own, function.source)),
            *(p for dummies in self.dummies.values() for p in dummies.members),
            *(p for own, baseline in self.baselines.items() for p in (own, baseline.outcome)),
        }
