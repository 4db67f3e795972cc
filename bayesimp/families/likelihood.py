"""The user's own likelihood, given as a NumPyro distribution."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any
from uuid import uuid4

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.compilation.fingerprint import traced_fingerprint
from bayesimp.errors import InputError
from bayesimp.families.automatic import AutomaticFamily
from bayesimp.families.base import RAW
from bayesimp.numerics.scales import Scale

_UNKNOWN = "unknown"


@dataclass(frozen=True)
class Likelihood:
    """A family of your own, for `Model(family=...)`.

    Its mode is found by L-BFGS, and it takes the "laplace", "nuts" and bootstrap posteriors.

    Attributes:
        distribution: A function `(eta, *extra)` that returns a NumPyro distribution of the column's
            own values. `eta` is each row's linear predictor.
        extra: The number of further parameters, which lie on the real line.

    Notes:
        The cache knows a likelihood by the operations and constants that JAX traces in it, so an
        edit to it, or to a value that it reads, gives a new program. After such an edit, `extend`
        and `transform` of an earlier float64 run use the program that they had, or refuse. One that
        calls back to Python is compiled for each run, and can't use a checkpoint.

    Examples:
        >>> import jax.numpy as jnp, numpyro.distributions as dist
        >>> bi.Likelihood(lambda eta, log_sd: dist.Laplace(eta, jnp.exp(log_sd)), extra=1).extra
        1
    """

    distribution: Callable[..., Any]
    _: KW_ONLY
    extra: int = 0

    @property
    def name(self) -> str:
        return getattr(self.distribution, "__name__", "likelihood")

    def __hash__(self) -> int:
        return hash((self.name, self.extra))  # a callable object may have none

    @cached_property
    def _first_traces(self) -> dict[np.dtype, str]:
        """By precision. Each run has its own copy of the likelihood, and so its own traces."""
        return {}


def _trace(likelihood: Likelihood) -> str | None:
    """A fingerprint of the density, its gradient, the sampler and the mean.

    Only in the caller's precision, as JAX remembers the one in which it first met a NumPy array.
    """

    def log_density(eta: Array, aux: Array, y: Array) -> Array:
        return likelihood.distribution(eta, *aux).log_prob(y).sum()

    def uses(eta: Array, aux: Array, y: Array) -> list:
        distribution = likelihood.distribution(eta, *aux)
        results = [jax.value_and_grad(log_density, (0, 1))(eta, aux, y)]
        with suppress(NotImplementedError):
            results.append(distribution.sample(jax.random.key(0, impl="threefry2x32")))
        with suppress(NotImplementedError):
            results.append(distribution.mean)
        return results

    try:
        return traced_fingerprint(uses, np.zeros(2), np.zeros(likelihood.extra), np.zeros(2))
    except Exception:  # the run may have no use for what failed, and reports its own failures
        return None


@dataclass(frozen=True)
class UserFamily(AutomaticFamily):
    likelihood: Likelihood = Likelihood(print)

    domain = RAW

    aux_name = "extra"

    def fingerprint(self, lasting: bool) -> str | None:
        """Of the likelihood as its run first traced it. One that can't be traced equals no other.

        A lasting one is asked for before compiling, so no edited code is kept under an old trace.
        """
        traces, precision = self.likelihood._first_traces, jax.dtypes.canonicalize_dtype(float)
        if precision not in traces:
            traces.setdefault(precision, _trace(self.likelihood) or f"{_UNKNOWN} {uuid4()}")
        first = traces[precision]
        if not lasting:
            return first
        if first.startswith(_UNKNOWN):
            return None
        if _trace(self.likelihood) != first:
            raise InputError(
                f"The likelihood {self.likelihood.name!r} is not what it was when the run began. "
                "Undo the change to it or to what it reads, or impute again. On a cluster, give "
                "the workers the client's version of it, of JAX and of NumPyro."
            )
        return first

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, self.likelihood.extra

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return self.likelihood.distribution(eta[0], *aux).log_prob(y)

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        # Some of JAX's samplers work only with its default generator.
        plain = jax.random.wrap_key_data(
            jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32"
        )
        return self.likelihood.distribution(eta[0], *aux).sample(plain).astype(float)

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return jnp.broadcast_to(self.likelihood.distribution(eta[0], *aux).mean, eta[0].shape)
