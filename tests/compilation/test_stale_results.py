"""No compiled program and no checkpoint outlives an edit to what it was made from."""

import pickle
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.compilation import cache, compiling
from bayesimp.compilation.fingerprint import fingerprint
from bayesimp.families.likelihood import UserFamily
from bayesimp.methods import srmi
from bayesimp.runtime import chains
from bayesimp.runtime.batches import Packed
from tests.tables import imputed, normal_table

SD = 1.0


def from_a_global(eta):
    return dist.Normal(eta, SD)


def with_a_global(sd):
    globals()["SD"] = sd
    return from_a_global


def with_a_class(sd):
    class Noise(dist.Normal):
        def __init__(self, eta):
            super().__init__(eta, sd)

    return Noise


def with_a_default(sd):
    return lambda eta, scale=sd: dist.Normal(eta, scale)


def with_an_array(sd):
    scales = np.ones(5000)
    scales[2500] = sd  # where no printed form shows it
    scale = jax.jit(lambda eta: jnp.max(scales + 0 * eta[0]))
    return lambda eta: dist.Normal(eta, scale(eta))


def with_a_sampler(sd):
    class Noise(dist.Normal):
        def sample(self, key, sample_shape=()):
            return self.loc + sd * jax.random.normal(key, self.loc.shape)

    return Noise


def with_a_derivative(sd):
    link = jax.custom_jvp(lambda eta: eta)
    link.defjvps(lambda tangent, *_: sd * tangent)
    return lambda eta: dist.Normal(link(eta))


def with_a_callback(sd):
    class Noise(dist.Normal):
        def sample(self, key, sample_shape=()):
            noise = super().sample(key)
            return jax.pure_callback(lambda z: sd * z, noise, noise, vmap_method="expand_dims")

    return Noise


@dataclass
class Unhashable:
    sd: float

    def __call__(self, eta):
        return dist.Normal(eta, self.sd)


EDITS = [
    with_a_global,
    with_a_class,
    with_a_default,
    with_an_array,
    with_a_sampler,
    with_a_derivative,
    Unhashable,
    lambda sd: partial(dist.Normal, scale=sd),
    lambda sd: lambda eta: dist.Normal(eta, sd if eta.dtype == np.float32 else 1.0),
]


def family(distribution):
    return UserFamily(0, bi.Likelihood(distribution))


def keys(family):
    """In memory, and on disk."""
    return fingerprint(family, lasting=False), fingerprint(family)


@pytest.mark.parametrize("make", EDITS)
def test_a_likelihood_is_known_by_what_it_computes(make):
    first, again, edited = (keys(family(make(sd))) for sd in (1.0, 1.0, 1.0 + 1e-6))
    assert first == again and None not in first
    assert first[0] != edited[0] and first[1] != edited[1]


def test_tracing_a_likelihood_leaves_its_arrays_fit_for_the_run():
    made = family(with_an_array(4 / 3))
    with jax.enable_x64():
        assert None not in keys(made)
        assert jax.jit(lambda eta: made.likelihood.distribution(eta).scale)(np.zeros(3)) == 4 / 3


def test_a_likelihood_has_the_same_fingerprint_in_another_process():
    code = f"from {__name__} import *; print(keys(family(with_an_array(2.0)))[1])"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert printed.decode().strip() == keys(family(with_an_array(2.0)))[1]


def test_a_likelihood_that_calls_back_to_python_is_never_taken_for_another(tmp_path):
    distribution = with_a_callback(1.0)
    first, second = family(distribution), family(distribution)
    assert keys(first) == keys(first) != keys(second) and keys(first)[1] is None
    with pytest.raises(bi.InputError, match="no callback to Python"):
        bi.impute(TABLE, models={"y": bi.Likelihood(distribution)}, checkpoint=tmp_path / "file")


def test_a_worker_whose_copy_of_a_likelihood_differs_refuses_it():
    sent = pickle.dumps(Packed(family(with_a_global(1.0)), None, 1, double=False))
    with_a_global(10.0)
    with pytest.raises(bi.InputError, match="not what it was when the run began"):
        fingerprint(pickle.loads(sent).program)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((1, 12), (11, 2)),
        ((None, 1), (1, None)),
        ({"a": 1}, {"b": 1}),
        (((1,), 2), ((1, 2),)),
        (np.zeros((2, 3)), np.zeros((3, 2))),
        (np.zeros(2), np.zeros(2, np.int64)),
        (jnp.zeros(5000), jnp.zeros(5000).at[2500].set(1)),
    ],
)
def test_different_things_have_different_fingerprints(first, second):
    assert fingerprint(first) == fingerprint(pickle.loads(pickle.dumps(first)))
    assert fingerprint(first) != fingerprint(second)


X = np.random.default_rng(0).normal(size=(2, 250))
TABLE = pd.DataFrame({"x": X[0], "y": np.r_[X.sum(axis=0)[:200], [np.nan] * 50]})


def run_with(likelihood, **options):
    return bi.impute(TABLE, models={"y": likelihood}, m=20, sweeps=1, seed=1, **options)


def noise(run):
    return (imputed(run, TABLE, "y") - X[0, 200:]).std()


@pytest.mark.slow
def test_an_edited_likelihood_is_compiled_again_and_an_unchanged_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_settings", {})
    bi.enable_cache(tmp_path)

    class Noise(dist.Normal):
        sd = 1.0

        def __init__(self, eta):
            super().__init__(eta, self.sd)

    likelihood = bi.Likelihood(Noise)
    first = run_with(likelihood)
    assert noise(first) == pytest.approx(1, rel=0.1)
    Noise.sd = 10.0
    assert noise(run_with(likelihood)) == pytest.approx(10, rel=0.1)
    assert noise(first.extend(m=25)) == pytest.approx(1, rel=0.1)
    with pytest.raises(bi.InputError, match="not what it was when the run began"):
        first.transform(TABLE.tail())
    # As a new process would, which has only the disk.
    monkeypatch.setattr(compiling, "_compiled", compiling._compiled.__wrapped__)
    monkeypatch.setattr(compiling, "_compile", None)
    for Noise.sd in (1.0, 10.0):
        assert noise(run_with(likelihood)) == pytest.approx(Noise.sd, rel=0.1)


@pytest.fixture
def interrupted(monkeypatch):
    """Runs stop at their first batch, when the checkpoint has been written or accepted."""

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(chains, "run_batch", interrupt)
    return partial(pytest.raises, KeyboardInterrupt)


@pytest.mark.parametrize("make", [with_a_global, with_a_class])
def test_a_checkpoint_refuses_an_edited_likelihood(make, tmp_path, interrupted):
    for _ in range(2):
        with interrupted():
            run_with(bi.Likelihood(make(1.0)), checkpoint=tmp_path / "file")
    with pytest.raises(bi.InputError, match="likelihood that has since changed"):
        run_with(bi.Likelihood(make(10.0)), checkpoint=tmp_path / "file")


def test_a_checkpoint_refuses_another_start(tmp_path, interrupted, monkeypatch):
    run = partial(bi.impute, normal_table(), seed=1, checkpoint=tmp_path / "file")
    for _ in range(2):
        with interrupted():
            run()
    usual = srmi.SRMI.first_cells
    monkeypatch.setattr(srmi.SRMI, "first_cells", lambda *given: usual(*given) + 1)
    with pytest.raises(bi.InputError, match="other data, options"):
        run()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        [{"models": {"y1": bi.Model("gaussian", f"x * y2 + I(x**{power})")}} for power in (2, 3)],
        [{"models": {"y1": bi.Model("gaussian", bounds=(None, f"x + {k}"))}} for k in (8, 9)],
        [{"panel": bi.Panel("unit", "wave", lags=lags)} for lags in (1, 2)],
        [{"by": "wave", "precision": precision} for precision in ("float32", "float64")],
    ],
)
def test_a_checkpoint_tells_runs_of_every_kind_apart(first, second, tmp_path, interrupted):
    table = normal_table().assign(unit=np.arange(200) // 5, wave=np.arange(200) % 5)
    run = partial(bi.impute, table, m=2, seed=1, checkpoint=tmp_path / "file")
    for _ in range(2):
        with interrupted():
            run(**first)
    with pytest.raises(bi.InputError, match="other data, options"):
        run(**second)
