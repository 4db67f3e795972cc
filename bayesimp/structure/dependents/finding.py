"""All the relations of a table, chosen so that each dependent column can be recomputed in turn."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayesimp.structure.censoring import limits_of, without_stand_ins
from bayesimp.structure.dependents.eligibility import bounds_of, constrained, may_have_stand_ins
from bayesimp.structure.relations import derivations
from bayesimp.structure.relations.baselines import Baseline, find_baselines
from bayesimp.structure.relations.censoring_flags import CensoringFlag, censoring_flag
from bayesimp.structure.relations.coarsenings import Coarsening, coarsening, most_groups
from bayesimp.structure.relations.derivations import Derivation
from bayesimp.structure.relations.difference_search import (
    Candidate,
    candidate,
    linked,
    pair_candidates,
)
from bayesimp.structure.relations.differences import Differences
from bayesimp.structure.relations.dummies import Dummies, find_dummies
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.exact_search import Search, exact_relation
from bayesimp.structure.relations.pairs import likely_sources
from bayesimp.structure.relations.products import Product, product
from bayesimp.structure.relations.recodings import (
    Recoding,
    likely_copies,
    recoding,
    without_conflicts,
)
from bayesimp.structure.relations.redundancy import Redundancy
from bayesimp.structure.relations.reexpressions import Reexpression, by_formula, by_interpolation
from bayesimp.structure.relations.relation import Relation
from bayesimp.structure.relations.robust_search import InexactSum, RobustSearch, inexact_sum
from bayesimp.structure.relations.rounding import last_digit
from bayesimp.structure.relations.sums import Sums
from bayesimp.structure.requests import needed_columns
from bayesimp.structure.shape import MOST_LEVELS, Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column

_FEW_UNDEFINED = 0.02  # a share of the observed cells
_SPARE_GROUPS = 5  # beyond two for each column, as a robust regression asks of its rows
_MOST_FITTED = 500  # columns, each of which takes a robust regression


@dataclass
class Found:
    """The relations so far, mostly by dependent. Each kind limits what the later ones may take."""

    baselines: list[Baseline] = field(default_factory=list)
    flags: dict[int, CensoringFlag] = field(default_factory=dict)
    recodings: dict[int, Recoding] = field(default_factory=dict)
    coarsenings: dict[int, Coarsening] = field(default_factory=dict)
    sums: dict[int, Equation] = field(default_factory=dict)  # each after those that it uses
    dummies: list[Dummies] = field(default_factory=list)
    reexpressions: dict[int, Reexpression] = field(default_factory=dict)
    products: dict[int, Product] = field(default_factory=dict)
    partners: dict[int, set[int]] = field(default_factory=dict)
    differences: list[Candidate] = field(default_factory=list)  # not yet chosen among


class Finder:
    """`search` collects the relations in `found`, and `redundancy` puts them in order."""

    def __init__(self, variables: Variables, kept: Collection[int] = ()) -> None:
        """`kept` has the columns whose draws the method wants left as they are."""
        self.variables, self.found, self._kept = variables, Found(), frozenset(kept)
        self.shapes, excluded = variables.selection.shapes, constrained(variables)
        self.columns = {
            p: without_stand_ins(variables, p) for p in self.shapes if p not in excluded
        }
        self.censored = self.columns.keys() & variables.constraints.intervals
        self.needed = needed_columns(variables) | self.censored | self._kept
        self.models = {*variables.specification.models, *kept}  # these never become functions
        panel = variables.panel
        self._depths = {p: panel.depth(c) if panel else 0 for p, c in self.columns.items()}
        self._unexplained: list[InexactSum] = []

    def _evidence(self, *positions: int, stand_ins: bool = False) -> list[Column]:
        """The columns, with one row for each of a panel's groups in which all are constant.

        A unit that repeats its values in every wave is one example of a relation, not many.
        """
        column_at = self.variables.column if stand_ins else self.columns.__getitem__
        columns, panel = list(map(column_at, positions)), self.variables.panel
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
        found.baselines = list(
            find_baselines(self.variables.table, self.variables.panel, self.columns)
        )
        self.needed.update(*(baseline.members for baseline in found.baselines))
        self._search_flags()
        coded = {p: c for p, c in self.columns.items() if self.shapes[p].distinct <= MOST_LEVELS}
        for pair in likely_copies(coded):
            self._try_recoding(*pair)
        found.recodings = without_conflicts(found.recodings, self.columns)
        self.columns = {p: c for p, c in self.columns.items() if p not in found.recodings}
        if len(self.columns) < 2:
            return
        found.differences = [
            one
            for one in pair_candidates(self.columns, self.shapes)
            if self._is_attested(one.difference.equation.weights)
        ]
        reexpressions = self._search_pairs()
        self._search_exact_sums()
        self._join_dummies()
        for position, reexpression in reexpressions:
            self._try_reexpression(position, reexpression)
        if len(self.columns) <= _MOST_FITTED:
            self._search_inexact_sums()
            self._search_products()

    def redundancy(self) -> Redundancy:
        variables, found = self.variables, self.found
        stated = self._derivations()
        differences = self._differences(stated)
        solved = {p for one in (*stated, *differences) for p in one.members} | self._summed
        sums_of_kept = (one.weights for one in found.sums.values() if self._kept & {*one.weights})
        free = set[int]().union(*sums_of_kept)
        bounds = {p: bounds_of(variables, p, unlimited=p in free) for p in sorted(solved)}
        whole = frozenset(position for position in found.sums if bounds[position].whole)
        sums = Sums(found.sums, whole, frozenset(found.sums.keys() & variables.constraints.derived))
        relations: list[Relation] = [*found.baselines, *found.flags.values(), *stated]
        relations += [*[sums] * bool(found.sums), *differences]
        for kind in (found.products, found.reexpressions, found.coarsenings, found.recodings):
            relations += [replace(one, dependent=position) for position, one in kind.items()]
        return Redundancy((*relations, *found.dummies), bounds, found.partners)

    def _derivations(self) -> list[Derivation]:
        """Those of which some values are observed. A linear one joins the sums, and one that steps
        needs only a rule.
        """
        variables, found = self.variables, []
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
            if (equation := derivations.as_equation(position, value)) is None:
                found.append(Derivation(position, value))
            else:
                exact = all(w % 1 == 0 for w in equation.weights.values())
                exact &= all(last_digit(c.observed) >= last_digit(observed) for c in inputs)
                slack = 0.0 if exact else last_digit(observed) / 2
                self.found.sums[position] = replace(equation, slack=slack)
        return found

    def _differences(self, stated: list[Derivation]) -> list[Differences]:
        """Among the columns that no other relation moves or leaves out."""
        found, functions = self.found, {**self.found.reexpressions, **self.found.coarsenings}
        tied = self._summed.union(
            *(one.members for one in (*found.baselines, *stated, *found.products.values())),
            (steps.source for steps in found.coarsenings.values()),
            (one.source for one in found.reexpressions.values() if not np.isnan(one.vertex)),
        )
        left_out = {*found.sums, *found.products, *functions}
        candidates = [
            one for one in found.differences if left_out.isdisjoint(one.difference.equation.weights)
        ]
        members = {p for one in candidates for p in one.difference.equation.weights}
        chosen = linked(
            candidates,
            self.columns,
            may_have_stand_ins(self.variables, members - tied - self._kept),
        )
        taken = {position for one in chosen for position in one.members}
        # Gaps that can't be drawn, and look like accidents, leave the sum to be taken as exact.
        for equation, _, accidental in self._unexplained:
            if accidental and taken.isdisjoint(equation.weights):
                self._add_sum(equation)
        return chosen

    def _search_flags(self) -> None:
        for source in sorted(self.censored):
            exact, limits = ~self.columns[source].missing, limits_of(self.variables, source)
            for position in self.columns.keys() - self.censored - self.found.flags.keys():
                if flag := censoring_flag(position, self.columns[position], source, exact, limits):
                    self.found.flags[position] = flag
        for position, flag in self.found.flags.items():
            if not np.isnan(flag.values[0]):  # else it may also restate the exact values
                del self.columns[position]

    @property
    def _summed(self) -> set[int]:
        return {p for relation in self.found.sums.values() for p in relation.weights}

    def _numbers(self) -> dict[int, Column]:
        """Two categories count as 0 and 1."""
        taken = {recoding.source for recoding in self.found.recodings.values()}
        taken.update(self.found.reexpressions, *(one.members for one in self.found.dummies))
        return {
            p: column
            for p, column in self.columns.items()
            if p not in taken and (not column.categorical or self.shapes[p].distinct == 2)
        }

    def _try_recoding(self, original: int, copy: int) -> None:
        found, stated = self.found.recodings, {*self.needed, *self.models}
        if self.columns[copy].categorical and copy in stated:
            original, copy = copy, original
        taken = {*found, *(earlier.source for earlier in found.values())}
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
        if self.censored:  # a band may begin at the limit, which only the stand-ins show
            more = likely_sources({p: self.variables.column(p) for p in self.columns})
            sources = {p: list({*own, *self.censored & {*more[p]}}) for p, own in sources.items()}
        # A difference of 0 or 1 would pass for the rounding of a copy.
        reexpressions: dict[frozenset[int], tuple[int, Reexpression] | None] = {
            frozenset(one.difference.equation.weights): None for one in self.found.differences
        }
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
                    or distinct > min(most_groups(given), shapes[source].distinct)
                    or (reexpressions.get(pair) and not coarse)
                ):
                    continue
                given, column = self._evidence(source, position, stand_ins=True)
                shape = shapes[source] if given is self.columns[source] else Shape.of(given)
                match = coarsening(source, given, shape, column)
                if match is not None and not (match.is_partial and reexpressions.get(pair)):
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
        if self.censored >= {position, source}:  # one set of limits then serves both
            taken -= {position} - {c.source for c in found.reexpressions.values()} - self._summed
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
                found.sums[position] = relation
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
        summed = [relation.weights for relation in found.sums.values()]
        for dummies in find_dummies(self.variables.table, binary, summed):
            members = set(dummies.members)
            sums = {p: r.weights.keys() for p, r in found.sums.items() if members & {*r.weights}}
            if all(columns <= members for columns in sums.values()):
                found.sums = {p: r for p, r in found.sums.items() if p not in sums}
                found.dummies.append(dummies)

    def _searchable(self) -> dict[int, Column]:
        dependent = {*self.found.coarsenings, *self.found.sums}
        return {p: c for p, c in self._numbers().items() if p not in dependent}

    def _search_inexact_sums(self) -> None:
        found = self.found
        if len(columns := self._searchable()) < 2:
            return
        for one in RobustSearch(columns).run(partial(inexact_sum, columns=columns)):
            equation = one.equation
            if not self._is_attested(equation.weights):
                continue
            if one.explained:
                self._add_sum(equation)
            else:
                whole = all(self.shapes[position].whole for position in equation.weights)
                found.differences.append(candidate(replace(equation, slack=0.0), columns, whole))
                self._unexplained.append(one)

    def _add_sum(self, equation: Equation) -> None:
        """Sums are recomputed in order, so each may use only the dependents before it."""
        found = self.found
        taken = frozenset(found.products).union(found.reexpressions)
        if not taken.isdisjoint(equation.weights):
            return
        if (last := self._dependent(equation, frozenset(self._summed))) is not None:
            found.sums[last] = equation.solved_for(last)
        elif found.sums.keys().isdisjoint(equation.weights) and (
            (first := self._dependent(equation)) is not None
        ):
            found.sums = {first: equation.solved_for(first)} | found.sums

    def _search_products(self) -> None:
        found, shapes, summed = self.found, self.shapes, self._summed
        columns = {
            p: column
            for p, column in self._numbers().items()
            if not column.categorical and shapes[p].has_zero and shapes[p].distinct > 2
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
            if match.signed:  # a quotient of factors that pass through 0 would have no limit
                able = [
                    p for p in able if p == max(match.variances, key=match.variances.__getitem__)
                ]
            if able and self._is_attested(match.logs.weights):
                position = max(able, key=lambda p: (p not in match.whole, -shapes[p].size, p))
                found.products[position] = match
                search.close(position)

    def _dependent(self, relation: Equation, taken: frozenset[int] = frozenset()) -> int | None:
        """The column to leave out: the total, unless it is often known where its parts are not."""
        shapes, variables = self.shapes, self.variables
        missing = {position: self.columns[position].missing for position in relation.weights}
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
                # Beside a trial's outcome, the change from baseline goes and the baseline stays.
                missing[position].sum() if self._kept & {*missing} else 0,
                position in self.found.coarsenings,
                stays_whole,
                total or shape.spike is None,  # a difference would rarely land on the spike
                -round(5 * unused - 2 * total),
                total,
                size if len(others) > 1 else 0.0,
                position,
            )

        needed = self.needed
        if self.censored >= relation.weights.keys():  # the others' limits then serve for it too
            needed = needed_columns(variables)
        able = (position for position in relation.weights if position not in needed | taken)
        return max(able, key=merit, default=None)
