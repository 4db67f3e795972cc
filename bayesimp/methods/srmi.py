"""Sequential regression multiple imputation (Raghunathan et al., 2001)."""

from dataclasses import dataclass

import numpy as np

from bayesimp.methods.chained import ChainedMethod
from bayesimp.methods.starts import dispersed_cells
from bayesimp.plan.plan import Plan
from bayesimp.runtime.job import Job, Result
from bayesimp.runtime.sampling import begin, sample, sampled_result

SAMPLING_OPTIONS = frozenset(
    {"models", "by", "panel", "robust", "screen", "checkpoint", "client", "precision"}
)


@dataclass(frozen=True)
class SRMI(ChainedMethod):
    """The default. IVEware and imputeRobust differ from it in their preset and their start."""

    name = "srmi"
    options = SAMPLING_OPTIONS | {"analysis", "interval"}

    def first_cells(self, job: Job, plan: Plan, generator: np.random.Generator) -> np.ndarray:
        return dispersed_cells(plan, generator)

    def run(self, job: Job) -> Result:
        parts, events = self.parts(job)
        runs = [
            begin(part, stream, lambda *given: self.first_cells(job, *given), job.m, job.seed)
            for stream, part in enumerate(parts)
        ]
        sample(job, runs)
        return sampled_result(job, runs, events)
