"""A panel's further regressors, and each regression's effects, from what the pilot fits found."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bayesimp.effects import Parts
from bayesimp.effects.discrete import MOST_PREDICTORS
from bayesimp.effects.variances import Part
from bayesimp.families import COUNT, LEVEL
from bayesimp.numerics.transforms import YEO_JOHNSON, Transform
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.compatibility import RESPONSE
from bayesimp.plan.design.layout import INTERCEPT, Layout, Regressor, Role
from bayesimp.plan.panels.findings import Findings
from bayesimp.plan.panels.panel_pilot import UNITS_A_MEAN
from bayesimp.plan.panels.seasons import OWN_HARMONICS, season_regressors
from bayesimp.plan.panels.stayers import stayer_log_odds
from bayesimp.plan.steps import Step
from bayesimp.structure.log import Event
from bayesimp.structure.panel_index import PanelIndex, first_rows
from bayesimp.structure.relations.baselines import Baseline
from bayesimp.structure.shape import MOST_SCALE_POINTS
from bayesimp.structure.variables import Variables
from bayesimp.structure.within_units import inlying_within_units
from bayesimp.table.column import Column

# Means and neighbours are nearly collinear with their regressor, so none has a flat prior. This is
# that of any slope in a family with a link: a standard deviation of 2.5.
_LEAST_PRECISION = 0.16
# A state that is nearly always kept has log-odds of 5 or more on its previous value.
_OWN_PRECISION = 0.04
_ROWS_A_NEIGHBOUR = 10  # fitted rows for each regressor that the pilot adds by itself


class PanelTerms:
    """Add each step with `widen`. Then `finished` gives them all the width of the `layout`."""

    def __init__(
        self, panel: PanelIndex, columns: Sequence[Column], flat: Layout, time: int | None
    ) -> None:
        self.panel, self.columns, self.events = panel, columns, list[Event]()
        self._flat, self._time = flat, time
        self._depth = {s: panel.depth(columns[s]) for s in set(flat.source.tolist()) - {-1}}
        self._regressors = list(flat.regressors)
        # Each takes passes over the whole table, and every step asks about the same columns.
        self._inlying, self._shift_role = cache(self._find_inlying), cache(self._find_shift_role)
        self._added: dict[str, int] = {}
        self._own_scales: dict[int, list[int]] = {}

    @property
    def fixed(self) -> frozenset[int]:
        """The sources that are constant within units."""
        return frozenset(source for source, depth in self._depth.items() if depth)

    @property
    def layout(self) -> Layout:
        return Layout(tuple(self._regressors))

    def _add(self, regressor: Regressor) -> int:
        key = f"{regressor.role} {regressor.base} {regressor.shift} {regressor.name}"
        if key not in self._added:
            self._added[key] = len(self._regressors)
            self._regressors.append(regressor)
        return self._added[key]

    def _relative(self, word: str, role: Role, base: int, shift: int) -> int:
        of = self._regressors[base]
        name, term = (f"{word}({of.name})", of.term) if base else (f"no {word}",) * 2
        return self._add(
            Regressor(name, role, -1, np.inf, term=term, inputs=of.inputs, base=base, shift=shift)
        )

    def add_own_scales(self, steps: Sequence[Step], findings: Sequence[Findings]) -> None:
        """The forms in which each chain's previous value predicts it. These are added first."""
        for step, found in zip(steps, findings, strict=True):
            if is_chain(step.choice, step.is_hurdle, found, self.panel):
                self._own_scales[step.source] = [*map(self._add, self._own_forms(step))]

    def _own_forms(self, step: Step) -> list[Regressor]:
        """A count's is log(1 + y), since the count itself would compound under the link."""
        column, source = self.columns[step.source], step.source
        plain = self._flat.regressors[int(np.argmax(self._flat.source == source))]
        own = Regressor("", Role.RESPONSE, source, term=plain.term, inputs=plain.inputs)
        if step.fitter.family.domain is COUNT:
            values, log = np.log1p(column.observed), Transform(0.0, YEO_JOHNSON)
            centre, scale = float(values.mean()), float(values.std()) or 1.0
            return [
                replace(
                    own, name=f"log1p({column.label})", transform=log, centre=centre, scale=scale
                )
            ]
        levels = np.array([step.choice.spike] if step.is_hurdle else step.support[1:]).tolist()
        names = [column.levels[int(v)] if column.categorical else f"{v:g}" for v in levels]
        forms = [
            replace(own, name=f"{column.label}[{n}]", level=v)
            for n, v in zip(names, levels, strict=True)
        ]
        return forms if len(forms) <= MOST_PREDICTORS else []

    def widen(self, step: Step, found: Findings) -> tuple[Step, dict[int, float]]:
        """The step with its effects, and the prior precision of each regressor that it gains."""
        flat, column = self._flat, self.columns[step.source]
        active = step.active
        if found.depth:
            active = active & (_depths(flat, self._depth, len(self.panel.levels)) >= found.depth)
        plain = np.flatnonzero(
            step.active & (flat.role > Role.INTERCEPT) & (flat.role <= Role.TRANSFORMED)
        )
        plain = plain[flat.source[plain] != self._time].tolist()
        gained = {
            regressor: max(step.precision[self._regressors[regressor].base], _LEAST_PRECISION)
            for regressor in (
                *self._means(step, plain, found.depth),
                *self._trends(step, plain, found),
                *self._shifts(step, plain, found),
            )
        }
        markov = is_chain(step.choice, step.is_hurdle, found, self.panel)
        for base in (0, *self._own_scales[step.source]) if markov else ():
            role = Role.PREVIOUS if base else Role.FIRST
            gained[self._relative("previous", role, base, -1)] = _OWN_PRECISION
        for season in found.seasons:
            gained |= dict.fromkeys(map(self._add, season_regressors(self.panel, season)), 1.0)
        own_seasons = [
            r for s in found.own_seasons for r in season_regressors(self.panel, s, OWN_HARMONICS)
        ]
        traits = [r for r in plain if flat.source[r] in found.by_wave]
        parts = Parts(
            found.depth,
            found.theta if step.fitter.linear else (),
            found.unit_spreads,
            found.wave_spreads,
            (0, *traits) if found.waves or traits else (),
            tuple(map(self._add, own_seasons)),
            markov,
            found.direction,
            found.stayers,
        )
        step = replace(
            step,
            active=active,
            parts=parts,
            fitted=step.fitted & informative_rows(self.panel, column, parts),
        )
        if step.trusted is not None and step.fitter.linear and not found.depth:
            measured = {step.source, *flat.source[plain].tolist()}
            step = replace(step, trusted=np.all([self._inlying(s) for s in measured], axis=0))
        if found.depth:
            self.events.append(
                Event(column.label, "constant within units", "imputed once for each unit")
            )
            width = active.sum() + len(gained)
            ridge = width * (step.fitted.sum() < 2 * width + 4) / 2
            gained = {regressor: max(precision, ridge) for regressor, precision in gained.items()}
            step = replace(
                step, precision=np.r_[step.precision[0], np.maximum(step.precision[1:], ridge)]
            )
        elif step.fitter.family.shape(step.fitter.family.capacity)[0] > MOST_PREDICTORS:
            self.events.append(
                Event(column.label, "no random intercept", "it has too many categories")
            )
        return step, gained

    def _find_inlying(self, source: int) -> np.ndarray:
        """A robust fit starts without the other rows."""
        column = self.columns[source]
        if column.categorical or len(np.unique(column.observed)) <= MOST_SCALE_POINTS:
            return np.ones(len(column.values), bool)
        return inlying_within_units(self.panel, column.values)

    def finished(self, step: Step, gained: dict[int, float]) -> Step:
        more = len(self._regressors) - len(step.active)
        active, precision = np.pad(step.active, (0, more)), np.pad(step.precision, (0, more))
        active[list(gained)], precision[list(gained)] = True, list(gained.values())
        return replace(step, active=active, precision=precision)

    def _means(self, step: Step, plain: list[int], depth: int) -> list[int]:
        """In each level from the column's own outwards, of the predictors that vary within it."""
        found = []
        for level, group in list(enumerate(self.panel.levels))[max(depth - 1, 0) :]:
            varying = [r for r in plain if self._depth[self._flat.source[r]] <= level]
            if (count := int(group.max()) + 1) >= UNITS_A_MEAN * len(plain):
                word = "mean" if level == 0 else f"level{level + 1}_mean"
                found += [self._relative(word, Role.MEAN, r, level) for r in varying]
            elif varying and count > 1:
                detail = f"{count} groups are too few to use their means of the predictors"
                self.events.append(Event(self.columns[step.source].label, "no unit means", detail))
        return found

    def _trends(self, step: Step, plain: list[int], found: Findings) -> list[int]:
        """A unit's trend may go with its predictors' trends, as its level does with their means.

        Without these, the slopes of the short run would decide where a dropout's series goes.
        """
        if not (step.fitter.linear and found.has(Part.SLOPE)):
            return []
        if self.panel.units < UNITS_A_MEAN * len(plain):
            return []
        varying = [r for r in plain if not self._depth[self._flat.source[r]]]
        return [self._relative("trend", Role.TREND, r, 0) for r in varying]

    def _shifts(self, step: Step, plain: list[int], found: Findings) -> list[int]:
        source = self._flat.source
        varying = [r for r in plain if not (self._depth[source[r]] or found.depth)]
        if not (shifts := self.panel.shifts):
            ranked = [r for s in found.neighbours for r in varying if source[r] == s]
            shifts, varying = (-1, 1), ranked[: step.fitted.sum() // (2 * _ROWS_A_NEIGHBOUR)]
        roles = {base: self._shift_role(base) for base in ([0, *varying] if varying else [])}
        return [self._relative(_word(s), roles[base], base, s) for s in shifts for base in roles]

    def _find_shift_role(self, base: int) -> Role:
        """By which stands in better for a lag that does not exist: the value, or the mean."""
        if not base:
            return Role.EDGE
        regressor = self._regressors[base]
        values = self.columns[regressor.source].values
        x = Layout((INTERCEPT, replace(regressor, source=0))).encode(values[:, None])[0][:, 1]
        seen, before = ~np.isnan(values), self.panel.adjacent(-1)
        sums, counts = (np.bincount(self.panel.unit, v)[self.panel.unit] for v in (x * seen, seen))
        pairs = np.flatnonzero(seen & (before >= 0) & seen[before])
        earlier = x[before[pairs]]
        of_the_rest = (sums[pairs] - earlier) / (counts[pairs] - 1)
        held = ((earlier - x[pairs]) ** 2).sum() <= ((earlier - of_the_rest) ** 2).sum()
        return Role.HELD_SHIFT if held else Role.SHIFT


def is_chain(choice: Choice, hurdle: bool, found: Findings, panel: PanelIndex) -> bool:
    """Whether a discrete regression takes the column's own previous value.

    Donors and expected values can't be drawn as a chain, and an analysis that has to weigh a hurdle
    with its amounts, or that draws the column itself, leaves no room for one.
    """
    if hurdle:
        suits = choice.draw != "mean" and not choice.compatible
    else:
        discrete = choice.kind.domain in (LEVEL, COUNT) and not (
            choice.likelihood or choice.outside
        )
        suits = discrete and choice.draw == "predictive" and choice.compatible != RESPONSE
    return bool(suits and not found.depth and (found.persistent or found.direction or panel.shifts))


def _word(shift: int) -> str:
    return f"{'lead' if shift > 0 else 'lag'}{abs(shift)}"


def _depths(layout: Layout, of_source: dict[int, int], levels: int) -> np.ndarray:
    """For each regressor, as `PanelIndex.depth` gives it for a column."""
    depth = np.array([of_source.get(source, 0) for source in layout.source.tolist()])
    depth[0] = levels
    depth = depth[layout.factors(len(layout))].min(axis=0)
    means = np.flatnonzero(layout.role == Role.MEAN)
    depth[means] = [layout.regressors[mean].shift + 1 for mean in means]
    return depth


def constant_regressors(layout: Layout, columns: Sequence[Column], panel: PanelIndex) -> np.ndarray:
    """(levels + 1, regressors) those that are constant in each level's groups, or in waves."""
    sources = [s for s in set(layout.source.tolist()) - {-1} if not columns[s].missing.all()]
    depth = _depths(layout, {s: panel.depth(columns[s]) for s in sources}, len(panel.levels))
    first = first_rows(panel.wave_rank)[panel.wave_rank]
    timely = [s for s in sources if (columns[s].values == columns[s].values[first]).all()]
    by_wave = np.isin(layout.source, timely) | (layout.role == Role.INTERCEPT)
    by_wave |= (layout.role == Role.SEASON) & (panel.elapsed == panel.elapsed[first]).all()
    return np.array([*(depth > level for level in range(len(panel.levels))), by_wave])


def informative_rows(panel: PanelIndex, column: Column, parts: Parts) -> np.ndarray:
    """One row for each group in which the column is constant; and none of a likely stayer."""
    if parts.depth:
        return np.isin(np.arange(len(panel.unit)), panel.leaders(column, parts.depth))
    if parts.stayers:
        moving = (stayer_log_odds(panel, column.values, *parts.stayers[::2]) < 0)[panel.unit]
        if (moving & ~column.missing).any():
            return moving
    return np.ones(len(panel.unit), bool)


def follow_up_rows(variables: Variables, position: int) -> np.ndarray:
    """The rows that a column's model may learn from.

    A first wave that its baseline predicts without error would overstate the baseline's effect. It
    is left out where at least two later waves remain to tell the units' levels from the errors.
    """
    rows = np.arange(len(variables.table))
    for baseline in variables.redundancy.of_kind(Baseline):
        if baseline.outcome == position and variables.panel is not None:
            later = baseline.first_rows(variables.table, variables.panel) != rows
            if later.sum() > 1.5 * variables.panel.units:
                return later
    return rows >= 0
