"""Each step of a small table as calls of the kernels, with only the regressors that it uses."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.estimators import Fit, Fitter
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.row_lists import padded
from bayesimp.runtime.execution import cores
from bayesimp.sweep import kernels
from bayesimp.sweep.arrays import Program, StepArrays, StepState, TableArrays
from bayesimp.sweep.kernels import CHAINS, OwnRows, Visit

_FIT_FIELDS = ("source", "fitter", "active", "precision", "scale", "is_hurdle", "spike", "trusted")
_DRAW_FIELDS = (
    *("source", "fitter", "draw", "order", "to_fill", "scale", "neighbours", "lend_residual"),
    *("is_hurdle", "spike", "delta", "after", "dtype_limits", "plausible", "matching", "rules"),
)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel with the arrays of one step. It is compiled when it is first needed."""

    make: Callable[[Program], Any]
    program: Program
    shared: Any
    stacked: tuple  # shaped like what each chain passes

    def compiled(self) -> Any:
        effort = self.program.effort(self.stacked[0].x.shape[1])
        given = self.shared, Visit(*np.zeros(3, np.int32)), *self.stacked
        with jax.enable_x64(True):
            return compiled(self.make, (self.program,), *given, effort=effort)

    @cached_property
    def _call(self) -> Callable[..., Any]:
        return partial(self.compiled(), jax.device_put(self.shared))

    def __call__(self, visit: Visit, *stacked: Any) -> Any:
        return jax.tree.map(np.asarray, self._call(visit, *stacked))


class StepProgram:
    """A step in the first sweep, or in the `later` ones, which may have more predictors."""

    def __init__(self, program: Program, table: TableArrays, index: int, later: bool) -> None:
        self.step = step = jax.tree.map(lambda field: field[index], table.steps)
        self._program, (stored, self._height) = program, table.values.shape
        self.fitter: Fitter = program.fitters[step.fitter]
        self._draw = program.draws[step.draw]
        self.shape = Program((self.fitter,), ()).parameter_shape
        # Donors need one linear predictor and no more, so all families share their kernel.
        self.by_family = hasattr(self._draw, "family")
        self._order = table.listed[step.order :][: self._height]
        self.recipients = self._order[: step.to_fill]

        # Stored coefficients are of the whole model, so they need all of it from the first sweep.
        active = step.active[int(later or self.fitter.stored)]
        matched = active if step.matching is None else step.matching.weights.any(axis=0)
        self.regressors = np.r_[np.flatnonzero(active), np.flatnonzero(matched & ~active)]
        own = step.regressors[step.regressors < len(active)]
        self.changing = (
            own if table.computed is None else np.union1d(own, table.computed.regressors)
        )
        self.tested = step.rules is not None and bool(step.rules.tests.any())
        self._columns = stored + (0 if table.computed is None else len(table.computed.strict))

        self.fit = self._fit_kernel(table, self.narrowed(active))
        self.draw = self._draw_kernel(kernels.draw_kernel, self.by_family)
        self.rescue = self._draw_kernel(kernels.rescue_kernel, True) if self.tested else None

    def narrowed(self, array: np.ndarray) -> np.ndarray:
        """From the whole design to the kernels', along the last axis."""
        return padded(array[..., self.regressors], self._program.step_width)

    def _only(self, fields: tuple[str, ...], levels: int, **changes: Any) -> StepArrays:
        scale = self.step.scale._replace(support=self.step.scale.support[: max(levels, 2)])
        first = dict.fromkeys(("source", "fitter", "draw"), np.int32(0))
        given = self.step._asdict() | first | {"scale": scale} | changes
        return StepArrays._make(given[name] if name in fields else None for name in given)

    def _blank(self, columns: int, shape: tuple[int, int]) -> tuple[OwnRows, Parameters]:
        width, height = self._program.step_width, self._height
        rows = OwnRows(_like(2, dtype=np.uint32), _like(height, width), _like(columns, height))
        return rows, Parameters(_like(shape[0], width), _like(shape[1]))

    def _fit_kernel(self, table: TableArrays, active: np.ndarray) -> Kernel:
        fitter, width = self.fitter, self._program.step_width
        fewer = tuple(
            (f, most) for f, most in self._program.most_active if f == fitter and most < width
        )
        step = self._only(
            _FIT_FIELDS,
            fitter.family.capacity,
            active=np.stack([active, active]),
            precision=self.narrowed(self.step.precision),
            trusted=self.step.trusted if fitter.screens_leverage else None,
        )
        rows, parameters = self._blank(1, self.shape)
        own = {name: _like(*blank.shape) for name, blank in fitter.blank_state(width).items()}
        return Kernel(
            kernels.fit_kernel,
            Program((fitter,), (), most_active=fewer),
            (step, self.narrowed(table.term), self.narrowed(table.smooth)),
            (rows, _like(self._height, dtype=bool), StepState(parameters, {0: own} if own else {})),
        )

    def _draw_kernel(self, make: Callable[[Program], Any], by_family: bool) -> Kernel:
        step, matching = self.step, None
        if make is kernels.draw_kernel and self._draw.needs_metric:
            matching = step.matching._replace(weights=self.narrowed(step.matching.weights))
        arrays = self._only(
            _DRAW_FIELDS,
            self.fitter.family.capacity * by_family,
            order=self._order,
            matching=matching,
            rules=step.rules if self.tested else None,
            source=step.source * self.tested,
        )
        expressions = self._program.expressions if self.tested else None
        program = Program((), (self._draw,), two_part=True, expressions=expressions)
        if make is kernels.rescue_kernel:
            program = replace(program, draws=(), fitters=(self.fitter,), constrained=(self.fitter,))
        rows, parameters = self._blank(
            self._columns if self.tested else 1, self.shape if by_family else (1, 1)
        )
        fit = Fit(parameters, parameters, None, _like(self._height, dtype=bool), None)  # type: ignore[arg-type]
        return Kernel(make, program, arrays, (rows, fit, _like(self._height)))


def _like(*shape: int, dtype: Any = float) -> Any:
    return jax.ShapeDtypeStruct((CHAINS, *shape), dtype)


def step_programs(program: Program, table: TableArrays) -> list[tuple[StepProgram, StepProgram]]:
    """For each step, in the first sweep and in the others. Their kernels compile side by side."""
    pairs, distinct = [], {}
    for index, (first, later) in enumerate(table.steps.active[: table.step_count]):
        usual = StepProgram(program, table, index, True)
        opening = usual if (first == later).all() else StepProgram(program, table, index, False)
        pairs.append((opening, usual))
        for kernel in (usual.fit, usual.draw)[: 1 + bool(len(usual.recipients))]:
            distinct[kernel.make, kernel.program] = kernel
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(Kernel.compiled, distinct.values()))
    return pairs
