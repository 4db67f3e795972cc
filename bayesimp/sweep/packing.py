"""A plan as padded arrays."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesimp.draws import DRAWS, Draw, draw_choice
from bayesimp.draws.base import MatchingMetric
from bayesimp.draws.local_matching import MATCHING_VARIABLES
from bayesimp.numerics.row_lists import aligned_zeros, padded
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.choice.compatibility import PREDICTOR
from bayesimp.plan.design.layout import Role
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.sweep.analysis_model import pack_analysis
from bayesimp.sweep.arrays import (
    CompatibleStep,
    ComputedArrays,
    Program,
    RuleStep,
    StepArrays,
    TableArrays,
)
from bayesimp.sweep.panel import panel_packing
from bayesimp.sweep.sizes import Sizes, is_flexible, most_active, sizes_of

_CANDIDATES = 48
_MARGIN = 0.25  # of the observed range


def _draw_of(step: Step) -> Draw:
    return draw_choice(step.draw).build(step.fitter.family)


def _is_reweighted(step: Step) -> bool:
    return bool(step.choice.compatible) and not step.is_hurdle


def _draw_index(program: Program, step: Step) -> int:
    if step.parts.markov:
        before = len(program.draws) + len(program.reweighted)
        return before + program.chained.index(step.fitter.family)
    if _is_reweighted(step):
        return len(program.draws) + program.reweighted.index(step.fitter.family)
    return program.draws.index(_draw_of(step))


def _compatible(step: Step, whole: Plan) -> CompatibleStep:
    choice, by_unit = step.choice, any(s.once_a_unit and s.choice.compatible for s in whole.steps)
    judged = _is_reweighted(step) and choice.continuous and not (choice.whole or step.once_a_unit)
    flags = map(np.bool_, (choice.compatible == PREDICTOR, choice.histogram, judged))
    return CompatibleStep._make([*flags, np.bool_(step.once_a_unit) if by_unit else None])


def program_of(plan: Plan, small: bool = False) -> Program:
    steps, expressions = plan.compiled_steps, plan.expressions
    bound = frozenset().union(*plan.binds)
    draws = {_draw_of(step) for step in steps if not _is_reweighted(step)}
    for step in steps if small and plan.panel is None else ():
        # Another small sample may tip the choice between these two, and should not compile again.
        if (step.choice.continuous or step.choice.family == "ordinal") and not (
            step.choice.plain or step.is_hurdle or step.choice.compatible
        ):
            draws |= {DRAWS[name].build(step.fitter.family) for name in ("predictive", "local_pmm")}
    # In a series, the choice is between these two.
    in_series = small and plan.panel is not None and plan.panel.timed
    spare = {
        DRAWS[name].build(step.fitter.family)
        for step in steps
        if in_series and step.fitter.linear and not (step.choice.plain or step.choice.compatible)
        for name in ("predictive", "residual")
    }
    draws |= spare
    program = Program(
        tuple(sorted({step.fitter for step in steps}, key=repr)),
        tuple(sorted(draws, key=repr)),
        any(step.is_hurdle for step in steps),
        expressions if expressions.recipes or expressions.tests or plan.analysis else None,
        tuple(sorted({s.fitter for s in steps if s.source in bound and not s.is_hurdle}, key=repr)),
        analysis=plan.analysis.model if plan.analysis else None,
        reweighted=tuple(sorted({s.fitter.family for s in steps if _is_reweighted(s)}, key=repr)),
    )
    if plan.panel is None:
        return program
    chained = sorted({step.fitter.family for step in steps if step.parts.markov}, key=repr)
    program = replace(program, chained=tuple(chained))
    walked, listed = (
        {
            _draw_index(program, s)
            for s in steps
            if (s.fitter.linear and not s.once_a_unit) == jointly
        }
        for jointly in (True, False)
    )
    walked |= set(map(program.draws.index, spare))
    effects = panel_packing.effects_of(plan, small)
    return replace(program, effects=effects, walked=(*sorted(walked),), listed=(*sorted(listed),))


def pack(plan: Plan, like: Plan | None = None) -> tuple[Program, TableArrays]:
    """`like` is a plan of the same models, whose program is to be shared."""
    sizes, ranges = sizes_of(plan, like), plan.cell_ranges
    program = replace(
        program_of(like or plan, sizes.small),
        most_active=most_active(like or plan, sizes),
        step_width=sizes.step_width,
    )
    values = aligned_zeros(sizes.columns, sizes.height)
    cell_index = np.full(sizes.cells, sizes.height - 1, np.int32)
    for source, column in enumerate(plan.columns[: len(plan.positions)]):
        values[source, : plan.rows] = column.values
        if source in plan.filters:
            values[source, column.missing_rows] = 0.0
    for source, cells in ranges.items():
        values[source, plan.holes[source]] = 0.0
        cell_index[cells] = source * sizes.height + plan.holes[source]

    def row_of(source: Any) -> Any:
        """In the sweep, the computed columns follow the padding."""
        return source + (source >= len(plan.positions)) * (sizes.columns - len(plan.positions))

    regressors = plan.layout.arrays(sizes.width)
    reads = regressors.source.copy()
    for source, (_, masked) in plan.filters.items():
        reads[: len(plan.layout)][plan.layout.source == source] = masked
    trimmed = _transform_trimmer(plan, sizes.small)
    regressors = regressors._replace(
        source=row_of(reads).astype(np.int32), transform=trimmed(regressors.transform)
    )
    listed, packed, first = aligned_zeros(sizes.listed, dtype=np.int32), [], 0
    for step in plan.compiled_steps:
        rows = _unfitted_rows(plan, step)
        listed[first : first + len(rows)] = rows
        arrays = _pack_step(plan, step, program, sizes)
        if any(other.choice.delta for other in (like or plan).steps):
            arrays = _with_shift(arrays, plan, step, sizes)
        if plan.panel:
            own = panel_packing.step_arrays(plan, like or plan, step, program, sizes)
            arrays = arrays._replace(panel=own)
        if program.reweighted:
            arrays = arrays._replace(compatible=_compatible(step, like or plan))
        packed.append(
            arrays._replace(order=np.int32(first), plausible=_plausible(like or plan, step))
        )
        first += len(rows)
    packed += packed[:1] * (sizes.steps - len(packed))
    steps = jax.tree.map(lambda *fields: np.stack(fields), *packed)
    steps = steps._replace(scale=steps.scale._replace(transform=trimmed(steps.scale.transform)))
    if plan.filters:
        steps = steps._replace(applies=row_of(steps.applies).astype(np.int32))
    computed, factors = None, plan.layout.factors(sizes.width)
    multiplies = factors[1].any() or (sizes.small and is_flexible(like or plan))
    if plan.expressions.recipes:
        terms = set(plan.layout.source[plan.layout.role == Role.TERM].tolist())
        strict = [
            s in terms and not plan.filters for s in range(len(plan.positions), len(plan.columns))
        ]
        reading = np.flatnonzero((regressors.source[factors] >= sizes.columns).any(axis=0))
        reading = reading.astype(np.int32)
        computed = ComputedArrays(plan.constants, reading, np.array(strict))
    stored = (plan.layout.source >= 0) & (plan.layout.source < len(plan.positions))
    return program, TableArrays(
        values,
        np.int32(plan.rows),
        cell_index,
        regressors,
        padded(np.where(stored, plan.layout.source, sizes.columns), sizes.width, sizes.columns),
        padded(plan.layout.term, sizes.width),
        padded(plan.layout.role == Role.SMOOTH, sizes.width),
        steps,
        np.int32(len(plan.compiled_steps)),
        listed,
        computed,
        panel_packing.table_arrays(plan, like or plan, sizes) if plan.panel else None,
        factors if multiplies else None,
        pack_analysis(plan, like or plan, sizes),
    )


def _transform_trimmer(plan: Plan, small: bool) -> Any:
    """Drops the parts of a transform that no column uses, so that they cost nothing."""
    transforms = [regressor.transform for regressor in plan.layout.regressors]
    if any(transform.form for transform in transforms):
        return lambda transform: transform
    powers = small or not all(transform.is_identity for transform in transforms)
    return lambda transform: Transform(transform.power if powers else None, None, None, None)


def _unfitted_rows(plan: Plan, step: Step) -> np.ndarray:
    holes, others = plan.recipients(step), ~step.fitted
    others[holes] = False
    return np.r_[holes, np.flatnonzero(others)]


def _pack_step(plan: Plan, step: Step, program: Program, sizes: Sizes) -> StepArrays:
    choice = step.choice
    regressor = plan.layout.regressors[step.target]
    holes = plan.recipients(step)
    own = np.zeros(0) if step.source in plan.filters else plan.layout.reading(step.source)
    levels = max(2, *(fitter.family.capacity for fitter in program.fitters))
    transform = Transform(*np.array(regressor.transform, float))
    numbers = np.array([regressor.centre, regressor.scale, choice.lower, choice.upper], float)
    support, distinct = padded(step.support, levels, np.inf), np.int32(step.distinct)
    first_active = step.active if step.first_active is None else step.first_active
    trusted = np.ones(plan.rows, bool) if step.trusted is None else step.trusted
    screens = any(fitter.screens_leverage for fitter in program.fitters)
    adjusts = step.draw == "local_pmm" and choice.continuous and not choice.observed_only
    return StepArrays(
        source=np.int32(step.source),
        fitter=np.int32(program.fitters.index(step.fitter)),
        draw=np.int32(_draw_index(program, step)),
        order=None,
        to_fill=np.int32(len(holes)),
        unfitted=np.int32(0 if plan.augments(step) else plan.rows - step.fitted.sum()),
        fitted=padded(step.fitted, sizes.height),
        active=np.stack([padded(first_active, sizes.width), padded(step.active, sizes.width)]),
        precision=padded(step.precision, sizes.width),
        target=np.int32(step.target),
        regressors=padded(own.astype(np.int32), sizes.own_regressors, sizes.width),
        scale=Scale(transform, *numbers, np.bool_(choice.whole), support, distinct),  # type: ignore[call-arg, arg-type]
        neighbours=np.int32(draw_choice(step.draw).neighbours),
        lend_residual=np.bool_(draw_choice(step.draw).continuous_only or adjusts),
        is_hurdle=np.bool_(step.is_hurdle),
        spike=np.float64(np.nan if choice.spike is None else choice.spike),
        first_cell=np.int32(plan.cell_ranges[step.source].start),
        delta=None,
        trusted=padded(trusted, sizes.height) if screens else None,
        applies=np.int32(plan.filters.get(step.source, [-1])[0]) if plan.filters else None,
        rules=_rule_step(plan, step, levels) if plan.binds else None,
        matching=_matching(step, sizes) if any(d.needs_metric for d in program.draws) else None,
        cell=_cell_places(plan, step, sizes) if sizes.learns_from_cells else None,
        direct=np.bool_(plan.augments(step) and not step.fitted.all())
        if sizes.learns_from_cells
        else None,
    )


def _with_shift(arrays: StepArrays, plan: Plan, step: Step, sizes: Sizes) -> StepArrays:
    choice, by_row = step.choice, np.ones(plan.rows)
    if choice.shift is not None:
        by_row = by_row * choice.shift.quietly(
            lambda p: plan.columns[plan.positions.index(p)].values
        )
    unit = plan.layout.regressors[step.target].scale if choice.continuous else 1.0
    return arrays._replace(
        delta=padded(np.nan_to_num(by_row) * choice.delta / unit, sizes.height),
        after=np.bool_(choice.continuous and not step.is_hurdle),
        dtype_limits=np.array(plan.columns[step.source].limits, float),
    )


def _plausible(whole: Plan, step: Step) -> np.ndarray:
    """Imputed predictors can combine as no observed row does, and a fit knows nothing there.

    So unless the pilot saw recipients beyond the donors, predictions keep near the observed range.
    """
    choice, regressor = step.choice, whole.layout.regressors[step.target]
    in_series = whole.panel is not None and not step.once_a_unit  # it follows the unit's own values
    if choice.extrapolates or in_series or not choice.continuous:
        return np.array([-np.inf, np.inf])
    values = whole.columns[step.source].observed
    values = values if choice.spike is None else values[values != choice.spike]
    ends = (
        regressor.transform.forward(np, np.array([values.min(), values.max()])) - regressor.centre
    ) / regressor.scale
    return ends + np.ptp(ends) * np.array([-_MARGIN, _MARGIN])


def _cell_places(plan: Plan, step: Step, sizes: Sizes) -> np.ndarray:
    places, holes = np.full(sizes.height, -1, np.int32), plan.holes[step.source]
    places[holes] = np.arange(len(holes))
    return places


def _matching(step: Step, sizes: Sizes) -> MatchingMetric:
    weights = np.zeros((MATCHING_VARIABLES, 0)) if step.metric is None else step.metric
    return MatchingMetric(padded(weights, sizes.width), np.bool_(step.choice.extrapolates))


def _rule_step(plan: Plan, step: Step, levels: int) -> RuleStep:
    tests = np.array([step.source in bound and not step.is_hurdle for bound in plan.binds])
    values = np.unique(plan.columns[step.source].observed)
    choice = step.choice
    capacity = max(levels, _CANDIDATES)
    if not len(step.support):
        span = max(values[-1] - values[0], 1.0)
        beyond = span * np.array([0.1, 0.3, 1, 3, 10, 1e3])
        inside = np.quantile(values, np.linspace(0, 1, capacity - 2 * len(beyond)))
        values = np.clip(
            np.r_[inside, values[0] - beyond, values[-1] + beyond], choice.lower, choice.upper
        )
    else:
        values = step.support
    return RuleStep(tests, padded(values, capacity, values[0]), np.bool_(step.draw == "mean"))
