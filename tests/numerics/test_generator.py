"""The generator gives SplitMix64's numbers, and derived keys give unrelated ones."""

import jax
import numpy as np
from scipy import stats

from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.variates import standard_normal, uniform


def key_of(seed):
    return jax.random.wrap_key_data(np.array([seed, 0], np.uint32), impl=GENERATOR)


def test_it_gives_the_published_sequence():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    with jax.enable_x64(True):
        assert jax.random.bits(key_of(1234567), (3,), np.uint64).tolist() == published
    assert jax.random.bits(key_of(1234567), (3,), np.uint32).tolist() == [
        number >> 32 for number in published
    ]


def test_neighbouring_keys_give_unrelated_numbers():
    key, count = key_of(0), 300

    def streams():
        folded = jax.vmap(lambda i: jax.random.fold_in(key, i))(np.arange(count))
        keys = jax.numpy.concatenate([key[None], folded, jax.random.split(key, count)])
        return jax.vmap(lambda one: uniform(one, (2000,)))(keys)

    with jax.enable_x64(True):
        u = np.asarray(jax.jit(streams)())
    assert len(np.unique(u)) == u.size
    correlations = np.corrcoef(u)[np.triu_indices(len(u), 1)] * np.sqrt(2000)
    assert stats.kstest(correlations, "norm").pvalue > 1e-4
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-4


def test_normal_variates_are_normal_into_the_tails():
    with jax.enable_x64(True):
        z = np.asarray(jax.jit(lambda: standard_normal(key_of(1), (10**6,)))())
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert (
        stats.binomtest(int((np.abs(z) > 3.5).sum()), len(z), 2 * stats.norm.sf(3.5)).pvalue > 1e-4
    )
