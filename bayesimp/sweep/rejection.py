"""Draws that pass the user's constraints: by rejection, and failing that by slice sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Target
from bayesimp.families import LEVEL, REAL, Family
from bayesimp.formula.expressions import Lookup
from bayesimp.numerics.regression import Parameters, resized
from bayesimp.numerics.row_lists import Block
from bayesimp.numerics.slicing import slice_sample
from bayesimp.plan.plan import Expressions
from bayesimp.sweep.arrays import StepArrays

_TRIES, _MOVES = 30, 25
_REACH = 100.0  # beyond the starting point, on the model scale, where a column has no fence


@dataclass(frozen=True)
class Rejection:
    """The constraints on one step, given the other columns' current values."""

    expressions: Expressions
    step: StepArrays
    values: Array  # (columns, rows)

    def _lookup(self, block: Block) -> Callable[[Array], Lookup]:
        positions, here = self.expressions.positions, self.values[:, block.rows]

        def value(candidate: Array, position: int) -> Array:
            source = positions.index(position)
            return jnp.where(self.step.source == source, candidate, here[source])

        return lambda candidate: partial(value, candidate)

    def _passes(self, lookup: Lookup, candidate: Array) -> Array:
        assert self.step.rules is not None
        passed = jnp.isfinite(candidate)
        for applies, test in zip(self.step.rules.tests, self.expressions.tests, strict=True):
            passed &= ~applies | (test.evaluate(jnp, lookup) != 0)
        return passed

    def passes(self, values: Array, block: Block) -> Array:
        return self._passes(self._lookup(block)(values), values)

    def by_rejection(self, key: Array, attempt: Callable[[Array], Array], block: Block) -> Array:
        """NaN in the rows where every try failed."""
        lookup = self._lookup(block)

        def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
            tries, found = state
            new = attempt(jax.random.fold_in(key, tries))
            return tries + 1, jnp.where(
                jnp.isnan(found) & self._passes(lookup(new), new), new, found
            )

        def unfinished(state: tuple[Array, Array]) -> Array:
            return (state[0] < _TRIES) & (jnp.isnan(state[1]) & block.valid).any()

        return lax.while_loop(
            unfinished, retry, (jnp.int32(0), jnp.full(len(block.rows), jnp.nan))
        )[1]

    def by_slicing(
        self,
        key: Array,
        family: Family,
        parameters: Parameters,
        target: Target,
        block: Block,
        drawn: Array,
    ) -> Array:
        """Fill the NaNs of `drawn` from the family's truncated distribution, however far out."""
        step, scale, domain, lookup = self.step, target.scale, family.domain, self._lookup(block)
        assert step.rules is not None
        old = self.values[step.source, block.rows]
        hints = [hint.evaluate(jnp, lookup(old)) + 0 * old for hint in self.expressions.hints]
        options = jnp.concatenate(
            [jnp.stack([old, *hints]), step.rules.candidates[:, None] + 0 * old]
        )
        if domain is LEVEL:
            options = jax.vmap(lambda v: domain.to_data(domain.to_model(v, scale), scale))(options)
        else:
            options = scale.admit(options)
        usable = self._passes(lookup(options), options)
        start, found = options[usable.argmax(axis=0), jnp.arange(len(old))], usable.any(axis=0)
        eta, aux = target.at(
            resized(parameters, *family.shape(family.capacity)), block, domain is REAL
        )
        first = domain.to_model(start, scale)

        def value_at(point: Array) -> Array:
            return jnp.where(
                point == first, start, domain.to_data(domain.snap(point, scale), scale)
            )

        def log_density(point: Array) -> Array:
            value = value_at(point)
            mass = family.log_mass(eta, aux, domain.snap(point, scale), scale.levels)
            return jnp.where(self._passes(lookup(value), value) & ~jnp.isnan(mass), mass, -jnp.inf)

        low, high = domain.span(scale)
        reach = _REACH * (1 + jnp.abs(first) + jnp.abs(family.expect(eta, aux, scale)))
        bracket = jnp.maximum(low, first - reach), jnp.minimum(high, first + reach)
        wanted = block.valid & found & jnp.isnan(drawn)
        point = slice_sample(
            key,
            log_density,
            first,
            bracket,
            _MOVES,
            wanted,
            domain is not LEVEL,
            step.rules.nearest,
        )
        # With nothing else to take, a two-part column takes its spike; any other stays as it is.
        spike = step.spike + 0 * old
        otherwise = jnp.where(self._passes(lookup(spike), spike), spike, old)
        return jnp.where(jnp.isnan(drawn), jnp.where(found, value_at(point), otherwise), drawn)
