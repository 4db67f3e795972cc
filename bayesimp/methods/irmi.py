"""Iterative robust model-based imputation (Templ, Kowarik and Filzmoser, 2011)."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from bayesimp.errors import require_choice
from bayesimp.estimators import STORED
from bayesimp.families import LEVEL, REAL
from bayesimp.methods.base import require_amounts
from bayesimp.methods.fixed_point import FixedPointMethod, expected
from bayesimp.methods.starts import STARTS, start_cells
from bayesimp.plan.groups import Part
from bayesimp.plan.plan import Plan
from bayesimp.runtime.history import History
from bayesimp.runtime.iterating import FixedPoint, find_fixed_point
from bayesimp.runtime.job import Job
from bayesimp.runtime.progress import Progress
from bayesimp.runtime.sampling import Run, sample
from bayesimp.spec.preset import Preset
from bayesimp.sweep.arrays import Chain, StepState


@dataclass(frozen=True, kw_only=True)
class IRMI(FixedPointMethod):
    """Robust regressions to a fixed point, and then one pass with noise.

    It draws no parameters, so its intervals are too narrow. For inference, use `robust=True`.

    Attributes:
        estimator: For continuous columns: "mm", "lts", "huber", or "ml", which makes it IMI.
        start: "median" or "knn".
        robust_glm: Fit binary columns robustly too. Counts are, whenever `estimator` is.
        stepwise: Choose each column's predictors by AIC.
        noise: The factor on the last pass's noise. 0 gives one deterministic imputation.
        tolerance: Stop when no column's standardised cells change by more, in mean square.

    Notes:
        This is iterative robust model-based imputation (Templ, Kowarik and Filzmoser, 2011, §3).
        The most missing column is visited first, with the models of "iveware". Categories keep
        their likeliest value, or the median one if ordered. The paper's stopping rule depends on
        units; here it applies to standardised columns.
    """

    estimator: str = "mm"
    start: str = "median"
    robust_glm: bool = False
    stepwise: bool = False
    noise: float = 1.0
    tolerance: float = 1e-4

    name = "irmi"

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, ("mm", "lts", "huber", "ml"), "IRMI")
        require_choice("start", self.start, STARTS, "IRMI")
        require_amounts(self, "noise", "tolerance")

    @property
    def robust(self) -> bool:
        return self.estimator != "ml"

    def preset(self) -> Preset:
        return Preset(
            expected(None, self.estimator),
            expected("poisson", "huber" if self.robust or self.robust_glm else "ml"),
            expected(None, "huber" if self.robust_glm else "ml"),
            classical=True,
            robust=self.robust,
            stepwise=self.stepwise,
            most_missing_first=True,
        )

    def fixed_point(self, job: Job, part: Part) -> FixedPoint:
        return find_fixed_point(job, part, start_cells(part.plan, self.start), self.tolerance)

    def imputed(self, job: Job, points: list[FixedPoint]) -> list[Run]:
        runs = [self.last_pass(job, point) for point in points]
        if self.noise:
            sample(replace(job, sweeps=1, progress=Progress(False)), runs)
        return runs

    def last_pass(self, job: Job, point: FixedPoint) -> Run:
        """Each chain takes the fixed point's parameters, with σ widened, for one more sweep."""
        part, last = point.history.part, point.history.last
        assert last is not None
        factor = np.ones((*last.aux.shape[:2], 1))
        for index, step in enumerate(part.plan.steps):
            if step.fitter.family.domain is REAL:
                factor[:, index] = self.noise * np.sqrt(
                    1 + len(part.plan.holes[step.source]) / part.plan.rows
                )
        parameters = jax.tree.map(lambda field: field[0], last._replace(aux=last.aux * factor))
        state = Chain(point.state.cells, StepState(parameters, {}))
        state = jax.tree.map(lambda field: np.repeat(field[None], job.m, axis=0), state)
        noisy = replace(
            part, plan=self._stored(part.plan), like=part.like and self._stored(part.like)
        )
        return Run(noisy, state, History(noisy, last=state.models.parameters))

    def _stored(self, plan: Plan) -> Plan:
        """As in the paper, numbers get noise and categories keep their likeliest value."""
        steps = [
            replace(
                step,
                fitter=replace(step.fitter, estimator="ml", posterior=STORED, stepwise=False),
                draw="predictive"
                if self.noise and step.fitter.family.domain is not LEVEL
                else "mean",
            )
            for step in plan.steps
        ]
        return replace(plan, steps=tuple(steps))


@dataclass(frozen=True, kw_only=True)
class IMI(IRMI):
    """IRMI with least squares."""

    estimator: str = "ml"

    name = "imi"


@dataclass(frozen=True, kw_only=True)
class ConditionalMean(IMI):
    """IMI's fixed point with no noise: a baseline, which overstates every correlation."""

    noise: float = 0.0

    name = "conditional_mean"
