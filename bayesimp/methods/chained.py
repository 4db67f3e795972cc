"""What the methods share that give each column a regression on the others."""

from dataclasses import dataclass

from bayesimp.methods.base import Method
from bayesimp.plan.groups import Part, split_into_parts
from bayesimp.plan.planner import Planner
from bayesimp.runtime.job import Job
from bayesimp.spec.preset import Preset
from bayesimp.structure.log import Event


@dataclass(frozen=True)
class ChainedMethod(Method):
    def preset(self) -> Preset:
        return Preset()

    def parts(self, job: Job) -> tuple[list[Part], list[Event]]:
        return split_into_parts(Planner(job.variables, self.preset()))
