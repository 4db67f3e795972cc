"""A panel's structure as padded arrays."""

from collections.abc import Sequence

import numpy as np

from bayesimp.families import REAL
from bayesimp.numerics.row_lists import padded
from bayesimp.plan.design.layout import Role
from bayesimp.plan.panel_terms import MOST_EFFECTS, unit_level
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.sweep.arrays import Program
from bayesimp.sweep.panel.effects import Effects
from bayesimp.sweep.panel.panel_arrays import PanelArrays, PanelStep
from bayesimp.sweep.sizes import Sizes

_MOST_PHASES = 32  # each halves the runs of missing cells


def table_arrays(plan: Plan, sizes: Sizes) -> PanelArrays:
    panel, layout, spare = plan.panel, plan.layout, sizes.height - 1
    assert panel is not None
    ordinary = len(layout.flat)
    count = min(-(-ordinary // 8) * 8, sizes.width) if sizes.small else ordinary
    kinds, marks = (0, *panel.shifts), (2 + len(panel.shifts)) * count
    relatives = np.full((sizes.width + 1, len(kinds)), sizes.width, np.int32)
    place = padded(np.arange(len(layout), dtype=np.int32), sizes.width, marks + len(panel.shifts))
    for index, regressor in enumerate(layout.regressors[ordinary:], ordinary):
        kind = kinds.index(regressor.shift)
        if regressor.role is Role.EDGE:
            place[index] = marks + kind - 1
        else:
            relatives[regressor.base, kind] = index
            place[index] = (1 + kind) * count + regressor.base
    # A discrete column's lags predict the column itself, and the unit's mean would give it away.
    discrete = [s.source for s in plan.steps if s.fitter.family.domain is not REAL]
    unit_regressors = np.flatnonzero(unit_level(layout, plan.unit_columns)).astype(np.int32)
    bases = [
        regressor if regressor < ordinary else layout.regressors[regressor].base
        for regressor in unit_regressors
    ]
    capacity = -(-len(unit_regressors) // 8) * 8

    def shifted(shifts: Sequence[int]) -> np.ndarray:
        rows = np.array([panel.shifted(shift) for shift in shifts], np.int32).reshape(-1, plan.rows)
        return padded(np.where(rows < 0, spare, rows), sizes.height, spare)

    later = shifted(panel.shifts)
    lacking = later[:, : plan.rows] == spare
    edge_counts = [np.bincount(panel.unit, rows, sizes.units) for rows in lacking]
    return PanelArrays(
        unit=padded(panel.unit.astype(np.int32), sizes.height, sizes.units - 1),
        wave=padded(panel.wave.astype(np.int32), sizes.height),
        sizes=padded(np.maximum(np.bincount(panel.unit), 1.0), sizes.units, 1.0),
        shifted=later,
        unshifted=shifted([-shift for shift in kinds]),
        edge_rows=_edge_rows(lacking, sizes),
        edge_counts=np.reshape(edge_counts, (-1, sizes.units)),
        relatives=relatives,
        mean_at_edge=padded(~np.isin(layout.source[:ordinary], discrete), count),
        place=place,
        unit_regressors=padded(unit_regressors, capacity, sizes.width),
        unit_bases=padded(np.array(bases, np.int32), capacity),
    )


def _edge_rows(lacking: np.ndarray, sizes: Sizes) -> np.ndarray:
    capacity, needed = sizes.height, lacking.sum(axis=1).max(initial=0)
    # A table of groups has a unit for each row, and its groups are to share one shape.
    while not sizes.small and sizes.units < sizes.height and capacity // 2 >= max(needed, 1024):
        capacity //= 2
    rows = [padded(np.flatnonzero(row), capacity, sizes.height - 1) for row in lacking]
    return np.array(rows, np.int32).reshape(-1, capacity)


def step_arrays(plan: Plan, step: Step, program: Program, sizes: Sizes) -> PanelStep:
    panel, spare = plan.panel, sizes.height - 1
    assert panel is not None
    continuous = step.fitter.family.domain is REAL
    leaders = panel.leaders(plan.columns[step.source]) if step.once_a_unit else np.zeros(0, int)
    result = PanelStep(
        has_effects=np.bool_(not step.once_a_unit),
        leaders=padded(leaders.astype(np.int32), sizes.units, spare),
    )
    if not panel.shifts:
        return result
    if any(fitter.family.domain is not REAL for fitter in program.fitters):
        own_lags = not (continuous or step.is_hurdle or step.once_a_unit)
        result = result._replace(colours=np.int32(1 + max(map(abs, panel.shifts)) * own_lags))
    holes = plan.holes[step.source]
    phase, anchors = np.zeros(plan.rows, np.int8), np.full((2, plan.rows), -1)
    if continuous and not step.once_a_unit:
        phase, anchors = _bisect_runs(panel, step.fitted, holes)
    gaps = np.where(anchors < 0, 0, np.abs(panel.wave[anchors] - panel.wave))
    by_phase = np.argsort(phase[holes], kind="stable").astype(np.int32)
    starts = np.searchsorted(phase[holes][by_phase], np.arange(_MOST_PHASES + 1))
    return result._replace(
        phases=np.int32(phase.max() + 1),
        by_phase=padded(by_phase, sizes.height, spare),
        phase_starts=starts.astype(np.int32),
        anchors=padded(np.where(anchors < 0, spare, anchors).astype(np.int32), sizes.height, spare),
        gaps=padded(np.minimum(gaps, 30_000).astype(np.int16), sizes.height),
    )


def _bisect_runs(
    panel: PanelIndex, fitted: np.ndarray, holes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's round and anchors. A round draws the middle cell of every run of unknown ones.

    With AR(1) errors, a cell depends only on the nearest known cell on each side, so this draws a
    whole run exactly, in a number of rounds that is logarithmic in its length.
    """
    waiting = np.zeros(len(fitted), bool)
    waiting[holes] = True
    rows = panel.in_order[(fitted | waiting)[panel.in_order]]
    unit, place, known = panel.unit[rows], np.arange(len(rows)), ~waiting[rows]
    starts = np.r_[True, np.diff(unit) != 0]
    first = np.maximum.accumulate(np.where(starts, place, 0))
    last = np.minimum.accumulate(np.where(np.r_[starts[1:], True], place, len(rows))[::-1])[::-1]
    phase, anchors = np.zeros(len(fitted), np.int8), np.full((2, len(fitted)), -1)
    due, round_ = known.copy(), 0
    while True:
        before = np.r_[-1, np.maximum.accumulate(np.where(known, place, -1))[:-1]]
        after = np.r_[
            np.minimum.accumulate(np.where(known, place, len(rows))[::-1])[-2::-1], len(rows)
        ]
        before, after = np.maximum(before, first - 1), np.minimum(after, last + 1)
        due |= ~known & (place == (before + after) // 2)
        for side, (other, exists) in enumerate(((before, before >= first), (after, after <= last))):
            anchors[side, rows[due & exists]] = rows[other[due & exists]]
        phase[rows[due]] = round_
        known, due, round_ = known | due, np.zeros_like(due), round_ + 1
        if known.all():
            return phase, anchors


def blank_effects(program: Program, panel: PanelArrays, lead: tuple[int, ...]) -> Effects:
    shapes = (fitter.family.shape(fitter.family.capacity)[0] for fitter in program.fitters)
    rows = max((count for count in shapes if count <= MOST_EFFECTS), default=1)
    intercepts = np.zeros((*lead, rows, len(panel.sizes)))
    return Effects._make([intercepts, np.ones(lead), np.zeros(lead), np.ones(lead)])
