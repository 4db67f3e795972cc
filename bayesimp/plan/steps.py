"""The regressions of one sweep. A two-part column takes two; any other takes one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesimp.errors import listing
from bayesimp.estimators import Fitter
from bayesimp.families import FAMILIES, LEVEL, Family
from bayesimp.families.logistic import Logistic
from bayesimp.plan import predictors
from bayesimp.plan.choice import Choice, Event
from bayesimp.plan.layout import Role
from bayesimp.plan.probe import Prober
from bayesimp.plan.shape import Shape


@dataclass(frozen=True, eq=False)
class Step:
    source: int  # among the plan's columns
    choice: Choice
    fitter: Fitter
    draw: str
    is_gate: bool  # decides only whether a cell is at the spike
    fitted: np.ndarray  # (rows,) the rows to learn from
    active: np.ndarray  # (slots,)
    precision: np.ndarray  # (slots,)
    target: int  # the slot that holds a continuous response
    support: np.ndarray  # a categorical response's values


def plan_steps(
    prober: Prober, source: int, shape: Shape, choice: Choice, events: list[Event]
) -> list[Step]:
    column, layout = prober.columns[source], prober.layout
    target = layout.find(source, Role.LINEAR if choice.power == 1 else Role.TWIN) or 0

    def step(family: type[Family], fitted: np.ndarray, support: np.ndarray, is_gate: bool) -> Step:
        active = predictors.active_slots(prober, source, choice, family)
        thin = predictors.thin_sources(prober, fitted, active)
        rows = int(fitted.sum())
        precision = predictors.prior_precision(prober, family, active, rows, thin)
        events.extend(_prior_events(prober, source, rows, int(active.sum()), thin))
        sized = family.sized(len(support), len(layout))
        if is_gate:
            fitter, draw = Fitter(sized, "ml", family.posteriors[0]), "predictive"
            draw = "mean" if choice.draw == "mean" else draw
        else:
            fitter, draw = Fitter(sized, choice.estimator, choice.posterior), choice.draw
        return Step(
            source, choice, fitter, draw, is_gate, fitted, active, precision, target, support
        )

    family, observed = FAMILIES[choice.family], ~column.missing
    support = shape.values if family.domain is LEVEL else np.zeros(0)
    if choice.spike is None:
        return [step(family, observed, support, False)]
    gate = step(Logistic, observed, np.array([0.0, 1.0]), True)
    return [gate, step(family, observed & (column.values != choice.spike), support, False)]


def _prior_events(
    prober: Prober, source: int, rows: int, width: int, thin: list[int]
) -> list[Event]:
    label = prober.columns[source].label
    if predictors.is_scarce(rows, width):
        detail = f"{rows} observed rows for {width} coefficients; the prior shrinks them towards 0"
        return [Event(label, "few rows", detail)]
    if thin:
        names = listing(prober.columns[other].label for other in thin)
        detail = f"some values of {names} hardly occur where it is observed; the prior stands in"
        return [Event(label, "thin predictor", detail)]
    return []
