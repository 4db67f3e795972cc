"""Sequential regression multiple imputation (Raghunathan et al., 2001)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesimp.methods.base import Job, Method, Result
from bayesimp.methods.sampling import begin, sample, sampled_result
from bayesimp.methods.starts import dispersed_cells
from bayesimp.plan.choice import Event
from bayesimp.plan.groups import Part, split_into_parts
from bayesimp.plan.plan import Plan, Planner
from bayesimp.plan.preset import Preset


@dataclass(frozen=True)
class SRMI(Method):
    """The default. Other chained methods differ from it in their preset and their start."""

    name = "srmi"
    options = frozenset(
        {"models", "by", "panel", "robust", "screen", "checkpoint", "client", "precision"}
    )

    def preset(self) -> Preset:
        return Preset()

    def first_cells(self, job: Job, plan: Plan, generator: np.random.Generator) -> np.ndarray:
        return dispersed_cells(plan, generator)

    def parts(self, job: Job) -> tuple[list[Part], list[Event]]:
        preset = self.preset()
        robust = job.variables.specification.robust
        return split_into_parts(Planner(job.variables, preset.made_robust() if robust else preset))

    def run(self, job: Job) -> Result:
        parts, events = self.parts(job)
        runs = [
            begin(part, stream, lambda *given: self.first_cells(job, *given), job.m, job.seed)
            for stream, part in enumerate(parts)
        ]
        sample(job, runs)
        return sampled_result(job, runs, events)
