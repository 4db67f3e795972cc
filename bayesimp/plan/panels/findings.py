"""Which parts of the panel model a column shows.

A part that is kept in vain costs only time, since its variance is drawn and can fall to nothing.
One that is wrongly left out causes bias. So the tests are lenient.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesimp.effects.variances import Part
from bayesimp.plan.panels.series_fit import SeriesFit, group_means

_SIZE = 0.05  # of each test
# Gains in log-likelihood. The first is for all the serial parts at once, and is about the 5% point
# for three variances that can only be positive. The second is what Akaike asks of one parameter.
_FOR_PERSISTENCE, _FOR_A_PART = 3.0, 1.0
_UNEVEN = 0.1  # the least standard deviation of log spreads that is worth a part
_SCALE_PRIOR_ROWS = 3.0  # the pilot shrinks a unit's spread as if by so many usual rows
_SHOCKED = 0.02  # the share of rows whose innovations show a shock's size: the prior's for one kind
_SLOPE = Part.SLOPE, Part.SLOPE_TIME, Part.HEAD_START
_SERIAL = Part.WALK, Part.AUTOREGRESSION, Part.AUTOREGRESSION_TIME, *_SLOPE


@dataclass(frozen=True)
class Findings:
    """Of one regression. Other columns are known by source, and seasons by place in the clock's."""

    depth: int = 0
    theta: tuple[float, ...] = ()
    unit_spreads: bool = False
    wave_spreads: bool = False
    waves: bool = False
    by_wave: tuple[int, ...] = ()  # the columns whose slopes differ by wave
    seasons: tuple[int, ...] = ()
    own_seasons: tuple[int, ...] = ()
    neighbours: tuple[int, ...] = ()  # the columns whose previous and next values help
    direction: int = 0
    stayers: tuple[float, ...] = ()

    def has(self, part: int) -> bool:
        return not np.isnan(self.theta[part])

    @property
    def persistent(self) -> bool:
        return self.has(Part.AUTOREGRESSION)


def exceeds_chance(statistic: float, df: float, size: float = _SIZE) -> bool:
    """For a χ² statistic."""
    from scipy.special import chdtri

    return bool(df > 0 and statistic > chdtri(df, size))


def differs_by(group: np.ndarray, values: np.ndarray, size: float = _SIZE) -> float:
    """The standard deviation of the groups' true means, or 0 if an F test finds none."""
    from scipy.special import fdtrc

    group = np.unique(group, return_inverse=True)[1]
    df = int(group.max(initial=0)), len(group) - int(group.max(initial=0)) - 1
    if min(df) < 1:
        return 0.0
    means = group_means(group, values[:, None])[group, 0]
    between, within = (
        ((means - values.mean()) ** 2).sum() / df[0],
        ((values - means) ** 2).sum() / df[1],
    )
    if not fdtrc(*df, between / (within + 1e-12)) < size:
        return 0.0
    return float(np.sqrt(max(between - within, 0.0) * df[0] / len(values)))


def _sizes_differ(group: np.ndarray, innovations: np.ndarray, size: float) -> bool:
    """Levene's test, which long tails do not mislead."""
    sizes = np.abs(innovations)
    return (
        differs_by(group, sizes / (sizes.mean() + 1e-12), size) > _UNEVEN if len(sizes) else False
    )


def with_unit_spreads(fit: SeriesFit) -> SeriesFit | None:
    """None if the units' spreads are alike."""
    later = fit.rows.telling
    unit, z = fit.rows.unit[later], fit.innovations[later]
    if not _sizes_differ(unit, z, _SIZE / 5):
        return None
    count = fit.rows.panel.units
    squares, rows = np.bincount(unit, z**2, count), np.bincount(unit, minlength=count)
    usual = np.median(squares[rows > 0] / rows[rows > 0]) + 1e-6
    scale = np.sqrt((squares / usual + _SCALE_PRIOR_ROWS) / (rows + _SCALE_PRIOR_ROWS))
    scale = scale[fit.rows.unit]
    return replace(fit, scale=scale / np.exp(np.log(scale).mean())).refitted()


def has_wave_spreads(fit: SeriesFit) -> bool:
    rows = fit.rows
    # The first wave's spread counts too, as a trial's baseline often has a smaller one.
    places = np.setdiff1d(np.arange(len(rows.rows)), np.setdiff1d(rows.pairs[1], rows.telling))
    wave = rows.panel.wave_rank[rows.rows[places]]
    return rows.shares_waves and _sizes_differ(wave, fit.innovations[places], _SIZE / 5)


def has_shocks(fit: SeriesFit) -> bool:
    """Whether the innovations have long tails: a kurtosis well above the normal's 3."""
    z = fit.innovations[fit.rows.telling]
    if not fit.rows.panel.timed or len(z) < 2 or not z.any():
        return False
    return bool((z**4).mean() / (z**2).mean() ** 2 > 3.5 + 3 * np.sqrt(24 / len(z)))


def shock_size(fit: SeriesFit) -> float:
    """The root mean square of the largest innovations, over their units' and waves' spreads."""
    places = fit.rows.telling
    sizes = np.abs(fit.innovations * fit.sd / fit.scale)[places]
    if has_wave_spreads(fit):
        wave = fit.rows.panel.wave_rank[fit.rows.rows[places]]
        spread = pd.Series(sizes).groupby(wave).transform("mean").to_numpy() + 1e-12
        sizes = sizes / spread * np.exp(np.log(spread).mean())
    largest = sizes[sizes >= np.quantile(sizes, 1 - _SHOCKED)]
    return float(np.sqrt((largest**2).mean()))


def pruned(fit: SeriesFit, keep_slope: bool) -> SeriesFit:
    """An autoregression stays with any other serial part, as it can stand in for most."""
    if np.isnan(fit.theta[Part.AUTOREGRESSION]):
        return fit
    if not keep_slope:
        plain = fit.without(*_SERIAL)
        if fit.log_likelihood - plain.log_likelihood < _FOR_PERSISTENCE:
            return plain
    for parts in ((Part.WALK,), (Part.HEAD_START,), _SLOPE)[: 1 if keep_slope else 3]:
        fewer = fit.without(*parts)
        fit = fewer if fit.log_likelihood - fewer.log_likelihood < _FOR_A_PART else fit
    return fit


def has_wave_shocks(fit: SeriesFit) -> bool:
    """Whether the residuals' changes differ by wave. Beyond the trend, two waves can't."""
    rows = fit.rows
    if not rows.shares_waves:
        return False
    # The fit is of the values less the waves' path, so the trend has to be fitted again.
    (earlier, later), wave = rows.pairs, rows.panel.wave_rank[rows.rows]
    residuals, elapsed = fit.y - fit.x @ fit.coef, rows.panel.elapsed[rows.rows]
    change, gap = residuals[later] - residuals[earlier], elapsed[later] - elapsed[earlier]
    if len(later) < 2:
        return bool(differs_by(wave, residuals))
    change = (change - gap * (gap @ change) / (gap @ gap)) / fit.scale[later]
    return bool(differs_by(wave[later], change, 4 * _SIZE) or differs_by(wave, residuals))


def helps(fit: SeriesFit, groups: dict[int, np.ndarray]) -> tuple[int, ...]:
    """The keys of the groups of (rows, columns) regressors that add to the fit, strongest first.

    The score test uses each row's own squared innovation, so that long tails do not mislead it.
    """
    if not groups:
        return ()
    ends = np.cumsum([values.shape[1] for values in groups.values()])
    added = np.split(fit.unexplained(np.column_stack(list(groups.values()))), ends[:-1], axis=1)
    found = {}
    for key, x in zip(groups, added, strict=True):
        scores = x[:, x.std(axis=0) > 1e-6] * fit.innovations[:, None]
        if scores.size:
            explained, _, df, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-6)
            if exceeds_chance(statistic := float(scores.sum(axis=0) @ explained), int(df)):
                found[key] = statistic - df
    return tuple(sorted(found, key=lambda key: -found[key]))
