"""What is compiled, how often, and what importing the library leaves alone."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import bayesimp as bi
from tests.tables import normal_table, questionnaire


@pytest.fixture
def compilations():
    """A list that grows whenever XLA compiles anything at all."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(1.0)
    assert seen, "JAX no longer reports compilation under this name"
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def shuffled_questionnaire(seed):
    """Not a new sample, which could change a column's family and so the program."""
    return questionnaire().sample(frac=1, random_state=seed)


@pytest.mark.parametrize("make", [normal_table, shuffled_questionnaire])
def test_another_table_of_the_same_size_and_types_compiles_nothing(compilations, make):
    bi.impute(make(0), m=2, sweeps=2, seed=0)
    compilations.clear()
    for seed, m, sweeps in [(1, 2, 2), (2, 7, 1), (3, 1, 12)]:
        bi.impute(make(seed), m=m, sweeps=sweeps, seed=seed).long()
    assert compilations == []


def test_the_program_does_not_grow_with_the_number_of_columns(monkeypatch):
    class Lowered(Exception):
        pass

    compile_ = jax.stages.Lowered.compile

    def stop(lowered, *options):
        if "cholesky" in (text := lowered.as_text()) or "potrf" in text:
            raise Lowered(text.count("\n"))
        return compile_(lowered, *options)

    def lines(columns):
        with pytest.raises(Lowered) as caught:
            bi.impute(normal_table(rows=14_000, columns=columns), m=1, models=bi.Model("gaussian"))
        return caught.value.args[0]

    monkeypatch.setattr(jax.stages.Lowered, "compile", stop)
    assert 100 < lines(80) <= 1.02 * lines(20)


def test_a_run_leaves_the_precision_of_jax_alone():
    before = dict(jax.config.values)
    bi.impute(normal_table(), m=2, sweeps=2)
    assert jax.config.values == before
    assert jax.numpy.ones(1).dtype == "float32"


IMPORT_EVERYTHING = """
import os, sys
import bayesimp
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values), dict(os.environ)
from bayesimp import *
assert {name: jax.config.values[name] for name in before[0]} == before[0]
assert dict(os.environ) == before[1]
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
"""


def test_importing_changes_no_process_wide_setting():
    command, root = [sys.executable, "-c", IMPORT_EVERYTHING], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_cache_serves_a_machine_with_two_devices(tmp_path):
    code = """
import numpy as np, jax
from bayesimp.compilation import cache
build = lambda: print("built") or jax.jit(lambda x: 2 * x).lower(1.0).compile()
program = cache.kept("doubling", build)
print(program(2.0))"""
    variables = os.environ | {
        "JAX_NUM_CPU_DEVICES": "2",
        "BAYESIMP_CACHE_DIR": str(tmp_path / "own"),
    }
    command = [sys.executable, "-c", code]
    printed = [subprocess.check_output(command, env=variables, text=True).split() for _ in range(2)]
    assert printed == [["built", "4.0"], ["4.0"]]
