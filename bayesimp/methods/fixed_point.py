"""What the methods share that iterate expected values, and add noise afterwards."""

from abc import abstractmethod
from dataclasses import dataclass

from bayesimp.errors import InputError, listing
from bayesimp.methods.chained import ChainedMethod
from bayesimp.plan.groups import Part
from bayesimp.runtime.iterating import FixedPoint
from bayesimp.runtime.job import Ending, Job, Result
from bayesimp.runtime.sampling import Run, descriptions, joined_cells
from bayesimp.spec.model import Model


def _ending(points: list[FixedPoint]) -> Ending:
    unsettled = tuple(dict.fromkeys(label for point in points for label in point.unsettled))
    sweeps = max(point.sweeps for point in points)
    if not unsettled:
        return Ending(True, (), f"Converged: the expected values settled within {sweeps} sweeps.")
    message = (
        f"Not converged: after {sweeps} sweeps the expected values of "
        f"{listing(unsettled, most=50)} still change. Ask for more sweeps or a wider tolerance, "
        "or use the default method."
    )
    return Ending(False, unsettled, message)


def expected(family: str | None, estimator: str) -> Model:
    """A model whose cells are the expected values at a point estimate."""
    return Model(family, estimator=estimator, posterior="none", draw="mean")


@dataclass(frozen=True)
class FixedPointMethod(ChainedMethod):
    """One fixed point for all the imputations, which differ only in what is added to it."""

    options = frozenset({"models", "by", "robust", "screen", "precision"})

    @property
    def proper(self) -> bool:
        return False

    @abstractmethod
    def fixed_point(self, job: Job, part: Part) -> FixedPoint: ...

    @abstractmethod
    def imputed(self, job: Job, points: list[FixedPoint]) -> list[Run]:
        """For each part, its m sets of cells."""

    def run(self, job: Job) -> Result:
        parts, events = self.parts(job)
        for step in (step for part in parts for step in part.plan.steps):
            if (step.fitter.posterior, step.draw) != ("none", "mean"):
                raise InputError(
                    f"{self.name} iterates expected values, and the model of "
                    f"{parts[0].plan.columns[step.source].label!r} draws them. Leave its posterior "
                    "and draw open and choose a family with a point estimate, or use method='srmi'."
                )
        points = [self.fixed_point(job, part) for part in parts]
        runs = self.imputed(job, points)
        return Result(
            joined_cells(job, runs),
            descriptions([Run(p.history.part, p.state, p.history) for p in points]),
            max(point.sweeps for point in points),
            events=(*events, *(event for point in points for event in point.history.events())),
            ending=_ending(points),
            state=tuple(runs),
        )
