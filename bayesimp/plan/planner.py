"""Making the plan of a chained run."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Expression, apply
from bayesimp.plan.analysis_plan import plan_analysis
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.compatibility import PREDICTOR
from bayesimp.plan.choice.fences import require_shift_to_fit, widened_for_bounds
from bayesimp.plan.design.computed import computed_columns
from bayesimp.plan.design.design_sample import DesignSample
from bayesimp.plan.design.layout import Layout
from bayesimp.plan.design.sources import Sources
from bayesimp.plan.panels import reasons
from bayesimp.plan.panels.panel_terms import PanelTerms, follow_up_rows
from bayesimp.plan.panels.series_fence import is_log_series, series_fence
from bayesimp.plan.piloting import Piloting, Visit
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step, StepPlanner
from bayesimp.plan.terms import Design
from bayesimp.spec.preset import Preset
from bayesimp.structure import rules
from bayesimp.structure.dependents.confinement import examples
from bayesimp.structure.direction import contrary_moves, require_direction
from bayesimp.structure.log import Event
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.variables import Variables


class Planner:
    """Chooses each column's model once, and makes plans from those choices."""

    def __init__(self, variables: Variables, preset: Preset) -> None:
        preset = preset.made_robust() if variables.specification.robust else preset
        self.variables, self.preset = variables, preset
        sign = -1 if preset.most_missing_first else 1
        wanted = sorted(variables.holes, key=lambda position: sign * len(variables.holes[position]))
        for position in wanted:
            require_direction(variables, position, variables.specification.model(position))
        order = rules.visiting_order(variables, wanted)
        self.rules = rules.make_rules(variables, order)
        self.computed = computed_columns(variables, preset)
        self.sources = Sources.gather(self.computed, [rule.test for rule in self.rules])
        self.shapes = list(variables.selection.shapes.values())
        piloting, stored = Piloting(self.sources, preset, order), self.sources.positions
        tied = [frozenset(map(stored.index, rule.test.columns)) for rule in self.rules]
        monotone = [] if self.rules else piloting.monotone_visits()
        visits = (*(monotone or piloting.block_visits(tied)), *piloting.visits.values())
        self._monotone = bool(monotone)
        self._visits = [replace(v, choice=self._checked(v.source, v.choice)) for v in visits]
        self._offered = piloting.offered
        self._stand_ins = variables.redundancy.stand_in_words(variables.table)

    def _checked(self, source: int, choice: Choice) -> Choice:
        position, variables = self.sources.positions[source], self.variables
        column, model = self.sources.columns[source], variables.specification.model(position)
        if choice.outside is not None and self._constrains_others(position):
            raise InputError(
                f"Another column's `where` or bounds use {column.label!r}, and a scikit-learn "
                "model can't keep to them. Give it a built-in family."
            )
        choice = replace(choice, shift=variables.constraints.shifts.get(position))
        if variables.panel and is_log_series(choice, variables.panel) and not model.interval:
            fence = series_fence(column.values, variables.panel)
            choice = replace(choice, upper=min(choice.upper, fence))
        if choice.delta and choice.continuous:
            require_shift_to_fit(variables, position, choice)
        if model.bounds is not None:
            choice = widened_for_bounds(variables, position, choice)
        return choice

    def _constrains_others(self, position: int) -> bool:
        return any(position in rule.binds for rule in self.rules)

    def step_planner(self, excerpt: DesignSample) -> StepPlanner:
        fixed = frozenset(map(self.sources.positions.index, self.computed.formulas))
        return StepPlanner(
            excerpt, self.shapes, self.preset, self.variables.specification.screen, fixed
        )

    def plan(self, without: Collection[int] = ()) -> Plan:
        """`without` lists the positions of columns that predict nothing."""
        variables, sources, computed = self.variables, self.sources, self.computed
        design = Design(
            self._offered,
            [found for visit in self._visits for found in visit.predictors],
            {visit.source: visit.choice for visit in self._visits},
            self.shapes,
            [source for source, position in enumerate(sources.positions) if position in without],
        )
        layout, steps, in_blocks = design.layout, list[Step](), list[Step]()
        planner = self.step_planner(DesignSample(sources.columns, layout))
        for visit in self._visits:
            choice = self._described(visit, design.described(visit.choice, visit.predictors))
            model_terms = list(map(design.model_terms, visit.predictors))
            if visit.block:
                in_blocks += planner.block_steps(visit.source, choice, model_terms, visit.block)
            else:
                steps += map(self._augmented, planner.steps(visit.source, choice, model_terms))
        source_of, fixed, events = sources.positions.index, frozenset[int](), planner.events
        if (panel := variables.panel) is not None:
            terms, steps = self._in_panel(panel, layout, steps)
            layout, fixed = terms.layout, terms.fixed
            events += terms.events
        if self.preset.gradual_start:
            steps = gradually(steps, layout, frozenset(step.source for step in steps))
        elif not self._monotone and (partners := self._partners()):
            steps = gradually(steps, layout, frozenset(partners), partners)
        reweights = any(step.choice.compatible for step in steps)
        leverage = planner.leverage if self.preset.robust else None
        analysis = plan_analysis(sources, planner.excerpt, leverage, reweights, fixed)
        filters = {
            source_of(position): (sources.of_extra(i), sources.of_extra(computed.masked[position]))
            for position, i in computed.filters.items()
        }
        return Plan.assemble(
            sources.positions,
            computed.recipes,
            computed.constants,
            self.rules,
            self._hints(),
            columns=sources.columns,
            holes={source_of(position): rows for position, rows in variables.holes.items()},
            layout=layout,
            steps=(*in_blocks, *steps),
            filters=filters,
            panel=panel,
            unit_columns=fixed,
            robust=self.preset.robust,
            events=tuple(dict.fromkeys(events)),
            analysis=analysis,
        )

    def _described(self, visit: Visit, choice: Choice) -> Choice:
        """With what stands in for it, and the parts of its panel model, in its reason."""
        columns, words = self.sources.columns, list[str]()
        if stand_in := self._stand_ins.get(self.sources.positions[visit.source]):
            choice = replace(choice, reason=f"{stand_in}; {choice.reason}")
        for found in visit.findings:
            hurdle = found is not visit.findings[-1]
            words += reasons.described(choice, hurdle, found, self.variables, columns)
            words += reasons.direction_words(columns[visit.source], found.direction)
        listed = ", ".join(dict.fromkeys(words))
        return replace(choice, reason=f"{choice.reason}; panel: {listed}") if words else choice

    def _in_panel(
        self, panel: PanelIndex, flat: Layout, steps: list[Step]
    ) -> tuple[PanelTerms, list[Step]]:
        variables, positions = self.variables, self.sources.positions
        time = positions.index(panel.time_position) if panel.time_position in positions else None
        terms, widened = PanelTerms(panel, self.sources.columns, flat, time), []
        findings = [found for visit in self._visits for found in visit.findings]
        terms.add_own_scales(steps, findings)
        for step, found in zip(steps, findings, strict=True):
            position = positions[step.source]
            later = replace(step, fitted=step.fitted & follow_up_rows(variables, position))
            widened.append(terms.widen(later, found))
            if count := contrary_moves(variables, position, found.direction):
                detail = (
                    f"its observed values go against monotone {count:,} times; they are kept, and "
                    "the holes between two such values lie between them"
                )
                terms.events.append(Event(variables.table.labels[position], "not monotone", detail))
        return terms, [terms.finished(*pair) for pair in widened]

    def _augmented(self, step: Step) -> Step:
        """Where being missing is informative, the observed rows alone would bias the fit."""
        position = self.sources.positions[step.source]
        if (
            step.choice.compatible != PREDICTOR
            and position not in self.variables.constraints.intervals
        ):
            return step
        fitted = ~self.sources.columns[step.source].missing
        fitted[self.variables.holes[position]] = True
        return replace(step, fitted=fitted)

    def _partners(self) -> dict[int, frozenset[int]]:
        """By source, the columns that nearly determine it and are missing with it in some row.

        Such cells hardly move once they agree, so they must not take their level from the start.
        """
        variables, source_of = self.variables, self.sources.positions.index
        return {
            source_of(position): frozenset(
                source_of(other)
                for other in others & variables.holes.keys()
                if variables.column(other).missing[variables.holes[position]].any()
            )
            for position, others in variables.redundancy.partners.items()
            if position in variables.holes
        }

    def _hints(self) -> list[Expression]:
        constraints, hints = self.variables.constraints, []
        for position in filter(self.variables.holes.__contains__, constraints.bounded):
            bounds = [constraints.raw(bound) for bound in constraints.bounds(position)]
            middle = [apply("divide", apply("add", *bounds), 2.0)] if len(bounds) == 2 else []
            hints += middle + bounds
        for position in filter(self.variables.holes.__contains__, constraints.intervals):
            low, high = constraints.intervals[position]
            hints += [apply("divide", apply("add", low, high), 2.0), low, high]
        return [*hints, *examples(self.variables)]


def gradually(
    steps: list[Step],
    layout: Layout,
    waiting: frozenset[int],
    partners: Mapping[int, frozenset[int]] | None = None,
) -> list[Step]:
    """In the first sweep, a `waiting` column predicts nothing until it has been drawn.

    With `partners`, a column ignores only its own.
    """
    result = []
    for step in steps:
        ignored = waiting if partners is None else waiting & partners.get(step.source, frozenset())
        unready = [bool(regressor.inputs & ignored) for regressor in layout.regressors]
        result.append(replace(step, first_active=step.active & ~np.array(unready)))
        waiting -= frozenset() if step.is_hurdle else {step.source}
    return result
