"""A panel's structure as padded arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesimp.families import REAL
from bayesimp.numerics.blocks import padded, padded_rows
from bayesimp.plan.layout import Role
from bayesimp.plan.panel import PanelIndex
from bayesimp.plan.panel_terms import unit_level
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.sweep.arrays import PanelArrays, PanelStep

if TYPE_CHECKING:
    from bayesimp.sweep.packing import Sizes


def table_arrays(plan: Plan, sizes: Sizes) -> PanelArrays:
    panel, layout, spare = plan.panel, plan.layout, sizes.height - 1
    assert panel is not None
    relatives = np.full((sizes.width + 1, 1 + len(panel.shifts)), sizes.width, np.int32)
    for index, slot in enumerate(layout.slots):
        if slot.role in (Role.MEAN, Role.SHIFT):
            relatives[slot.base, (0, *panel.shifts).index(slot.shift)] = index
    # A discrete column's lags predict the column itself, and the unit's mean would give it away.
    discrete = [s.source for s in plan.steps if s.fitter.family.domain is not REAL]
    shifted = np.array([panel.shifted(shift) for shift in panel.shifts], np.int32).reshape(
        -1, plan.rows
    )
    unit_slots = np.flatnonzero(unit_level(layout, plan.unit_columns)).astype(np.int32)
    bases = [
        slot if layout.slots[slot].base < 0 else layout.slots[slot].base for slot in unit_slots
    ]
    room, ordinary = -(-len(unit_slots) // 8) * 8, int((layout.role < Role.MEAN).sum())
    return PanelArrays(
        padded(panel.unit.astype(np.int32), sizes.height, sizes.units - 1),
        padded(panel.wave.astype(np.int32), sizes.height),
        padded(np.maximum(np.bincount(panel.unit), 1.0), sizes.units, 1.0),
        padded(np.where(shifted < 0, spare, shifted).astype(np.int32), sizes.height, spare),
        relatives,
        padded(~np.isin(layout.source, discrete), sizes.width + 1),
        np.flatnonzero(layout.role == Role.EDGE).astype(np.int32),
        padded(unit_slots, room, sizes.width),
        padded(np.array(bases, np.int32), room),
        np.arange(min(-(-ordinary // 8) * 8, sizes.width)) < ordinary,
    )


def unit_room(plan: Plan, height: int, shared: bool) -> int:
    return 0 if plan.panel is None else height if shared else padded_rows(plan.panel.units)


def step_arrays(plan: Plan, step: Step, sizes: Sizes) -> PanelStep:
    panel, spare = plan.panel, sizes.height - 1
    assert panel is not None
    continuous = step.fitter.family.domain is REAL
    leaders = panel.leaders(plan.columns[step.source]) if step.once_a_unit else np.zeros(0, int)
    colours = 1 + max(map(abs, panel.shifts), default=0) * (
        not (continuous or step.is_gate or step.once_a_unit)
    )
    result = PanelStep(
        np.bool_(not step.once_a_unit),
        padded(leaders.astype(np.int32), sizes.units, spare),
        np.int32(colours),
        np.int32(1),
        None,
        None,
        None,
    )
    if not panel.shifts:
        return result
    phase, anchors = np.zeros(plan.rows, np.int8), np.full((2, plan.rows), -1)
    if continuous and not step.once_a_unit:
        phase, anchors = _bisect_runs(panel, step.fitted, plan.holes[step.source])
    gaps = np.where(anchors < 0, 0, np.abs(panel.wave[anchors] - panel.wave))
    return result._replace(
        phases=np.int32(phase.max() + 1),
        phase=padded(phase, sizes.height),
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
