"""The joint normal model: EM with a bootstrap (Honaker and King, 2010), and data augmentation."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np

from bayesimp.errors import InputError
from bayesimp.methods.base import Method, require_amounts
from bayesimp.methods.joint_chains import JointChain, JointModel
from bayesimp.methods.joint_table import JointTable
from bayesimp.runtime.execution import Workers
from bayesimp.runtime.job import Description, Ending, Job, Result
from bayesimp.runtime.stopping import settled

_MOST_EM_STEPS, _MOST_AUTO_SWEEPS = 2000, 1000
_START_STEPS, _START_TOLERANCE = 200, 1e-3


@dataclass(frozen=True)
class _Run:
    job: Job
    table: JointTable
    chains: list[JointChain]
    workers: Workers

    def each(self, task: Callable[..., Any], *given: Any, done: int = 0, of: int = 0) -> list[Any]:
        """For every chain, a task that takes it `done` further on a way that is `of` long."""
        submit = partial(self.workers.submit, task, heartbeat=lambda share: None)
        results = []
        for future in [submit(chain, *given) for chain in self.chains]:
            results.append(future.result())
            if done:
                self.job.progress(done, self.job.m * of)
        return results


@dataclass(frozen=True, kw_only=True)
class _JointNormal(Method):
    ridge: float | None = None

    posterior: ClassVar[str]

    def __post_init__(self) -> None:
        if self.ridge is not None:
            require_amounts(self, "ridge")

    @abstractmethod
    def draw_parameters(self, run: _Run) -> Result:
        """Leave each chain with its parameters, and return all of the result but the cells."""

    def sample(
        self, job: Job, table: JointTable, finish: Callable[..., Any]
    ) -> tuple[Result, list]:
        """All of the result but the cells, and what the task `finish` makes of each chain."""
        with jax.enable_x64(True):
            model = JointModel(table)
        chains = [JointChain(model, job.seed, index) for index in range(job.m)]
        with Workers(None, 3 * table.rows.values.nbytes) as workers:
            run = _Run(job, table, chains, workers)
            return self.draw_parameters(run), run.each(finish)

    def run(self, job: Job) -> Result:
        table = JointTable(job.variables, self.ridge, job.log)
        result, drawn = self.sample(job, table, JointChain.cells)
        cells = {
            position: np.stack([one.pop(position) for one in drawn]) for position in table.holes
        }
        if not all(np.isfinite(values).all() for values in cells.values()):
            raise InputError(
                f"The covariance is too near to singular for {self.name}. Give it a larger ridge, "
                f"as in bi.{type(self).__name__}(ridge={max(1, table.size // 100)})."
            )
        described = {position: self._described(table, position) for position in cells}
        return replace(result, cells=cells, descriptions=described)

    def _described(self, table: JointTable, position: int) -> Description:
        coding = table.codings[position]
        transform = "identity" if coding.levels is None else "indicators"
        reason = "one normal model for all columns" + "; rounded" * coding.whole
        return Description("joint_normal", "ml", self.posterior, "predictive", transform, reason)


@dataclass(frozen=True, kw_only=True)
class EMB(_JointNormal):
    """Each imputation is drawn from the normal model that EM fits to a bootstrap sample.

    Attributes:
        ridge: The weight, in rows, of a prior that shrinks correlations towards 0. None uses one
            only where observed rows are scarce.
        tolerance: Stop when no whitened mean or covariance changes by more.

    Notes:
        `EMB` and `DA` take all columns for one multivariate normal (Randahl, 2016, §3.4), which
        suits linear analyses of roughly normal columns. They transform nothing and know no bounds,
        so a skewed, positive column will get negative values.

        With p coordinates, and r observed rows in the most missing column, `ridge=None` means p − r
        / 4 where that is positive, and `imp.events` then says so. Otherwise there is only enough to
        keep a singular table solvable. Both methods understate the residual variance when r is not
        well above p; prefer the default there.

        - Numbers, dates: One coordinate. Comes back as: The draw, rounded if the values are whole,
          within the dtype's limits.
        - Categories; incomplete numbers with a few recurring values: An indicator for each level
          but the commonest. Comes back as: A level, drawn with the indicators' expectations given
          the rest of the row as its chances.

        Those chances are linear in the other columns and are cut off at 0, so they blur a category
        that the others nearly determine. Indicators always have a weak prior, which keeps rare
        levels stable. A bootstrap sample is drawn again if it leaves an incomplete column of
        numbers with a single value.
    """

    tolerance: float = 1e-4

    name = "emb"
    posterior = "bootstrap"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_amounts(self, "tolerance")

    def draw_parameters(self, run: _Run) -> Result:
        job, variables = run.job, run.job.variables
        most = job.sweeps or _MOST_EM_STEPS
        steps, settled = zip(
            *run.each(JointChain.start, most, self.tolerance, done=1, of=1), strict=True
        )
        ending = Ending(True, (), f"Converged: EM settled within {max(steps)} steps.")
        if not all(settled):
            message = (
                f"Not converged: after {most} steps EM still moves in {settled.count(False)} of "
                f"{job.m} bootstrap samples. Ask for more sweeps, or for a larger ridge."
            )
            ending = Ending(
                False, tuple(variables.table.labels[p] for p in variables.holes), message
            )
            if job.sweeps is not None:
                # A number of sweeps that suits a chained method is often too few for EM.
                job.log.warnings.append(message)
        return Result({}, sweeps=max(steps), ending=ending)


@dataclass(frozen=True, kw_only=True)
class DA(_JointNormal):
    """A Gibbs sampler that draws the cells, and then the normal model's parameters, in turn.

    Attributes:
        ridge: As for `EMB`.

    Notes:
        The prior is Jeffreys's. Where the textbook thins one long chain, each imputation here has
        its own, which starts from a bootstrap fit. They run until they agree, for at most 1,000
        steps.
    """

    name = "da"
    posterior = "exact"

    def draw_parameters(self, run: _Run) -> Result:
        job, table, sweeps = run.job, run.table, 0
        if table.size + table.prior.rows < table.width + 1:
            raise InputError(
                f"{table.size} rows are too few for a posterior of {table.width} coordinates. "
                f"Leave DA's ridge open, or make it at least {table.width + 1 - table.size}."
            )
        run.each(JointChain.start, _START_STEPS, _START_TOLERANCE)
        while True:
            check = job.sweeps or min(max(sweeps + 10, sweeps * 3 // 2), _MOST_AUTO_SWEEPS)
            run.each(JointChain.advance, check, done=check - sweeps, of=check)
            sweeps, summaries = check, np.array([chain.summaries for chain in run.chains])
            traces = {p: table.codings[p].trace(summaries) for p in table.holes}
            if sweeps == (job.sweeps or _MOST_AUTO_SWEEPS) or settled(
                np.concatenate(list(traces.values()), axis=2)
            ):
                return Result({}, sweeps=sweeps, traces=traces)
