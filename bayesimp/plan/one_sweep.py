"""Whether a single sweep already draws from the posterior, wherever the chains start."""

import numpy as np

from bayesimp.families.student_t import StudentT
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step


def one_sweep_is_enough(plan: Plan) -> bool:
    """No step reads a cell that still has its starting value, and no fit is a chain itself."""
    if plan.panel or plan.analysis or not all(map(_draws_afresh, plan.steps)):
        return False
    constrained = plan.filters or plan.binds
    if len(plan.holes) > 1 and (constrained or len(plan.compiled_steps) < len(plan.steps)):
        return False
    undrawn = {source: np.isin(np.arange(plan.rows), rows) for source, rows in plan.holes.items()}
    for step in plan.steps:
        read = step.fitted.copy()
        read[recipients := plan.recipients(step)] = True
        if (undrawn[step.source] & step.fitted).any() or any(
            (undrawn[source] & read).any() for source in _predictors(plan, step) & undrawn.keys()
        ):
            return False
        undrawn[step.source][recipients] &= step.is_hurdle
    return True


def _draws_afresh(step: Step) -> bool:
    """The others go on from their last fit, or leave out some predictors at first."""
    if step.choice.outside is not None:
        return True
    fitter, first = step.fitter, step.first_active
    return (
        fitter.estimator == "ml"
        and fitter.posterior in ("exact", "laplace", "bootstrap")
        and not isinstance(fitter.family, StudentT)
        and (first is None or bool((first == step.active).all()))
    )


def _predictors(plan: Plan, step: Step) -> frozenset[int]:
    inputs = (plan.layout.regressors[regressor].inputs for regressor in step.regressors_read)
    return frozenset().union(*inputs)
