"""What a compiled sweep is given and what it returns. A field is None where it is not needed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jax import lax

from bayesimp.compilation.compiling import Effort
from bayesimp.draws import Draw
from bayesimp.draws.base import MatchingMetric
from bayesimp.effects import Effects
from bayesimp.estimators import Fitter
from bayesimp.families import Family
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.scales import Encoding, Scale
from bayesimp.plan.analysis_plan import AnalysisModel
from bayesimp.plan.plan import Expressions

_LONG_TABLE = 8192  # rows


@dataclass(frozen=True)
class Program:
    """All that is fixed at compile time, apart from the shapes."""

    fitters: tuple[Fitter, ...]
    draws: tuple[Draw, ...]
    two_part: bool = False
    expressions: Expressions | None = None
    constrained: tuple[Fitter, ...] = ()  # those whose draws have tests to pass
    most_active: tuple[tuple[Fitter, int], ...] = ()  # of the fitters that use few regressors
    analysis: AnalysisModel | None = None
    reweighted: tuple[Family, ...] = ()  # of the steps that it reweights; they follow the `draws`
    chained: tuple[Family, ...] = ()  # of the steps that are Markov chains; they come last
    step_width: int = 0  # as in `Sizes`
    effects: tuple[Effects, ...] = ()  # in a panel
    # There, the draws of the steps whose holes are drawn unit by unit, and those of the others.
    walked: tuple[int, ...] = ()
    listed: tuple[int, ...] = ()

    @property
    def parameter_shape(self) -> tuple[int, int]:
        linear, aux = zip(*(f.family.shape(f.family.capacity) for f in self.fitters), strict=True)
        return max(linear), max(1, *aux)

    def effort(self, rows: int) -> Effort:
        """A response with many categories takes as many exponentials as a longer table."""
        categories = max(
            (f.family.capacity for f in self.fitters if not f.family.ordered), default=0
        )
        return Effort.HIGH if rows * max(1, categories // 4) > _LONG_TABLE else Effort.USUAL


class RuleStep(NamedTuple):
    tests: Any  # (tests,) those that the column's draws must pass
    candidates: Any  # values across the column's range, of which one may pass where draws fail
    nearest: Any  # settle for the likeliest value that passes, not a draw


class CompatibleStep(NamedTuple):
    is_predictor: Any
    histogram: Any
    judged: Any  # its values are continuous, so one that is repeated was not accepted
    by_unit: Any


class StepArrays(NamedTuple):
    """One step; or all of them, stacked along a first axis."""

    source: Any
    fitter: Any
    draw: Any
    # (rows,) the rows to fill, then the others that are not fitted, then any. Among stacked
    # steps, only where that list begins in `TableArrays.listed`.
    order: Any
    to_fill: Any
    unfitted: Any
    fitted: Any  # (rows,)
    active: Any  # (2, width) in the first sweep, and in the others
    precision: Any  # (width,)
    target: Any
    regressors: Any  # those that follow from the column, padded with `width`
    scale: Scale
    neighbours: Any
    lend_residual: Any
    is_hurdle: Any
    spike: Any
    first_cell: Any
    delta: Any  # (rows,) on the model scale; None where no step has a shift
    trusted: Any = None  # (rows,)
    applies: Any = None  # the computed column that says where the column applies, or −1
    rules: RuleStep | None = None
    panel: Any = None
    matching: MatchingMetric | None = None
    plausible: Any = None  # (2,) the range of the predictions, on the model scale
    # (rows,) where some steps fill only part of a column, each hole's place among its cells, or −1
    cell: Any = None
    direct: Any = (
        None  # the list does not begin with the unfitted rows, so they can't be subtracted
    )
    compatible: Any = None
    after: Any = None  # the shift is added to the drawn value, as a donor's must be
    dtype_limits: Any = None  # (2,) what the column can hold

    @property
    def used(self) -> Any:
        """(width,) the predictors and the response of one step's linear model."""
        return self.active[1].at[self.target].set(True)


class ComputedArrays(NamedTuple):
    constants: Any  # for each recipe
    regressors: Any  # those that read a computed column
    strict: Any  # (computed columns,) a value that is not finite is worth a report


class TableArrays(NamedTuple):
    values: Any  # (columns, rows), 0 in the cells to fill and the padding
    rows: Any
    cell_index: Any  # where each imputed cell is in `values.ravel()`
    regressors: Encoding
    owner: Any  # (width,) the stored column that each regressor encodes, or their number
    term: Any  # (width,)
    smooth: Any  # (width,)
    steps: StepArrays
    step_count: Any
    listed: Any  # every step's rows that are not fitted, end to end
    computed: ComputedArrays | None = None
    panel: Any = None
    # (2, width) each regressor's two factors: itself and the intercept, if it is no interaction.
    factors: Any = None
    analysis: Any = None

    def step(self, index: Any) -> StepArrays:
        step = jax.tree.map(lambda field: field[index], self.steps)
        order = lax.dynamic_slice_in_dim(self.listed, step.order, self.values.shape[1])
        return step._replace(order=order)


class StepState(NamedTuple):
    """What one step, or each of them, keeps for its next visit."""

    parameters: Parameters
    own: dict[int, dict]  # by the program's fitters that have a state of their own
    effects: Any = None  # in a panel, their state


class Chain(NamedTuple):
    """All that a chain keeps between calls."""

    cells: Any
    models: StepState
    analysis: Any = None  # the analysis model's state


class Record(NamedTuple):
    """What one visit reports; stacked over sweeps and steps."""

    mean: Any
    spread: Any
    draw: Parameters
    status: Any
    analysis: Any = None  # its coefficients, its other parameters and its status
