"""All the relations of a table, chosen so that each dependent column can be recomputed in turn."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from bayesimp.structure.relations import derivations
from bayesimp.structure.relations.baselines import find_baselines
from bayesimp.structure.relations.coarsenings import MOST_GROUPS, coarsening
from bayesimp.structure.relations.dummies import find_dummies
from bayesimp.structure.relations.exact_search import Search, exact_relation
from bayesimp.structure.relations.pairs import likely_sources
from bayesimp.structure.relations.products import product
from bayesimp.structure.relations.recodings import likely_copies, recoding, without_conflicts
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.redundancy import Redundancy
from bayesimp.structure.relations.reexpressions import Reexpression, by_formula, by_interpolation
from bayesimp.structure.relations.relation import Relation, rounding_error
from bayesimp.structure.relations.robust_search import RobustSearch, inexact_sum
from bayesimp.structure.relations.rounding import last_digit
from bayesimp.structure.requests import needed_columns
from bayesimp.structure.shape import MOST_LEVELS, Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column

_FEW_UNDEFINED = 0.02  # a share of the observed cells
_SPARE_GROUPS = 5  # beyond two for each column, as a robust regression asks of its rows
_MOST_FITTED = 500  # columns, each of which takes a robust regression


class Finder:
    """Collects them in `found`."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.found = variables, Redundancy()
        self.shapes, self.models = variables.selection.shapes, variables.specification.models
        self.needed, self.excluded = needed_columns(variables), _constrained(variables)
        self.columns = {p: variables.column(p) for p in self.shapes if p not in self.excluded}
        panel = variables.panel
        self._depths = {p: panel.depth(c) if panel else 0 for p, c in self.columns.items()}

    def _evidence(self, *positions: int) -> list[Column]:
        """The columns, with one row for each of a panel's groups in which all are constant.

        A unit that repeats its values in every wave is one example of a relation, not many.
        """
        columns, panel = [self.columns[p] for p in positions], self.variables.panel
        if panel is None or not (depth := min(self._depths[p] for p in positions)):
            return columns
        return [replace(c, values=c.values[panel.leaders(c, depth)]) for c in columns]

    def _is_attested(self, positions: Collection[int]) -> bool:
        """Whether enough of a panel's groups bear out a relation among their constants."""
        if not all(self._depths[p] for p in positions):
            return True
        together = ~np.any([column.missing for column in self._evidence(*positions)], axis=0)
        return bool(together.sum() >= 2 * len(positions) + _SPARE_GROUPS)

    def search(self) -> None:
        found = self.found
        found.baselines = dict(
            find_baselines(self.variables.table, self.variables.panel, self.columns)
        )
        self.needed |= found.positions
        coded = {p: c for p, c in self.columns.items() if self.shapes[p].distinct <= MOST_LEVELS}
        for pair in likely_copies(coded):
            self._try_recoding(*pair)
        found.recodings = without_conflicts(found.recodings, self.columns)
        self.columns = {p: c for p, c in self.columns.items() if p not in found.recodings}
        if len(self.columns) < 2:
            return
        reexpressions = self._search_pairs()
        self._search_exact_sums()
        self._join_dummies()
        for position, reexpression in reexpressions:
            self._try_reexpression(position, reexpression)
        if len(self.columns) <= _MOST_FITTED:
            self._search_inexact_sums()
            self._search_products()

    def add_derivations(self) -> None:
        """Those of which some values are observed. One that steps needs only a rule."""
        variables, found = self.variables, self.found
        for position in variables.constraints.derived:
            value = derivations.in_inputs(variables.constraints, position)
            inputs = [variables.table.column(p) for p in value.columns]
            free = all(
                p in self.columns or not variables.table.count_missing(p) for p in value.columns
            )
            if not free or derivations.is_stepped(value) or any(c.categorical for c in inputs):
                continue
            if not (observed := variables.table.column(position).observed).size or not inputs:
                continue
            if (relation := derivations.as_relation(position, value)) is None:
                found.derivations[position] = value
            else:
                exact = all(w % 1 == 0 for w in relation.weights.values())
                exact &= all(last_digit(c.observed) >= last_digit(observed) for c in inputs)
                slack = 0.0 if exact else last_digit(observed) / 2
                found.relations[position] = replace(relation, slack=slack)

    def add_bounds(self) -> None:
        solved = {q for p, value in self.found.derivations.items() for q in (p, *value.columns)}
        self.found.bounds = {p: bounds_of(self.variables, p) for p in sorted(self._summed | solved)}

    @property
    def _summed(self) -> set[int]:
        return {p for relation in self.found.relations.values() for p in relation.weights}

    def _numbers(self) -> dict[int, Column]:
        """Two categories count as 0 and 1."""
        taken = {recoding.original for recoding in self.found.recodings.values()}
        taken.update(
            self.found.reexpressions, *(one.members for one in self.found.dummies.values())
        )
        return {
            p: column
            for p, column in self.columns.items()
            if p not in taken and (not column.categorical or self.shapes[p].distinct == 2)
        }

    def _try_recoding(self, original: int, copy: int) -> None:
        found, stated = self.found.recodings, {*self.needed, *self.models}
        if self.columns[copy].categorical and copy in stated:
            original, copy = copy, original
        taken = {*found, *(earlier.original for earlier in found.values())}
        if original in found or copy in taken or copy in stated:
            return
        if (match := recoding(original, *self._evidence(original, copy))) is not None:
            found[copy] = match

    def _as_source(self, position: int) -> tuple:
        """The better of two sources has more values, and is likelier to be the one measured."""
        shape = self.shapes[position]
        width = shape.most - shape.least if shape.whole else 0.0
        return round(np.log(shape.distinct / shape.size)), shape.whole, -width, -position

    def _search_pairs(self) -> list[tuple[int, Reexpression]]:
        """Records the coarsenings. The re-expressions are returned, to wait for the sums."""
        sources, shapes, steps = likely_sources(self.columns), self.shapes, self.found.coarsenings
        reexpressions: dict[frozenset[int], tuple[int, Reexpression] | None] = {}
        for position in sorted(sources, key=lambda p: (-shapes[p].distinct, p)):
            distinct = shapes[position].distinct
            for source in sorted(
                sources[position], key=lambda p: (-shapes[p].size, -shapes[p].distinct, p)
            ):
                pair, (given, column) = (
                    frozenset((position, source)),
                    self._evidence(source, position),
                )
                if source in steps or not self._is_attested(pair) or shapes[source].distinct == 2:
                    continue
                if pair not in reexpressions and not (column.categorical or given.categorical):
                    if exact_relation({source: given, position: column}) is not None:
                        continue
                    reexpressions[pair] = self._reexpression(pair)
                # Years from months leave the month open, which a formula's inverse would not.
                coarse = shapes[position].whole and 3 * distinct < shapes[source].distinct
                taken = {*self.models, *steps, *(earlier.source for earlier in steps.values())}
                if (
                    position in taken
                    or distinct > MOST_GROUPS
                    or (reexpressions.get(pair) and not coarse)
                ):
                    continue
                shape = shapes[source] if given is self.columns[source] else Shape.of(given)
                if (match := coarsening(source, given, shape, column)) is not None:
                    steps[position], reexpressions[pair] = match, None
        return sorted(
            filter(None, reexpressions.values()), key=lambda c: self._as_source(c[1].source)
        )[::-1]

    def _reexpression(self, pair: frozenset[int]) -> tuple[int, Reexpression] | None:
        first, second = sorted(pair, key=self._as_source, reverse=True)
        for find, source, position in (
            (by_formula, first, second),
            (by_formula, second, first),
            (by_interpolation, first, second),
        ):
            if (reexpression := find(source, *self._evidence(source, position))) is not None:
                return position, reexpression
        return None

    def _try_reexpression(self, position: int, reexpression: Reexpression) -> None:
        found, source = self.found, reexpression.source
        if {position, source} & {*found.reexpressions, *found.coarsenings}:
            return
        taken = {*self.models, *self._summed, *(c.source for c in found.reexpressions.values())}
        options = [
            (position, reexpression),
            (source, reexpression.reversed(position, self.columns[position])),
        ]
        if np.isnan(reexpression.of(self.columns[source].observed)).mean() > _FEW_UNDEFINED:
            del options[1]  # zeros could never be imputed by way of their logarithm
        able = [(p, option) for p, option in options if option is not None and p not in taken]
        if able:
            position, reexpression = min(able, key=lambda option: option[0] in self.needed)
            found.reexpressions[position] = reexpression

    def _search_exact_sums(self) -> None:
        found, steps = self.found, self.found.coarsenings
        if len(numbers := self._numbers()) < 2:
            return
        search = Search(numbers)
        for position, relation in search.run(self._dependent).items():
            if not self._is_attested(relation.weights):
                continue
            family = {steps[p].source if p in steps else p for p in relation.weights}
            incomplete = any(self.columns[p].missing.any() for p in {*family, *relation.weights})
            if len(family) > 1 or not incomplete:  # else the coarsenings imply it
                found.relations[position] = relation
                for member in relation.weights if incomplete else ():
                    steps.pop(member, None)
        for first, second in (p for group in search.near for p in itertools.permutations(group, 2)):
            found.partners.setdefault(first, set()).add(second)

    def _join_dummies(self) -> None:
        found, taken = self.found, {*self.needed, *self.models, *self.found.coarsenings}
        binary = {
            p: c
            for p, c in self._numbers().items()
            if self.shapes[p].distinct == 2 and p not in taken
        }
        summed = [relation.weights for relation in found.relations.values()]
        for dummies in find_dummies(self.variables.table, binary, summed):
            members = set(dummies.members)
            sums = {
                p: r.weights.keys() for p, r in found.relations.items() if members & {*r.weights}
            }
            if all(columns <= members for columns in sums.values()):
                found.relations = {p: r for p, r in found.relations.items() if p not in sums}
                found.dummies[dummies.members[0]] = dummies

    def _searchable(self) -> dict[int, Column]:
        dependent = {*self.found.coarsenings, *self.found.relations}
        return {p: c for p, c in self._numbers().items() if p not in dependent}

    def _search_inexact_sums(self) -> None:
        found = self.found
        if len(columns := self._searchable()) < 2:
            return
        for relation in RobustSearch(columns).run(partial(inexact_sum, columns=columns)):
            if not self._is_attested(relation.weights):
                continue
            # Relations are recomputed in order, so each may use only the dependents before it.
            if (last := self._dependent(relation, frozenset(self._summed))) is not None:
                found.relations[last] = relation.solved_for(last)
                continue
            first = self._dependent(relation)
            if first is not None and found.relations.keys().isdisjoint(relation.weights):
                found.relations = {first: relation.solved_for(first)} | found.relations

    def _search_products(self) -> None:
        found, shapes, summed = self.found, self.shapes, self._summed
        columns = {
            p: column
            for p, column in self._numbers().items()
            if not column.categorical and shapes[p].non_negative and shapes[p].distinct > 2
            if p not in found.coarsenings and p not in self.variables.constraints.bounded
        }
        if len(columns) < 3:
            return
        search = RobustSearch(columns, logarithms=True)
        for match in search.run(partial(product, columns=columns)):
            taken = {*self.needed, *self.models, *summed}
            taken.update(*(earlier.logs.weights for earlier in found.products.values()))
            able = [p for p, power in match.logs.weights.items() if abs(power) == 1]
            able = [p for p in able if p not in taken and (p in match.zeros or not match.zeros)]
            if able and self._is_attested(match.logs.weights):
                position = max(able, key=lambda p: (p not in match.whole, -shapes[p].size, p))
                found.products[position] = match
                search.close(position)

    def _dependent(self, relation: Relation, taken: frozenset[int] = frozenset()) -> int | None:
        """The column to leave out: the total, unless it is often known where its parts are not."""
        shapes, variables = self.shapes, self.variables
        missing = {position: variables.column(position).missing for position in relation.weights}
        open_rows = np.sum(list(missing.values()), axis=0) > 1

        def merit(position: int) -> tuple:
            shape, solved = shapes[position], relation.solved_for(position)
            others = {p: weight for p, weight in solved.weights.items() if p != position}
            stays_whole = not shape.whole or all(
                shapes[p].whole and w % 1 == 0 for p, w in others.items()
            )
            total = len(others) > 1 and all(weight < 0 for weight in others.values())
            unused = np.count_nonzero(open_rows & ~missing[position]) / max(open_rows.sum(), 1)
            size = abs(relation.weights[position]) * shape.moments(shape.values)[1]
            return (
                position not in variables.specification.models,
                position in self.found.coarsenings,
                stays_whole,
                total or shape.spike is None,  # a difference would rarely land on the spike
                -round(5 * unused - 2 * total),
                total,
                size if len(others) > 1 else 0.0,
                position,
            )

        return max(
            (p for p in relation.weights if p not in self.needed | taken), key=merit, default=None
        )


def _constrained(variables: Variables) -> set[int]:
    """Columns tied by filters or by bounds that vary, which an adjustment could break."""
    constraints, tied = variables.constraints, set(variables.changed)
    for position in (*constraints.filters, *constraints.bounded):
        filters = [constraints.filters[position]] if position in constraints.filters else []
        for written in (*filters, *constraints.bounds(position)):
            if written.columns or position in constraints.derived:
                own = constraints.meanings.get(position, written).columns
                tied |= {position, *constraints.raw(written).columns, *own}
    return tied


def bounds_of(variables: Variables, position: int) -> Bounds:
    column, modelled = variables.column(position), position in variables.selection.shapes
    shape = variables.selection.shapes[position] if modelled else Shape.of(column)
    lower, upper = column.limits
    if not modelled:  # a derived column takes whatever its inputs give
        spread = shape.moments(shape.values)[1] or abs(shape.least) or 1.0
        return Bounds(lower, upper, shape.least, spread, column.whole, rounding_error(column))
    if shape.few_points:
        lower, upper = shape.least, shape.most
    elif shape.non_negative:
        lower = 0.0
    elif shape.has_zero and shape.values[1] >= 0 and shape.counts[0] == 1 and shape.size > 20:
        lower = shape.least  # one negative amount is likelier an error than a sign that can vary
    constraints = variables.constraints
    if position in constraints.lower:
        lower = max(lower, float(constraints.lower[position].evaluate(np, variables.lookup({}))))
    if position in constraints.upper:
        upper = min(upper, float(constraints.upper[position].evaluate(np, variables.lookup({}))))
    if shape.whole:
        lower, upper = float(np.ceil(lower)), float(np.floor(upper))
    spread = shape.moments(shape.values)[1]
    return Bounds(
        lower,
        upper,
        max(shape.least, lower),
        spread,
        shape.whole,
        rounding_error(column),
        shape.most,
    )
