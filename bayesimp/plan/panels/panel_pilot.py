"""Pilot fits that know about units. Each predicts a value from the unit's earlier ones, so a
transform, a family or a curve is chosen by the changes within units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesimp.effects import FEW_WAVES
from bayesimp.effects.variances import Part
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.design.layout import Role
from bayesimp.plan.panels import findings, seasons
from bayesimp.plan.panels.findings import Findings
from bayesimp.plan.panels.panel_estimates import (
    SeriesPilotFit,
    history_of,
    series_estimate,
    with_history,
)
from bayesimp.plan.panels.series_fit import Rows, SeriesFit, group_means
from bayesimp.plan.panels.stayers import find_stayers, stayer_log_odds
from bayesimp.plan.pilot.candidates import Candidates, Term
from bayesimp.plan.pilot.column_pilot import Pilot
from bayesimp.plan.pilot.marginal_likelihood import Shrinkage
from bayesimp.plan.pilot.pilot_families import Estimate
from bayesimp.plan.pilot.pilot_fit import FEWEST_ROWS, PilotFit
from bayesimp.spec.model import Model
from bayesimp.structure.direction import direction_of
from bayesimp.structure.panel_index import PanelIndex, first_rows
from bayesimp.structure.within_units import inlying_within_units

UNITS_A_MEAN = 3  # with fewer, the units' means of the predictors would use up their levels
_MOST_BY_WAVE = 3  # each such slope adds a column for each wave


@dataclass(eq=False)
class PanelPilot(Pilot):
    depth: int = 0
    _series: dict[tuple[int, Transform], SeriesFit] = field(default_factory=dict)

    @property
    def panel(self) -> PanelIndex:
        assert self.table.panel is not None
        return self.table.panel

    @property
    def follows_series(self) -> bool:
        return self.panel.timed and not self.depth

    def powers_among(self, possible: list[float], spike: float | None) -> list[float]:
        if not self.follows_series:
            return possible
        # Rounding hides that any other scale fits an age worse than its own does.
        if self.series(self.candidates("gaussian", spike), Transform()).is_exact:
            return [1.0]
        # On a root's scale, a series that is followed far enough reaches 0.
        return [1.0, 0.0] if 0 in possible else possible

    @property
    def _whole(self) -> PanelIndex:
        assert self.table.sources.variables.panel is not None
        return self.table.sources.variables.panel

    def _usable(self, usable: np.ndarray) -> np.ndarray:
        """A column that is constant within groups has one row for each. Stayers have none."""
        if self.depth:
            leaders = first_rows(self.panel.levels[self.depth - 1], usable)
            return usable & np.isin(np.arange(len(usable)), leaders)
        if not self._stayers:
            return usable
        odds = stayer_log_odds(self.panel, self.table.observed[self.source], *self._stayers[::2])
        moving = usable & (odds < 0)[self.panel.unit]
        return moving if moving.sum() >= FEWEST_ROWS else usable

    @cached_property
    def _stayers(self) -> tuple[float, ...]:
        """Categories and spikes persist through their neighbours instead."""
        sources, shape = self.table.sources, self.shape
        column, model = sources.columns[self.source], self._model
        stated = model.bounds or model.interval or model.where or model.delta or self.completed
        if self.depth or stated or column.categorical or shape.few_points or shape.spike == 0:
            return ()
        return find_stayers(self._whole, column.values)

    @property
    def _model(self) -> Model:
        sources = self.table.sources
        return sources.variables.specification.model(sources.positions[self.source])

    def _inlying(self, rows: Candidates) -> np.ndarray:
        if self.depth:
            return super()._inlying(rows)
        return inlying_within_units(self.panel.subset(rows.fitted), rows.y)

    @cached_property
    def _seasons(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        values = self.table.sources.columns[self.source].values
        if self.table.sources.columns[self.source].categorical:
            values = np.where(np.isnan(values), np.nan, values == 0)
        elif self.shape.non_negative and self.shape.skewness > 1:
            values = np.log(values) if self.shape.least > 0 else np.sqrt(values)
        return ((), ()) if self.depth else seasons.find_seasons(self._whole, values)

    @cached_property
    def _varying(self) -> np.ndarray:
        """Which regressors are plain forms of a column that changes within units."""
        layout, sources = self.table.layout, self.table.sources
        time = self._whole.time_position
        fixed = [
            source
            for source in np.unique(layout.source[layout.source >= 0]).tolist()
            if self.table.depth(source) or sources.positions[source : source + 1] == (time,)
        ]
        return (
            (layout.source >= 0)
            & (layout.role <= Role.TRANSFORMED)
            & ~np.isin(layout.source, fixed)
        )

    @cached_property
    def _rough(self) -> np.ndarray:
        rough = np.zeros(len(self.table.x), bool)
        for source, holes in self.table.holes.items():
            rough[holes] |= source != self.source
        return rough

    def _linear(self, rows: Candidates, transform: Transform) -> np.ndarray:
        return rows.screened[rows.linear(not transform.is_identity)[rows.screened]]

    def series(
        self, rows: Candidates, transform: Transform, y: np.ndarray | None = None
    ) -> SeriesFit:
        """Of the column on this scale, or of `y` in its place."""
        if (key := (id(rows), transform)) not in self._series or y is not None:
            regressors = self._linear(rows, transform)
            x = [
                self.table.x[:, regressors],
                *(seasons.harmonics(self.panel, s) for s in self._seasons[0]),
            ]
            varying = self.table.x[:, regressors[self._varying[regressors]]]
            has_means = self.panel.units >= UNITS_A_MEAN * (varying.shape[1] + len(regressors))
            if varying.size and has_means:
                x.append(group_means(self.panel.unit, varying)[self.panel.unit])
            response = transform.forward(np, rows.y) if y is None else y
            response = (response - response.mean()) / (response.std() or 1.0)
            fit = SeriesFit.of(
                Rows(self.panel, rows.fitted, self._rough),
                np.column_stack(x)[rows.fitted],
                response,
            )
            if y is not None:
                return fit
            self._series[key] = fit
        return self._series[key]

    def _is_series(self, family: str) -> bool:
        return family == "gaussian" and not self.depth and self.source not in self.table.limits

    def _estimator(
        self, rows: Candidates, family: str, transform: Transform
    ) -> Callable[..., Estimate]:
        usual = super()._estimator(rows, family, transform)
        if self._is_series(family):
            fit = self.series(rows, transform)
            own = fit.x[:, len(self._linear(rows, transform)) :]
            return partial(series_estimate, fit, own, transform, *self._recording(rows, transform))
        if self.depth or family == "gaussian":
            return usual
        return partial(
            with_history, usual, history_of(Rows(self.panel, rows.fitted), rows.y, family)
        )

    def _with_terms(
        self, rows: Candidates, family: str, transform: Transform, terms: dict[Term, Shrinkage]
    ) -> PilotFit:
        fit = super()._with_terms(rows, family, transform, terms)
        if not self._is_series(family):
            return fit
        return SeriesPilotFit(**vars(fit), series=self.series(rows, transform))

    def adapted(self, choice: Choice) -> Choice:
        """By default, donors lend a series their innovations and never their levels."""
        if choice.draw != "local_pmm" or self._model.draw is not None or self.depth:
            return choice
        if not choice.continuous:  # a chain over time draws from the family itself
            return replace(choice, draw="predictive") if self.panel.timed else choice
        if self.shape.coarse:
            return choice
        return replace(choice, draw="residual" if self.panel.timed else "local_residual")

    def _tested(self, choice: Choice, hurdle: bool) -> tuple[SeriesFit, np.ndarray]:
        """The fit on which the parts are tested, and its regressors.

        A discrete column is tested as if it were continuous, which is rough but serves.
        """
        rows = self.candidates("logistic" if hurdle else "gaussian", choice.spike)
        transform, y = choice.transform, None
        if hurdle or not choice.continuous:
            values, transform = pd.Series(rows.y), Transform()
            scores = (
                1.0 * (values == values.mode()[0]) if choice.family == "softmax" else values.rank()
            )
            y = scores.to_numpy()
        elif self.source in self.table.limits:
            # Stand-ins for censored values would pass for a quiet stretch, between two shocks.
            exact = ~self.table.censored[self.source][rows.fitted]
            if exact.sum() >= FEWEST_ROWS:
                kept = rows.fitted[exact], rows.y[exact]
                rows = Candidates(self.table, self.source, self.eligible, *kept)
                y = transform.forward(np, rows.y)
        return self.series(rows, transform, y), self._linear(rows, transform)

    def findings(self, choice: Choice, hurdle: bool, own_slope: bool) -> Findings:
        """Of the column's regression, or its hurdle's. `own_slope` keeps the units' own trends."""
        (fit, regressors), normal = self._tested(choice, hurdle), choice.continuous and not hurdle
        if self.depth:
            return Findings(self.depth, tuple(fit.theta))
        noisy = normal and not fit.is_exact  # else its innovations are only rounding errors
        uneven = findings.with_unit_spreads(fit) if noisy else None
        # A robust model leaves out what would otherwise be shocks.
        shocked = noisy and self.inlying is None and findings.has_shocks(fit)
        fit = findings.pruned(uneven or fit, own_slope)
        theta, sources = fit.theta.copy(), self.table.sources
        theta[Part.SHOCK] = np.log(findings.shock_size(fit)) if shocked else np.nan
        direction = 0 if hurdle else direction_of(sources.variables, sources.positions[self.source])
        return Findings(
            theta=tuple(theta),
            unit_spreads=uneven is not None,
            wave_spreads=noisy and findings.has_wave_spreads(fit),
            waves=findings.has_wave_shocks(fit),
            by_wave=self._by_wave(fit, regressors) if noisy else (),
            seasons=self._seasons[0],
            own_seasons=self._seasons[1] if normal else (),
            neighbours=self._neighbours(fit, regressors),
            direction=direction,
            stayers=self._stayers if normal and choice.spike is None else (),
        )

    def _by_source(self, regressors: np.ndarray) -> dict[int, np.ndarray]:
        source = self.table.layout.source[regressors]
        return {s: self.table.x[:, regressors[source == s]] for s in np.unique(source).tolist()}

    def _neighbours(self, fit: SeriesFit, regressors: np.ndarray) -> tuple[int, ...]:
        if not self.panel.timed or self._model.formula:
            return ()
        own = np.arange(len(self.table.x))
        around = [
            np.where(rows < 0, own, rows)[fit.rows.rows]
            for rows in map(self.panel.adjacent, (-1, 1))
        ]
        groups = self._by_source(regressors[self._varying[regressors]])
        return findings.helps(
            fit, {s: np.hstack([x[rows] for rows in around]) for s, x in groups.items()}
        )

    def _by_wave(self, fit: SeriesFit, regressors: np.ndarray) -> tuple[int, ...]:
        """The units' traits whose slopes differ by wave.

        A few indicators need no evidence. One may be a trial's arm, whose effect would otherwise
        be flattened in just those trials that are too small to show it clearly.
        """
        if not (fit.rows.shares_waves and self._whole.waves <= FEW_WAVES) or self._model.formula:
            return ()
        layout, rows = self.table.layout, fit.rows.rows
        traits = [
            r
            for r in regressors[1:]
            if layout.role[r] <= Role.TRANSFORMED and self.table.depth(layout.source[r])
        ]
        wave = self.panel.wave_rank[rows, None] == np.arange(1, self.panel.waves)
        groups = {
            source: (x[rows, :, None] * wave[:, None]).reshape(len(rows), -1)
            for source, x in self._by_source(np.array(traits, int)).items()
            if x.shape[1] <= _MOST_BY_WAVE
        }
        arms = [layout.source[r] for r in traits if layout.indicator[r]]
        arms = arms if len(arms) <= _MOST_BY_WAVE else []
        return tuple(dict.fromkeys([*map(int, arms), *findings.helps(fit, groups)]))[:_MOST_BY_WAVE]
