"""A panel's structure as padded arrays."""

from itertools import product

import numpy as np

from bayesimp.effects import FEW_WAVES, Effects, Needs, Structure, effects_for
from bayesimp.effects.discrete import MOST_PREDICTORS
from bayesimp.effects.lanes import lane_count, lay_out
from bayesimp.numerics.row_lists import padded
from bayesimp.plan.design.layout import Role
from bayesimp.plan.panels.panel_terms import constant_regressors
from bayesimp.plan.panels.seasons import harmonic
from bayesimp.plan.panels.stayers import stayer_log_odds
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.structure.panel_index import PanelIndex, first_rows
from bayesimp.sweep.arrays import Program
from bayesimp.sweep.panel.panel_arrays import (
    ChainStep,
    PanelArrays,
    PanelStep,
    Runs,
    Stayers,
    Trends,
)
from bayesimp.sweep.sizes import Sizes


def effects_of(plan: Plan, small: bool) -> tuple[Effects, ...]:
    if plan.panel is None:
        return ()
    needs = [Needs(step.fitter, step.parts, int(step.active.sum())) for step in plan.compiled_steps]
    return effects_for(
        needs, len(plan.panel.levels), plan.panel.waves, roomy=small and plan.panel.timed
    )


def table_arrays(plan: Plan, whole: Plan, sizes: Sizes) -> PanelArrays:
    """`whole` is the plan whose program it shares."""
    panel, layout, spare = plan.panel, plan.layout, sizes.height - 1
    assert panel is not None
    ordinary = len(layout.flat)
    count = sizes.width if sizes.small else ordinary
    kinds = [(Role.LINEAR, 0), (Role.HIDDEN, 0)]  # the value as it is, and none
    if sizes.small:  # another sample may need others, and should find its program compiled
        kinds += [(Role.MEAN, 0), (Role.TREND, 0), (Role.PREVIOUS, -1), (Role.FIRST, -1)]
        kinds += product((Role.SHIFT, Role.HELD_SHIFT, Role.EDGE), (-1, 1))
    base, kind = np.zeros(sizes.width + 1, np.int32), np.ones(sizes.width + 1, np.int32)
    seasons: list[np.ndarray] = []
    base[:ordinary], kind[:ordinary] = np.arange(ordinary), 0
    for index, regressor in enumerate(layout.regressors[ordinary:], ordinary):
        if regressor.role is Role.SEASON:
            base[index], kind[index] = count + len(seasons), 0
            seasons.append(padded(harmonic(regressor, panel.elapsed), sizes.height))
            continue
        if (wanted := (regressor.role, regressor.shift)) not in kinds:
            kinds.append(wanted)
        base[index], kind[index] = regressor.base, kinds.index(wanted)
    lookup = np.array([_lookup(panel, *one, sizes) for one in kinds], np.int32)
    rows = [np.bincount(group) for group in panel.levels]
    return PanelArrays._make(
        [
            _structure(plan, whole, sizes),
            np.array([padded(1.0 * size, sizes.units, 1.0) for size in rows]),
            np.arange(count, dtype=np.int32),
            np.reshape(seasons, (-1, sizes.height)),
            base,
            kind,
            padded(lookup, sizes.height, spare),
            _trends(plan, sizes)
            if sizes.small or whole.layout.has_role(Role.TREND).any()
            else None,
        ]
    )


def _trends(plan: Plan, sizes: Sizes) -> Trends:
    assert plan.panel is not None
    unit, time = plan.panel.unit, plan.panel.elapsed
    time = time - (np.bincount(unit, time) / np.maximum(np.bincount(unit), 1))[unit]
    squares = np.bincount(unit, time**2)[unit]
    weight = np.divide(time, squares, out=np.zeros(len(time)), where=squares > 0)
    is_trend = padded(plan.layout.role == Role.TREND, sizes.width + 1)
    return Trends._make([padded(time, sizes.height), padded(weight, sizes.height), is_trend])


def _lookup(panel: PanelIndex, role: Role, shift: int, sizes: Sizes) -> np.ndarray:
    """Where each row finds this kind of regressor in its base's line. The spare row holds 0."""
    own, spare = np.arange(len(panel.unit)), sizes.height - 1
    if role is Role.MEAN:
        return sizes.height + shift * sizes.units + panel.levels[shift]
    if role is Role.TREND:
        return sizes.height + len(panel.levels) * sizes.units + panel.unit
    if role in (Role.SHIFT, Role.HELD_SHIFT, Role.EDGE):
        other = panel.shifted(shift)
        if role is Role.EDGE:
            return np.where(other < 0, own, spare)
        return np.where(other >= 0, other, sizes.height + panel.unit if role is Role.SHIFT else own)
    if role is Role.PREVIOUS and shift == -1:  # an older file's other shifts predict nothing now
        return np.where(panel.place > 0, panel.adjacent(-1), spare)
    if role is Role.FIRST:
        return np.where(panel.place > 0, spare, own)
    return own if role is Role.LINEAR else np.full(len(own), spare)


def _structure(plan: Plan, whole: Plan, sizes: Sizes) -> Structure:
    panel, shared, spare = plan.panel, whole.panel, sizes.height - 1
    assert panel is not None and shared is not None
    longest = int(np.bincount(shared.unit).max())
    # The groups of `by` share a program, so their lanes have room for any of this padded height.
    rows = plan.rows if panel is shared else min(sizes.height, whole.rows)
    lanes = lane_count(rows, min(longest, rows))
    steps = 0 if panel is shared else min(rows // lanes + longest, rows)
    by_wave = any(step.parts.by_wave or step.parts.wave_spreads for step in whole.steps)
    waves = shared.waves if by_wave or shared.waves <= FEW_WAVES else 1
    wave = np.minimum(panel.wave_rank, waves - 1).astype(np.int32)
    return Structure._make(
        [
            lay_out(panel.unit, panel.elapsed, spare, (steps, lanes)),
            padded(np.array(panel.levels, np.int32), sizes.height, sizes.units - 1),
            np.array([padded(first_rows(g), sizes.units, spare) for g in panel.levels], np.int32),
            padded(wave, sizes.height, waves),
            padded(first_rows(wave).astype(np.int32), waves + 1, spare),
            np.float64(panel.clock.span),
            padded(constant_regressors(plan.layout, plan.columns, panel), sizes.width),
        ]
    )


def step_arrays(plan: Plan, whole: Plan, step: Step, program: Program, sizes: Sizes) -> PanelStep:
    panel, parts, column = plan.panel, step.parts, plan.columns[step.source]
    assert panel is not None
    settings: dict = {}
    for effects in program.effects:
        settings |= effects.settings(parts)
    leaders = panel.leader_of_each_row(column, max(parts.depth, 1))
    parts_of = [one.parts for one in whole.steps]
    return PanelStep._make(
        [
            settings,
            np.int32(parts.depth),
            padded(leaders.astype(np.int32), sizes.height, sizes.height - 1),
            _chain(plan, step, sizes) if program.chained else None,
            _runs(plan, step, sizes) if any(one.direction for one in parts_of) else None,
            _stayers(plan, step, sizes)
            if sizes.small or any(p.stayers for p in parts_of)
            else None,
        ]
    )


def _chain(plan: Plan, step: Step, sizes: Sizes) -> ChainStep:
    panel, layout, values = plan.panel, plan.layout, plan.columns[step.source].values
    assert panel is not None
    previous = [
        (i, r) for i, r in enumerate(layout.regressors) if r.role is Role.PREVIOUS and r.shift == -1
    ]
    pairs = [
        (i, r.base) for i, r in previous if step.active[i] and layout.source[r.base] == step.source
    ]
    lags, bases = np.array(pairs[:MOST_PREDICTORS], np.int32).reshape(-1, 2).T
    nearest, before = panel.nearest(~np.isnan(values)), panel.adjacent(-1)
    present = ~np.isnan(values)
    present[plan.holes[step.source]] = True
    change = (values - values[before])[before >= 0]
    return ChainStep._make(
        [
            padded(lags, MOST_PREDICTORS, sizes.width),
            padded(bases, MOST_PREDICTORS),
            padded(present, sizes.height),
            padded(np.where(nearest < 0, np.nan, values[nearest]), sizes.height, np.nan),
            np.array([(change == 0).sum(), (np.abs(change) > 0).sum()], float),
            np.float64(step.parts.direction),
        ]
    )


def _run_of(panel: PanelIndex, holes: np.ndarray) -> np.ndarray:
    """For each hole, the number of its run of consecutive ones."""
    is_hole = np.isin(panel.in_order, holes)
    begins = is_hole & (~np.roll(is_hole, 1) | (panel.place[panel.in_order] == 0))
    run = np.empty(len(is_hole), int)
    run[panel.in_order] = begins.cumsum()
    return run[holes]


def _runs(plan: Plan, step: Step, sizes: Sizes) -> Runs:
    panel, holes, direction = plan.panel, plan.recipients(step), step.parts.direction
    assert panel is not None
    values, run = plan.columns[step.source].values, _run_of(panel, holes)
    before, after = (
        np.where(rows < 0, side * np.inf * (direction or 1), values[rows])[holes]
        for side, rows in zip((-1, 1), panel.nearest(~np.isnan(values)), strict=True)
    )
    # Where the observed values go the wrong way themselves, the holes lie between them.
    limits = np.array([np.minimum(before, after), np.maximum(before, after)])
    in_time = np.r_[np.lexsort((panel.place[holes], run)), len(holes) : sizes.height]
    last = np.iinfo(np.int32).max
    return Runs._make(
        [
            np.float64(direction),
            padded(limits, sizes.height),
            padded(run.astype(np.int32), sizes.height, last),
            in_time.astype(np.int32),
        ]
    )


def _stayers(plan: Plan, step: Step, sizes: Sizes) -> Stayers:
    panel, column = plan.panel, plan.columns[step.source]
    assert panel is not None
    log_odds, error = np.full(panel.units, -np.inf), 0.0
    if step.parts.stayers:
        share, error, repeats = step.parts.stayers
        log_odds = stayer_log_odds(panel, column.values, share, repeats)
    value = np.nan_to_num(column.values[panel.leaders(column)])
    fields = padded(log_odds, sizes.units, -np.inf), np.float64(error), padded(value, sizes.units)
    return Stayers._make(fields)
