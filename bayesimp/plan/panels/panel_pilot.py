"""Pilot fits that know about units. Each predicts a value from the unit's earlier ones, so a
transform, a family or a curve is chosen by the changes within units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesimp.effects.variances import Part
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.design.layout import Role
from bayesimp.plan.panels import findings, seasons
from bayesimp.plan.panels.direction import direction_of
from bayesimp.plan.panels.findings import Findings
from bayesimp.plan.panels.series_fit import Rows, SeriesFit, group_means
from bayesimp.plan.panels.stayers import find_stayers, stayer_log_odds
from bayesimp.plan.pilot import misfit, pilot_families
from bayesimp.plan.pilot.candidates import Candidates, Term
from bayesimp.plan.pilot.column_pilot import RIDGE, Pilot
from bayesimp.plan.pilot.marginal_likelihood import WORTH_A_ROW, Shrinkage
from bayesimp.plan.pilot.pilot_families import Estimate
from bayesimp.plan.pilot.pilot_fit import FEWEST_ROWS, PilotFit
from bayesimp.spec.model import Model
from bayesimp.structure.panel_index import PanelIndex, first_rows
from bayesimp.structure.within_units import inlying_within_units

UNITS_A_MEAN = 3  # with fewer, the units' means of the predictors would use up their levels
_MOST_BY_WAVE, _FEW_WAVES = 3, 12  # each such slope adds a column for each wave
_SKEWED = 0.2  # a guess at the least skew that matters, beside three standard errors
_FIRST_SHOCK = 4.0  # usual innovations; only where the sampler starts
_HISTORY_PRECISION = 0.16  # as for any other slope of a family with a link


@dataclass(frozen=True, eq=False)
class SeriesPilotFit(PilotFit):
    series: SeriesFit | None = None

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        assert self.series is not None
        return self.series.unexplained(columns) * self.series.usual_sd

    @cached_property
    def flaw(self) -> str | None:
        """Donors lend only their innovations, so only the shape of those can call for them."""
        from scipy.special import ndtr

        assert self.series is not None
        fit = findings.with_unit_spreads(self.series) or self.series
        later = fit.rows.telling
        z = fit.innovations[later]
        if len(z) < FEWEST_ROWS or z.std() < 1e-3:
            return None
        if self.series.rows.panel.timed:  # the model's shocks give long tails, but not a skew
            held = np.clip(z / z.std(), -3, 3)
            skew = abs(((held - held.mean()) ** 3).mean()) / held.std() ** 3
            return "the errors are skewed" if skew > _SKEWED + 3 * np.sqrt(6 / len(z)) else None
        evidence = misfit.other_shape(ndtr(z / z.std()), 0 * z)
        return "the errors have another shape" if evidence > 2 + 4 * WORTH_A_ROW * len(z) else None

    @property
    def extrapolates(self) -> bool:
        """A series may go on beyond all that was seen."""
        assert self.series is not None
        return self.series.rows.panel.timed or super().extrapolates

    @property
    def reach(self) -> float:
        assert self.series is not None
        return 0.0 if self.series.rows.panel.timed else super().reach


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
            if (
                0
                < UNITS_A_MEAN * varying.shape[1]
                <= self.panel.units - UNITS_A_MEAN * len(regressors)
            ):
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
            return partial(_normal, fit, own, transform, *self._recording(rows, transform))
        if self.depth or family == "gaussian":
            return usual
        return partial(
            _with_history, usual, _history(Rows(self.panel, rows.fitted), rows.y, family)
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

    def findings(self, choice: Choice, hurdle: bool, own_slope: bool) -> Findings:
        """Of the column's regression, or its hurdle's. `own_slope` keeps the units' own trends.

        A discrete column is tested as if it were continuous, which is rough but serves.
        """
        rows = self.candidates("logistic" if hurdle else "gaussian", choice.spike)
        normal, transform = choice.continuous and not hurdle, choice.transform
        # Stand-ins for censored values would pass for a quiet stretch, between two shocks.
        censored = self.source in self.table.limits
        if (
            censored
            and (exact := ~self.table.censored[self.source][rows.fitted]).sum() >= FEWEST_ROWS
        ):
            rows = Candidates(
                self.table, self.source, self.eligible, rows.fitted[exact], rows.y[exact]
            )
            fit = self.series(rows, transform, transform.forward(np, rows.y))
        elif normal:
            fit = self.series(rows, transform)
        else:
            commonest = pd.Series(rows.y).mode()[0]
            ranks = (
                1.0 * (rows.y == commonest)
                if choice.family == "softmax"
                else pd.Series(rows.y).rank()
            )
            fit, transform = self.series(rows, Transform(), np.asarray(ranks)), Transform()
        if self.depth:
            return Findings(self.depth, tuple(fit.theta))
        if normal and fit.is_exact:  # its innovations are rounding errors, which show nothing
            fit = findings.pruned(fit, own_slope)
            return Findings(0, tuple(fit.theta), waves=findings.has_wave_shocks(fit))
        uneven = findings.with_unit_spreads(fit) if normal else None
        # A robust model leaves out what would otherwise be shocks.
        shocked = normal and self.inlying is None and findings.has_shocks(fit)
        fit = findings.pruned(uneven or fit, own_slope)
        theta = fit.theta.copy()
        theta[Part.SHOCK] = np.log(_FIRST_SHOCK * fit.usual_sd) if shocked else np.nan
        regressors, variables = self._linear(rows, transform), self.table.sources.variables
        return Findings(
            0,
            tuple(theta),
            uneven is not None,
            normal and findings.has_wave_spreads(fit),
            findings.has_wave_shocks(fit),
            self._by_wave(fit, regressors) if normal else (),
            self._seasons[0],
            self._seasons[1] if normal else (),
            self._neighbours(fit, regressors),
            0 if hurdle else direction_of(variables, self.table.sources.positions[self.source]),
            self._stayers if normal and choice.spike is None else (),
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
        """The units' traits whose slopes differ by wave, as a trial's arm does."""
        if not (fit.rows.shares_waves and self._whole.waves <= _FEW_WAVES) or self._model.formula:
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
        return findings.helps(fit, groups)[:_MOST_BY_WAVE]


def _normal(
    fit: SeriesFit,
    own: np.ndarray,
    transform: Transform,
    unit: float,
    least: float,
    x: np.ndarray,
    y: np.ndarray,
    penalty: np.ndarray,
) -> Estimate:
    """Generalised least squares on `x`, beside the panel's `own` regressors."""
    response = transform.forward(np, y)
    size = float(response.std()) or 1.0
    white = fit.whitened(np.column_stack([x, own, response - response.mean()])) * fit.usual_sd
    gram = white[:, :-1].T @ white[:, :-1]
    prior = np.r_[penalty, np.full(own.shape[1], RIDGE)]
    # A ridge that stands for a flat prior has to stay small beside the whitened squares.
    prior = np.where(prior <= RIDGE, RIDGE * fit.usual_sd**2, prior)
    inverse = np.linalg.inv(gram + np.diag(prior + 1e-10 * np.diag(gram)))
    coef = inverse @ (white[:, -1] @ white[:, :-1])
    score = white[:, -1] - white[:, :-1] @ coef
    sigma = max(float(np.sqrt((score**2).mean())), 1e-9 * size)
    relative = fit.sd / fit.usual_sd
    likelihood, cumulative = pilot_families.as_recorded(
        y, response - score * relative, sigma * relative, transform, unit, least
    )
    coef[0] += response.mean()
    df = float((inverse * gram).sum() - 1), int((~np.isnan(fit.theta)).sum()) + 1
    return Estimate(
        coef[: x.shape[1], None],
        score[:, None],
        np.ones(len(y)),
        likelihood,
        *df,
        cumulative,
        sigma,
    )


def _history(rows: Rows, y: np.ndarray, family: str) -> np.ndarray:
    """What a discrete column's earlier values say: the last, their mean, and that there is none."""
    if family == "softmax":
        values = 1.0 * (y[:, None] == pd.Series(y).value_counts().index[:3].to_numpy())
    else:
        values = (np.log1p(y) if family == "negative_binomial" else pd.Series(y).rank().to_numpy())[
            :, None
        ]
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    order = np.lexsort((rows.panel.wave[rows.rows], rows.unit))
    units = pd.DataFrame(values[order]).groupby(rows.unit[order])
    count = units.cumcount().to_numpy()[:, None]
    mean = (units.cumsum().to_numpy() - values[order]) / np.maximum(count, 1)
    history = np.empty((len(y), 3 * values.shape[1] + 1))
    history[order] = np.hstack(
        [units.shift(fill_value=0.0), mean, mean / np.maximum(count, 1), count == 0]
    )
    return history


def _with_history(
    estimator: Callable[..., Estimate],
    history: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    prior: np.ndarray,
) -> Estimate:
    prior = np.r_[prior, np.full(history.shape[1], _HISTORY_PRECISION)]
    found = estimator(np.hstack([x, history]), y, prior)
    return found._replace(coef=found.coef[: x.shape[1]])
