"""The analysis model in a sweep: its parameters given the completed table, and its likelihood."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.effects import Visit
from bayesimp.effects.random_slopes import RandomSlopes
from bayesimp.estimators import ModelState, Status
from bayesimp.estimators.cox import Hazard, RiskSets, draw_cox
from bayesimp.families import LEVEL, REAL
from bayesimp.formula.expressions import Lookup
from bayesimp.numerics.regression import Parameters, Regression, weighted_gram
from bayesimp.numerics.row_lists import padded, take
from bayesimp.numerics.triangular import guarded_factor, inverted
from bayesimp.numerics.variates import gamma, standard_normal
from bayesimp.plan.analysis_plan import AnalysisModel
from bayesimp.plan.design.analysis_terms import analysis_columns
from bayesimp.plan.plan import Plan
from bayesimp.sweep.arrays import Program, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix
from bayesimp.sweep.sizes import Sizes

_PRIOR_SD, _INTERCEPT_SD = 10.0, 25.0  # weak, on standardised terms
_STRAY = -8.0  # under a robust fit, a row's log-likelihood is held above that of 4 σ


class AnalysisArrays(NamedTuple):
    """As in `AnalysisPlan`."""

    constants: Any
    centre: Any
    scale: Any
    response: Any
    levels: Any
    auxiliaries: Any
    unit_level: Any  # (auxiliaries,)
    known: Any  # (rows,) those that the fit may use
    complete: Any  # (rows,) those that the first fit may use
    trusted: Any
    risk_sets: RiskSets | None  # if no time is imputed
    stratum: Any  # (rows,) if some are
    unit: Any  # (rows,) in a mixed model
    unit_size: Any  # (units,)


class Outcome(NamedTuple):
    """The analysis model as it was drawn at the start of a sweep."""

    state: dict  # what the next sweep starts from
    draw: Parameters
    status: Array
    hazard: Hazard | None = None
    times: Array | None = None  # (rows,) those that it was drawn at, if some are imputed
    # The auxiliary columns a and the analysis's z add −z′Qz / 2 − a′Lz to a row's log-likelihood.
    # The first of each pair leaves out the columns that are constant within units.
    quadratic: Array | None = None
    linear: Array | None = None


def pack_analysis(plan: Plan, whole: Plan, sizes: Sizes) -> AnalysisArrays | None:
    """`whole` is the plan whose program it shares."""
    if (analysis := plan.analysis) is None or whole.analysis is None:
        return None
    moving_times = any(
        one.times is not None and np.isnan(one.times[1]).any() for one in (analysis, whole.analysis)
    )
    known, sets, stratum, unit, size = np.ones(plan.rows, bool), None, None, None, None
    if analysis.times is not None and moving_times:
        stratum = padded(analysis.times[0], sizes.height)
    elif analysis.times is not None:
        sets = RiskSets.of(np, *padded(analysis.times, sizes.height))
    if plan.panel is not None:
        unit = padded(plan.panel.unit.astype(np.int32), sizes.height, sizes.units - 1)
        size = padded(1.0 * np.bincount(plan.panel.unit), sizes.units)
    return AnalysisArrays(
        analysis.constants,
        analysis.centre,
        analysis.scale,
        analysis.response,
        np.int32(analysis.levels),
        analysis.auxiliaries,
        np.arange(len(analysis.auxiliaries)) < analysis.unit_level,
        padded(known, sizes.height),
        padded(known & analysis.complete, sizes.height),
        None if analysis.trusted is None else padded(analysis.trusted, sizes.height),
        sets,
        stratum,
        unit,
        size,
    )


def blank_analysis(model: AnalysisModel, table: TableArrays) -> dict[str, np.ndarray]:
    if model.random:
        return RandomSlopes(model.fixed, model.random).start(table.panel.structure)
    linear, aux = model.fitter.family.shape(model.fitter.family.capacity)
    return {
        "coef": np.zeros((linear, model.fixed)),
        "aux": np.zeros(aux),
    } | model.fitter.blank_state(model.fixed)


def _columns(
    model: AnalysisModel, arrays: AnalysisArrays, lookup: Lookup, shape: tuple
) -> tuple[Array, Array]:
    """(columns, rows in all) standardised, and 0 in the rows where one is not defined."""
    z = analysis_columns(jnp, model.recipe, lookup, arrays.constants, shape).reshape(
        len(arrays.centre), -1
    )
    z = (z - arrays.centre[:, None]) / arrays.scale[:, None]
    defined = jnp.isfinite(z.sum(axis=0))
    return jnp.where(defined, z, 0.0), defined


def _combined(weights: Array, z: Array) -> Array:
    """`weights @ z`. With a few columns, XLA's fused loop beats its matrix product."""
    if weights.size > 256:
        return weights @ z
    return sum((weights[:, index, None] * column for index, column in enumerate(z)), jnp.zeros(()))


def _response(model: AnalysisModel, arrays: AnalysisArrays, z: Array) -> tuple[Array, Array]:
    y, offset = _combined(arrays.response, z)
    return jnp.round(y) if model.fitter.family.domain is LEVEL else y, offset


def draw_outcome(
    program: Program,
    table: TableArrays,
    design: DesignMatrix,
    last: dict,
    key: Array,
    iteration: Array,
) -> Outcome:
    model, arrays, expressions = program.analysis, table.analysis, program.expressions
    assert model is not None and expressions is not None

    def lookup(position: int) -> Array:
        return design.values[expressions.positions.index(position)]

    z, defined = _columns(model, arrays, lookup, design.values.shape[1:])
    times = None if arrays.stratum is None else jnp.nan_to_num(model.time.evaluate(jnp, lookup))
    y, offset = _response(model, arrays, z)
    term, (fit_key, auxiliary_key) = jnp.arange(model.fixed), jax.random.split(key)
    precision = jnp.where(term == 0, _INTERCEPT_SD, _PRIOR_SD) ** -2.0
    data = Regression(
        z[: model.fixed].T,
        y,
        1.0 * (defined & jnp.where(iteration == 0, arrays.complete, arrays.known)),
        term >= model.survival,
        precision,
        arrays.levels,
        offset=offset[None],
        trusted=arrays.trusted,
    )
    outcome, rows = _fit(model, table, data, z, times, last, fit_key, iteration)
    state = jax.tree.map(
        lambda new, old: jnp.where(jnp.isfinite(new), new, old), outcome.state, last
    )
    status = outcome.status | Status.NOT_FINITE.when(~jnp.isfinite(outcome.draw.coef).all())
    outcome = outcome._replace(state=state, status=status)
    if not len(arrays.auxiliaries):
        return outcome
    rows = rows if arrays.trusted is None else rows & arrays.trusted
    both = jnp.concatenate([z.T, design.matrix(table)[:, arrays.auxiliaries]], axis=1)
    quadratic, linear = _draw_auxiliaries(auxiliary_key, arrays, weighted_gram(both, 1.0 * rows))
    return outcome._replace(quadratic=quadratic, linear=linear)


def _fit(
    model: AnalysisModel,
    table: TableArrays,
    data: Regression,
    z: Array,
    times: Array | None,
    last: dict,
    key: Array,
    iteration: Array,
) -> tuple[Outcome, Array]:
    """Also returns the rows that are no outliers."""
    family, rows, arrays = model.fitter.family, data.weight > 0, table.analysis
    if model.random:
        random, previous = z[model.fixed :].T, ModelState(family.zeros(model.fixed), iteration)
        structure = table.panel.structure
        visit = Visit(model.fitter, data, previous, lambda k, at: random[at][:, k], structure, {})
        found = RandomSlopes(model.fixed, model.random).update(key, visit, last)
        return Outcome(found.state, found.fit.draw, found.fit.status), rows
    if model.survival:
        sets = arrays.risk_sets or RiskSets.of(jnp, arrays.stratum, times)
        point, coef, hazard, status = draw_cox(key, data, sets, last["coef"][0])
        state, draw = last | {"coef": point[None]}, Parameters(coef[None], last["aux"])
        return Outcome(state, draw, status, hazard, times), rows
    start = jax.tree.map(
        partial(jnp.where, iteration == 0),
        family.start(data),
        Parameters(last["coef"], last["aux"]),
    )
    fit = model.fitter(key, data, ModelState(start, iteration, last))
    return Outcome(
        last | fit.next_start._asdict() | (fit.own or {}), fit.draw, fit.status
    ), fit.donors


def _draw_auxiliaries(key: Array, arrays: AnalysisArrays, gram: Array) -> tuple[Array, Array]:
    """Linear regressions of each auxiliary column on the analysis's and on those before it.

    With G = LL′, column k of L⁻ᵀ gives the kth regression's standardised residuals, and Bartlett's
    decomposition turns it into a posterior draw.
    """
    own, count, (gamma_key, normal_key) = (
        len(arrays.centre),
        len(arrays.auxiliaries),
        jax.random.split(key),
    )
    place, rows = jnp.arange(own + count)[:, None], gram[0, 0]
    ridge = jnp.where(place[:, 0] < own, 0.01, 1e-4 * rows)
    factor = guarded_factor(gram + jnp.diag(ridge), jnp.ones(own + count, bool))
    # A column that is constant within units has only as many observations as there are units.
    units = rows if arrays.unit_size is None else (arrays.unit_size > 0).sum()
    size = jnp.where(arrays.unit_level, units, rows)
    chi = jnp.sqrt(2 * gamma(gamma_key, jnp.maximum(size - place[own:, 0], 1.0) / 2, (count,)))
    noise = standard_normal(normal_key, (own + count, count)) * (place < place[own:, 0])
    white = inverted(factor).T @ (
        jnp.where(place == place[own:, 0], chi, noise) * jnp.sqrt(rows / size)
    )
    kept = jnp.stack([white * ~arrays.unit_level, white])
    return kept[:, :own] @ white[:own].T, kept[:, own:] @ white[:own].T


def log_likelihood(
    model: AnalysisModel,
    arrays: AnalysisArrays,
    outcome: Outcome,
    lookup: Lookup,
    shape: tuple[int, ...],
    rows: Array,
    x: Array,
    by_unit: bool,
) -> Array:
    """Of the outcome and the auxiliary columns, for (candidates, recipients) values.

    `x` has the recipients' rows of the design. `by_unit` says that a unit's rows will be summed.
    """

    def repeated(values: Array) -> Array:
        return jnp.tile(values, shape[0])

    z, defined = _columns(model, arrays, lookup, shape)
    (y, offset), (coef, aux) = _response(model, arrays, z), outcome.draw
    eta = _combined(coef, z[: model.fixed]) + offset
    if model.random:
        random, unit = z[model.fixed : model.fixed + model.random], take(arrays.unit, rows)
        eta += RandomSlopes.offset(outcome.state, random, repeated(unit))
    if outcome.hazard is None:
        total = model.fitter.family.log_density(eta, aux, y, arrays.levels)
    else:
        moved = None
        if outcome.times is not None:  # a time may have been drawn again since the hazard was
            moved = outcome.times, jnp.broadcast_to(model.time.evaluate(jnp, lookup), shape)[0]
        log_hazard = repeated(outcome.hazard.log_at(rows, moved)) + eta[0]
        total = y * eta[0] - jnp.exp(jnp.minimum(log_hazard, 20.0))
    if arrays.trusted is not None and model.fitter.family.domain is not LEVEL:
        # An outlying outcome must not drag its predictors along.
        best = y if model.fitter.family.domain is REAL else jnp.log(jnp.maximum(y, 1e-8))
        total = jnp.logaddexp(
            total - model.fitter.family.log_density(best[None], aux, y, arrays.levels), _STRAY
        )
    total *= repeated(take(arrays.known, rows))
    if outcome.quadratic is not None and outcome.linear is not None:
        pull = repeated((x[:, arrays.auxiliaries] @ outcome.linear[int(by_unit)]).T)
        share = (
            1 / take(arrays.unit_size, take(arrays.unit, rows)) if by_unit else jnp.ones(len(rows))
        )
        share *= 1.0 if arrays.trusted is None else take(arrays.trusted, rows)
        total -= repeated(share) * (
            z * (_combined(outcome.quadratic[int(by_unit)], z) / 2 + pull)
        ).sum(axis=0)
    total, defined = total.reshape(shape), defined.reshape(shape)
    # A row whose terms have no value, whatever the cell is, lies outside the analysis.
    return jnp.where(defined, total, jnp.where(defined.any(axis=0), -jnp.inf, 0.0))
