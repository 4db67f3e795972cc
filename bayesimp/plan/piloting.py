"""Choosing every column's model and predictors, in turn with the pilot table's imputations."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from bayesimp.families.softmax import MOST_JOINT_LEVELS
from bayesimp.plan.analysis_plan import given_in_analysis
from bayesimp.plan.blocks import SLOW, SMALL_BLOCK, in_emptied_rows, slow_blocks
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.compatibility import PREDICTOR, Compatibility, as_predictor
from bayesimp.plan.choice.resolve import resolve
from bayesimp.plan.design.analysis_terms import AnalysisTerms
from bayesimp.plan.design.layout import Role
from bayesimp.plan.design.sources import Sources
from bayesimp.plan.panels.findings import Findings
from bayesimp.plan.panels.panel_pilot import PanelPilot
from bayesimp.plan.pilot.column_pilot import Pilot
from bayesimp.plan.pilot.matching_variables import matching_variables
from bayesimp.plan.pilot.pilot_fit import PilotFit
from bayesimp.plan.pilot.pilot_table import PilotTable
from bayesimp.plan.terms import Predictors
from bayesimp.spec.preset import Preset
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.shape import Shape

_MOST_SWEEPS, _SETTLED, _TIGHT = 8, 0.9, 0.2
_RARE = 0.15  # the prior count of irregular columns, beside 1 of regular ones


@dataclass(frozen=True, eq=False)
class Visit:
    """A column's model. Within a `block`, the block's later columns do not predict it."""

    source: int
    choice: Choice
    predictors: list[Predictors]  # a two-part column's hurdle comes first
    block: tuple[int, ...] = ()
    findings: tuple[Findings, ...] = ()  # in a panel, parallel to the predictors


class Piloting:
    """`visits` has the incomplete columns by source, in the `order` of their positions."""

    def __init__(self, sources: Sources, preset: Preset, order: Sequence[int]) -> None:
        self._sources, self._preset, variables = sources, preset, sources.variables
        self._holes = {sources.positions.index(p): variables.holes[p] for p in order}
        terms = sources.computed.analysis
        self._compatibility = compatibility = Compatibility(variables, terms) if terms else None
        model_of = (compatibility or variables.specification).model
        self._models = {s: model_of(sources.positions[s]) for s in self._holes}
        named = all(model.family is not None for model in self._models.values())
        self.offered = sources.lay_out(not named and not preset.classical, preset.robust)
        self._inlying: dict[tuple, np.ndarray] | None = {} if preset.robust else None
        self.visits: dict[int, Visit] = {}
        self._fits: dict[int, list[PilotFit]] = {}
        self._irregular: set[int] = set()  # those with curves, or with errors of another shape
        # Curves show only faintly while the other columns' imputations are still linear.
        if sum(map(self._choose, self._holes)):
            self._iterate()
            for source in self._holes:
                self._choose(source)
        if compatibility is not None:
            self._make_compatible(compatibility)

    def _make_compatible(self, compatibility: Compatibility) -> None:
        positions, visits = self._sources.positions, self.visits
        held = {source for block in self._slow_blocks() for source in block}
        roles = {
            s: compatibility.role(positions[s], v.choice, s in held) for s, v in visits.items()
        }
        for source in filter(self._fits.get, visits if self._panel is None else ()):
            self._fill(source)
        for source, role in roles.items():
            visit = visits[source]
            if role == PREDICTOR:
                visits[source] = self._without_outcome(source, compatibility.terms)
            elif role:
                choice = replace(
                    visit.choice, compatible=role, reason="drawn from the analysis model"
                )
                visits[source] = replace(visit, choice=choice)

    def _without_outcome(self, source: int, terms: AnalysisTerms) -> Visit:
        """On all the rows, since whether the column is observed may depend on the outcome."""
        sources, model = self._sources, self._models[source]
        given = given_in_analysis(sources.variables, terms, sources.positions[source])
        unwanted = [s for s, position in enumerate(sources.positions) if position not in given]
        pilot = replace(
            self._pilot(source, unwanted),
            completed=True,
            against=0.0,
            inlying={} if self._preset.robust else None,
        )
        if model.formula is None:
            pilot.eligible &= self.offered.role != Role.TERM
        choice = as_predictor(
            resolve(sources.columns[source], pilot.shape, model, self._preset, pilot), pilot.shape
        )
        return self._visit(pilot, choice, _fits(pilot, choice))

    @property
    def _panel(self) -> PanelIndex | None:
        return self._sources.variables.panel

    def _visit(self, pilot: Pilot, choice: Choice, fits: list[PilotFit]) -> Visit:
        if not isinstance(pilot, PanelPilot):
            return Visit(pilot.source, choice, _predictors(pilot, choice, fits))
        position = self._sources.positions[pilot.source]
        own_slope = self._compatibility is not None and self._compatibility.has_own_trends(position)
        choice = pilot.adapted(choice)
        hurdles = [True] * (choice.spike is not None) + [False]
        found = tuple(pilot.findings(choice, hurdle, own_slope) for hurdle in hurdles)
        return Visit(pilot.source, choice, _predictors(pilot, choice, fits), (), found)

    @cached_property
    def _table(self) -> PilotTable:
        return PilotTable(self._sources, self.offered, self._holes)

    def _pilot(self, source: int, without: Sequence[int] = ()) -> Pilot:
        sources, model, preset = self._sources, self._models[source], self._preset
        eligible = sources.eligible(self.offered, source)
        for other in without:
            eligible &= ~self.offered.depends_on(other)
        if model.family is not None:
            eligible &= ~self.offered.has_role(Role.SPIKE, Role.TRANSFORMED)
        elif self._compatibility is not None:
            stated = self._compatibility.as_they_are(sources.positions[source])
            own = np.isin(self.offered.source, [sources.positions.index(p) for p in stated])
            eligible &= ~(own & self.offered.has_role(Role.TRANSFORMED))
        # A spline would bend to a cluster of outliers, and `gam` has splines of its own.
        estimators = {model.estimator, preset.continuous.estimator} - {None, "ml"}
        curves = model.family is None and not (model.formula or preset.robust or estimators)
        # Among many regressions some would find a curve by chance. The more of the others are
        # irregular, the likelier it is to be real.
        irregular = len(self._irregular - {source})
        against = max(np.log((len(self._holes) - irregular) / (irregular + _RARE)), 0.0)
        shape = sources.variables.selection.shapes[sources.positions[source]]
        if self._panel is None:
            return Pilot(
                lambda: self._table, source, shape, eligible, curves, against, self._inlying
            )
        # Without the units' levels, a censored fit would take them for curves.
        settings = curves and model.interval is None, against, self._inlying
        column = sources.columns[source]
        if depth := self._table.depth(source):  # a value that a unit repeats counts once
            values = column.values[self._panel.leaders(column, depth)]
            shape = Shape.of(replace(column, values=values), shape.robust)
        return PanelPilot(lambda: self._table, source, shape, eligible, *settings, depth=depth)

    def _choose(self, source: int) -> bool:
        """Returns whether the pilot table changed."""
        pilot, column = self._pilot(source), self._sources.columns[source]
        choice = resolve(column, pilot.shape, self._models[source], self._preset, pilot)
        fits = self._fits[source] = _fits(pilot, choice)
        self.visits[source] = self._visit(pilot, choice, fits)
        improved = any(fit.terms for fit in fits) or choice.draw != "predictive"
        self._irregular |= {source} if fits and improved else set()
        # A panel's pilot table keeps its interpolations, which a fit's own fills would roughen.
        if self._panel or not (fits and len(self._holes) > 1 and (improved or self._preset.robust)):
            return False
        self._fill(source)
        return True

    def _fill(self, source: int) -> None:
        fits, spike = self._fits[source], self.visits[source].choice.spike
        values = fits[-1].impute()
        if spike is not None:
            values = np.where(fits[0].impute() > 0, values, spike)
        self._table.fill(source, values)

    def _iterate(self) -> None:
        """Sweep the tightly predicted columns for as long as their errors shrink."""
        normal = {
            s: fits[-1] for s, fits in self._fits.items() if fits and fits[-1].family == "gaussian"
        }
        moving = [source for source, fit in normal.items() if fit.unexplained < _TIGHT]
        for _ in range(_MOST_SWEEPS):
            before = {source: self._fits[source][-1] for source in moving}
            for source, fit in before.items():
                spike = self.visits[source].choice.spike
                self._fits[source][-1] = self._pilot(source).repeated(fit, spike)
                self._fill(source)
            if all(
                self._fits[s][-1].unexplained > _SETTLED * fit.unexplained
                for s, fit in before.items()
            ):
                break

    def monotone_visits(self) -> list[Visit]:
        """Where each column's holes include the last one's, each given only those before it.

        These draw from the posterior at once (Rubin, 1987, section 5.4). The usual visits still
        follow, since new rows need models that use every column.
        """
        sources, order, preset = self._sources, tuple(self._holes), self._preset
        stated = (m.formula or m.interval or m.delta for m in self._models.values())
        if (
            len(order) < 2
            or preset != Preset()
            or sources.variables.panel
            or self._compatibility
            or sources.computed.filters
            or any(stated)
            or any(visit.choice.outside is not None for visit in self.visits.values())
            or not all(np.isin(*pair).all() for pair in pairwise(self._holes.values()))
        ):
            return []
        return [self._in_block(source, order[place:]) for place, source in enumerate(order)]

    def block_visits(self, tied: Collection[frozenset[int]]) -> list[Visit]:
        """Further visits, which draw columns as blocks. A constraint links each set of `tied`."""
        return [
            self._in_block(source, block[place:])
            for block in self._slow_blocks()
            if all(len(linked.intersection(block)) < 2 for linked in tied)
            for place, source in enumerate(block)
        ]

    def _slow_blocks(self) -> list[tuple[int, ...]]:
        sources = self._sources
        if self._panel is not None:
            return []
        able = {
            source: fits[-1].residuals()
            for source, fits in self._fits.items()
            if fits
            and self._models[source].formula is None
            and not (self.visits[source].choice.compatible or self._models[source].interval)
            and not self._models[source].delta
            and sources.positions[source] not in sources.computed.filters
        }
        if len(able) < 2:
            return []
        tight = [found for source in able for found in self._tight_sets(source, able)]
        normal = {s: self._fits[s][-1] for s in able if self._fits[s][-1].family == "gaussian"}
        return slow_blocks(self._table, able, [*tight, *in_emptied_rows(self._table, normal)])

    def _tight_sets(
        self, source: int, able: Collection[int]
    ) -> Iterator[tuple[frozenset[int], float]]:
        """A column with those that it relies on most, and the share of its errors they leave."""
        first, holes = self._fits[source][0], self._table.holes
        if first.unexplained >= SLOW:
            return
        # Leaving a column out can add no more to the errors than its own part.
        reliance = {s: part for s, part in first.reliance().items() if 1 / (1 + part) < SLOW}
        others = [s for s in reliance if s in able and np.isin(holes[s], holes[source]).any()]
        strongest = sorted(others, key=lambda s: -reliance[s])[: SMALL_BLOCK - 1]

        @cache
        def unexplained(*dropped: int) -> float:
            spike, pilot = self.visits[source].choice.spike, self._pilot(source, dropped)
            return (
                pilot.fit(first.family, first.transform, spike) if dropped else first
            ).unexplained

        for other in strongest:
            if unexplained() < SLOW * unexplained(other):
                yield frozenset({source, other}), unexplained() / unexplained(other)
        if len(strongest) > 1 and unexplained(strongest[0]) < SLOW * unexplained(*strongest):
            yield frozenset({source, *strongest}), unexplained() / unexplained(*strongest)

    def _in_block(self, source: int, block: tuple[int, ...]) -> Visit:
        visit, later = self.visits[source], block[block.index(source) + 1 :]
        if not later:
            return replace(visit, block=block)
        pilot, choice = self._pilot(source, later), visit.choice
        fits = _fits(pilot, choice)
        free = self._models[source].draw is None and choice.draw == "predictive"
        if free and choice.continuous and fits and fits[-1].flaw is not None:
            choice = replace(choice, draw="local_pmm")
        return Visit(source, choice, _predictors(pilot, choice, fits), block)


def _fits(pilot: Pilot, choice: Choice) -> list[PilotFit]:
    """One for each of the column's regressions, unless they take their predictors as they are."""
    if choice.plain or (choice.family == "softmax" and pilot.shape.distinct > MOST_JOINT_LEVELS):
        return []
    family = "gaussian" if choice.continuous else choice.family
    hurdle = [] if choice.spike is None else [pilot.fit("logistic", spike=choice.spike)]
    return [*hurdle, pilot.fit(family, choice.transform, choice.spike)]


def _predictors(pilot: Pilot, choice: Choice, fits: list[PilotFit]) -> list[Predictors]:
    found = list(map(Predictors.of, fits))
    usable = (
        pilot.eligible if choice.plain or fits else pilot.candidates(choice.family, None).usable
    )
    found = found or [Predictors(usable)] * (1 if choice.spike is None else 2)
    if choice.draw == "local_pmm":
        fit = fits[-1] if fits else pilot.fit("gaussian", choice.transform, choice.spike)
        spread = pilot.spread(fit)
        metric = matching_variables(fit, spread)
        found[-1] = replace(found[-1], metric=metric, spread_terms=spread.terms)
    return found
