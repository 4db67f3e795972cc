"""Raoul (Randahl, 2016)."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.draws import CHANCE
from bayesimp.errors import InputError
from bayesimp.families import COUNT
from bayesimp.methods.base import require_amounts
from bayesimp.methods.fixed_point import FixedPointMethod, expected
from bayesimp.methods.raoul_pass import second_stage
from bayesimp.methods.starts import central_cells
from bayesimp.numerics.row_lists import padded
from bayesimp.plan.groups import Part
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.runtime.execution import single_threaded_blas
from bayesimp.runtime.history import History
from bayesimp.runtime.iterating import FixedPoint, find_fixed_point
from bayesimp.runtime.job import Job, Result
from bayesimp.runtime.sampling import Run
from bayesimp.spec.preset import Preset
from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables
from bayesimp.sweep.arrays import Chain
from bayesimp.sweep.packing import pack

_MOST_MISSING = 0.2  # beyond this share of cells, its paper shows it failing


@dataclass(frozen=True, kw_only=True)
class Raoul(FixedPointMethod):
    """Regressions to a fixed point, and then m draws of parameters and noise around it.

    Its intervals are too narrow, and far too narrow when much is missing.

    Attributes:
        discrete: False leaves probabilities and expected counts, in place of drawn values, in the
            binary and count columns that are floats.
        tolerance: Stop when no column's standardised cells change by more, in mean square.

    Notes:
        Raoul (Randahl, 2016, §4). It finds one fixed point of ordinary regressions. Each imputation
        then draws σ², coefficients with covariance σ²(Z′WZ)⁻¹, and noise. Z is the table at the
        fixed point, and W weights each row by its share of observed cells.

        Every column is drawn from Z, and not from the other columns' draws, so the cells of one row
        lose their residual correlation. Use it for comparisons. It warns when more than 20% of the
        cells are missing, where its own paper shows it failing.

        `discrete=False` applies to columns of floats. Integers and categories can't hold a fraction
        and are drawn as usual, as is a column that a bound, a `where` or an exact relation depends
        on.

        It departs from the paper in three ways. The first sweep is that of `iveware`. The fixed
        point holds likeliest categories and whole counts, where the paper's holds probabilities.
        Categories and counts take their covariance from their own likelihood, with the weights W
        and the usual weak prior, and get no normal noise inside the link.
    """

    discrete: bool = True
    tolerance: float = 1e-4

    name = "raoul"
    options = frozenset({"models", "by", "screen"})

    def __post_init__(self) -> None:
        require_amounts(self, "tolerance")
        if self.discrete not in (True, False):
            raise InputError(f"Raoul's discrete must be True or False, not {self.discrete!r}.")

    def preset(self) -> Preset:
        usual = expected(None, "ml")
        return Preset(usual, expected("poisson", "ml"), usual, classical=True, gradual_start=True)

    def fixed_point(self, job: Job, part: Part) -> FixedPoint:
        return find_fixed_point(job, part, central_cells(part.plan), self.tolerance)

    def run(self, job: Job) -> Result:
        _warn_if_much_is_missing(job.variables, job.log)
        result = super().run(job)
        plans = [run.part.like or run.part.plan for run in result.state]
        drawn = {plan.positions[s.source]: s.draw for plan in plans for s in plan.steps}
        described = {
            position: row._replace(
                posterior="row-weighted",
                draw="predictive" if drawn[position] == "predictive" else "mean",
            )
            for position, row in result.descriptions.items()
        }
        return replace(result, descriptions=described)

    def imputed(self, job: Job, points: list[FixedPoint]) -> list[Run]:
        return [self._drawn(job, point, stream) for stream, point in enumerate(points)]

    def _drawn(self, job: Job, point: FixedPoint, stream: int) -> Run:
        part = point.history.part
        plan = self._noisy(job.variables, part.plan)
        part = replace(part, plan=plan, like=part.like and self._noisy(job.variables, part.like))
        program, table = pack(plan, part.like)
        chain = point.state._replace(cells=padded(point.state.cells, len(table.cell_index)))
        weight = padded(row_weights(job.variables, plan), table.values.shape[1])
        cells = np.empty((job.m, len(point.state.cells)))
        with jax.enable_x64(True), single_threaded_blas():
            given = jax.device_put((table, chain, weight))
            for index, row in enumerate(cells):
                seed = np.random.SeedSequence(job.seed, spawn_key=(index, stream)).generate_state(2)
                call = compiled(second_stage, (program,), *given, seed)
                row[:] = np.asarray(call(*given, seed))[: len(row)]
        for step in plan.steps:
            if step.draw == CHANCE and not step.is_hurdle:
                where = plan.cell_ranges[step.source]
                cells[:, where] = np.interp(cells[:, where], [0, 1], step.support)
        return Run(part, Chain(cells, None), History(part))  # type: ignore[arg-type]

    def _noisy(self, variables: Variables, plan: Plan) -> Plan:
        def noisy(step: Step) -> Step:
            if self.discrete or not _takes_fractions(variables, plan, step):
                return replace(step, draw=CHANCE if step.is_hurdle else "predictive")
            if step.choice.kind.domain is COUNT:
                return replace(step, choice=replace(step.choice, whole=False))
            return replace(step, draw=CHANCE)

        return replace(plan, steps=tuple(map(noisy, plan.steps)))


def _takes_fractions(variables: Variables, plan: Plan, step: Step) -> bool:
    """A binary or count column of floats, on whose exact value no rule depends."""
    position, constraints = plan.positions[step.source], variables.constraints
    tied = variables.redundancy.positions.union(
        *map(constraints.inputs, constraints.filters.values())
    )
    ruled = position in tied or any(step.source in bound for bound in plan.binds)
    suited = step.choice.family == "logistic" or step.choice.kind.domain is COUNT
    return suited and not (ruled or plan.columns[step.source].whole)


def row_weights(variables: Variables, plan: Plan) -> np.ndarray:
    """In proportion to each row's share of observed cells, and summing to the number of rows."""
    holes = np.bincount(np.concatenate(list(plan.holes.values())), minlength=plan.rows)
    observed = len(variables.positions) - holes
    return observed / observed.mean()


def _warn_if_much_is_missing(variables: Variables, log: Log) -> None:
    cells = len(variables.table) * len(variables.positions)
    if (share := sum(map(len, variables.holes.values())) / cells) > _MOST_MISSING:
        log.warnings.append(
            f"{share:.1%} of the cells are missing, and above {_MOST_MISSING:.0%} Raoul's "
            "estimates are biased and its intervals far too narrow. Use the default method."
        )
