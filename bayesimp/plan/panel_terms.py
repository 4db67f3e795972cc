"""A panel's further predictors: unit means, lags and leads of the ordinary regressors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesimp.families import REAL
from bayesimp.plan.design.layout import Layout, Regressor, Role
from bayesimp.plan.steps import Step
from bayesimp.structure.log import Event
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column

_UNITS_A_MEAN = 3
MOST_EFFECTS = 11  # linear predictors that can have random intercepts


class PanelTerms:
    def __init__(
        self, panel: PanelIndex, columns: Sequence[Column], flat: Layout, time: int | None
    ) -> None:
        self.panel, self.columns, self.events = panel, columns, list[Event]()
        self.fixed = frozenset(
            s for s in set(flat.source.tolist()) - {-1} if panel.constant_within(columns[s])
        )
        self.layout = Layout((*flat.regressors, *self._relatives(flat, time)))

    def _relatives(self, flat: Layout, time: int | None) -> list[Regressor]:
        varying = [
            index
            for index, regressor in enumerate(flat.regressors)
            if Role.INTERCEPT < regressor.role <= Role.TRANSFORMED
            and regressor.source not in {*self.fixed, time}
        ]

        def relative(name: str, role: Role, base: int, shift: int) -> Regressor:
            of = flat.regressors[base]
            term, inputs = (of.term, of.inputs) if base else (name, frozenset())
            return Regressor(
                name, role, -1, np.inf, term=term, inputs=inputs, base=base, shift=shift
            )

        regressors = []
        if self.panel.units >= _UNITS_A_MEAN * (len(varying) + len(self.fixed)):
            regressors += [
                relative(f"mean({flat.regressors[i].name})", Role.MEAN, i, 0) for i in varying
            ]
        else:
            detail = f"{self.panel.units} units are too few to use the predictors' unit means"
            self.events.append(Event("", "no unit means", detail))
        for shift in self.panel.shifts:
            word = f"{'lead' if shift > 0 else 'lag'}{abs(shift)}"
            regressors.append(relative(f"no {word}", Role.EDGE, 0, shift))
            regressors += [
                relative(f"{word}({flat.regressors[i].name})", Role.SHIFT, i, shift)
                for i in varying
            ]
        return regressors

    def widen(self, step: Step) -> Step:
        layout, flat, column = self.layout, len(step.active), self.columns[step.source]
        base = np.array([regressor.base for regressor in layout.regressors[flat:]], int)
        active = np.r_[step.active, step.active[base]]
        # Shifts and means of a regressor are nearly collinear with it, so none has a flat prior.
        precision = np.r_[step.precision, np.maximum(step.precision[base], 0.16)]
        family = step.fitter.family
        if step.source in self.fixed:
            fitted = np.zeros(len(step.fitted), bool)
            fitted[self.panel.leaders(column)] = True
            fitted &= step.fitted
            active &= unit_level(layout, self.fixed)
            precision[1:] = np.maximum(
                precision[1:], active.sum() * (fitted.sum() < 2 * active.sum() + 4) / 2
            )
            self.events.append(
                Event(column.label, "constant within units", "imputed once for each unit")
            )
            return replace(
                step, active=active, precision=precision, fitted=fitted, once_a_unit=True
            )
        if family.domain is not REAL:
            # A continuous column's own past enters through its errors instead.
            own = layout.source[base] == step.source
            own &= (
                (layout.role[base] == Role.SPIKE)
                if step.is_hurdle
                else (layout.role[base] <= Role.LEVEL)
            )
            active[flat:] |= own & (layout.role[flat:] == Role.SHIFT)
        if family.shape(family.capacity)[0] > MOST_EFFECTS:
            self.events.append(
                Event(column.label, "no random intercept", "it has too many categories")
            )
        return replace(step, active=active, precision=precision)


def unit_level(layout: Layout, fixed: frozenset[int]) -> np.ndarray:
    """The regressors that are constant within units."""
    return np.isin(layout.role, (Role.INTERCEPT, Role.MEAN)) | np.isin(layout.source, list(fixed))


def follow_up_rows(variables: Variables, position: int) -> np.ndarray:
    """The rows that a column's model may learn from.

    A first wave that its baseline predicts without error would overstate the baseline's effect. It
    is left out where at least two later waves remain to tell the units' levels from the errors.
    """
    rows = np.arange(len(variables.table))
    for baseline in variables.redundancy.baselines.values():
        if baseline.outcome == position and variables.panel is not None:
            later = baseline.first_rows(variables.table, variables.panel) != rows
            if later.sum() > 1.5 * variables.panel.units:
                return later
    return rows >= 0
