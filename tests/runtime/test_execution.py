"""Devices, clusters, precision, checkpoints and the cache change no result."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.compilation import cache, compiling
from bayesimp.compilation.fingerprint import fingerprint
from bayesimp.runtime import batches, chains
from bayesimp.runtime.progress import Progress
from tests.tables import imputed, normal_table

OPTIONS = {"m": 12, "sweeps": 12, "seed": 1, "models": {"y1": "gaussian", "y2": "gaussian"}}
SCRIPT = f"""
import sys, numpy as np, bayesimp as bi
from tests.tables import normal_table
SET_UP
np.save(sys.argv[1], bi.impute(normal_table(), **{OPTIONS}).long().to_numpy())
"""


@pytest.fixture(scope="module")
def expected():
    return bi.impute(normal_table(), **OPTIONS).long().to_numpy()


def in_a_new_process(tmp_path, set_up, **environment):
    command = [sys.executable, "-c", SCRIPT.replace("SET_UP", set_up), tmp_path / "out.npy"]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return np.load(tmp_path / "out.npy")


def test_chains_sharded_over_three_devices_give_the_same_tables(tmp_path, expected):
    set_up = "import jax; assert jax.local_device_count() == 3"
    assert_allclose(
        in_a_new_process(tmp_path, set_up, JAX_NUM_CPU_DEVICES="3"), expected, atol=1e-9
    )


@pytest.mark.parametrize("vectorised", [True, False])
def test_the_fused_sweep_with_pauses_gives_the_same_tables(monkeypatch, expected, vectorised):
    monkeypatch.setattr(batches, "_has_one_cpu_device", lambda: False)
    monkeypatch.setattr(batches, "_TINY", 2**30 * vectorised)
    monkeypatch.setattr(batches, "_PAUSE_AFTER", 0)
    assert_allclose(bi.impute(normal_table(), **OPTIONS).long(), expected, atol=1e-9)


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables_although_a_worker_is_killed(expected):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        processes, killed, shared = client.run(os.getpid), [], []
        scatter = client.scatter
        client.scatter = lambda *given, **options: shared.append(1) or scatter(*given, **options)

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                busy = [address for address, tasks in client.processing().items() if tasks]
                killed.extend(os.kill(processes[address], signal.SIGKILL) for address in busy[:1])
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        found = bi.impute(normal_table(), client=client, **OPTIONS)
        killer.join()
    assert killed and len(shared) <= 2  # again only if that worker had the last copy
    assert_allclose(found.long(), expected, atol=1e-9)


def test_an_interrupted_run_resumes_from_its_checkpoint(tmp_path, monkeypatch, expected):
    path, calls = tmp_path / "run.checkpoint", []

    def counted(*arguments, allowed):
        calls.append(1)
        if arguments[3] >= allowed:
            raise KeyboardInterrupt
        return batches.run_batch(*arguments)

    monkeypatch.setattr(chains, "run_batch", lambda *given: counted(*given, allowed=10))
    with pytest.raises(KeyboardInterrupt):
        bi.impute(normal_table(), checkpoint=path, **OPTIONS)
    monkeypatch.setattr(chains, "run_batch", lambda *given: counted(*given, allowed=99))
    time.sleep(0.2)
    calls.clear()
    resumed = bi.impute(normal_table(), checkpoint=path, **OPTIONS | {"seed": None})
    assert len(calls) == 3  # the last two sweeps of each batch
    assert resumed.seed == 1 and np.array_equal(resumed.long(), expected)
    with pytest.raises(bi.InputError, match="other data, options, seed or version"):
        bi.impute(normal_table(1), checkpoint=path, **OPTIONS)


def test_a_foreign_file_is_never_used_as_a_checkpoint(tmp_path):
    (path := tmp_path / "notes.txt").write_text("precious " * 100)
    with pytest.raises(bi.InputError, match="Name a new file"):
        bi.impute(normal_table(), checkpoint=path, **OPTIONS)
    assert path.read_text() == "precious " * 100


def test_a_later_process_compiles_nothing_from_the_cache(tmp_path, expected):
    folder = tmp_path / "cache"
    enable = f"bi.enable_cache({str(folder)!r})"
    in_a_new_process(tmp_path, enable)
    forbid = "; import bayesimp.compilation.compiling as c; c._compile = None"
    assert np.array_equal(in_a_new_process(tmp_path, enable + forbid), expected)
    assert folder.stat().st_mode & 0o077 == 0


def test_optimised_code_gives_the_same_imputations(tmp_path, expected, monkeypatch):
    """The other tests turn XLA's optimiser off."""
    monkeypatch.setenv("XLA_FLAGS", "")
    found = in_a_new_process(tmp_path, "")
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_the_cache_is_bounded_private_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_settings", {})
    bi.enable_cache(tmp_path, megabytes=1)
    for name in ("old.bayesimp-program", "not ours"):
        (tmp_path / name).write_bytes(bytes(2**20))
    os.utime(tmp_path / "old.bayesimp-program", (0, 0))

    def build():
        return jax.jit(lambda x: x + 1).lower(np.float32(0)).compile()

    cache.kept("add one", build)
    (kept,) = tmp_path.glob("*.bayesimp-program")
    kept.write_bytes(kept.read_bytes()[:100])
    assert cache.kept("add one", build)(np.float32(1)) == 2
    assert (tmp_path / "not ours").exists() and kept.stem != "old"
    assert jax.config.jax_compilation_cache_dir is None
    tmp_path.chmod(0o777)
    with pytest.raises(bi.InputError, match="Others can write"):
        bi.enable_cache(tmp_path)


@pytest.mark.parametrize("case", ["default", "variable", "switch", "unsafe"])
def test_the_cache_is_on_unless_it_is_turned_off_or_unsafe(case, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_settings", {})
    monkeypatch.setenv("BAYESIMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("BAYESIMP_CACHE", "off" if case == "variable" else "")
    tmp_path.chmod(0o777 if case == "unsafe" else 0o700)
    if case == "switch":
        bi.disable_cache()
    program = cache.kept("add one", lambda: jax.jit(lambda x: x + 1).lower(np.float32(0)).compile())
    assert program(np.float32(1)) == 2 and len(list(tmp_path.iterdir())) == (case == "default")


@pytest.mark.parametrize("wanted", [True, False])
def test_a_long_compilation_is_announced_once(wanted, monkeypatch, capsys):
    def make():
        return lambda x: time.sleep(0.2) or x + 1

    monkeypatch.setattr(compiling, "_LONG_WAIT", 0.0)
    with closing(Progress(wanted)), cache.disabled():
        for size in (1, 2):
            compiling.compiled(make, (), np.zeros(size))
    assert capsys.readouterr().err.count("Compiling") == wanted


def test_programs_are_released_before_the_memory_mappings_run_out():
    script = """import weakref, numpy as np, bayesimp.compilation.compiling as c
make = lambda: lambda x: x + 1
first = weakref.ref(c.compiled(make, (), np.zeros(1)))
c.compiled(make, (), np.zeros(2))
assert first() is not None
c._short_of_mappings = lambda: True
c.compiled(make, (), np.zeros(3))
assert first() is None
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def mixed_table():
    data = normal_table(columns=6)
    data["y2"], data["y3"] = (
        (data["y2"] > 0).where(data["y2"].notna()) * 1.0,
        np.floor(np.exp(data["y3"] / 2)),
    )
    return data.assign(
        y2=data["y2"].astype(float), y4=data["y4"].clip(0.1), y5=pd.cut(data["y5"], 4)
    )


MIXED = {
    "y1": bi.Model("gaussian", draw="pmm"),
    "y2": "logistic",
    "y3": "negative_binomial",
    "y4": "two_part",
    "y5": "ordinal",
}


@pytest.mark.slow
def test_float32_has_the_same_distribution_and_gives_observed_values_exactly():
    data = mixed_table()
    single, double = (
        bi.impute(data, m=200, sweeps=4, seed=1, models=MIXED, precision=p)
        for p in ("float32", "float64")
    )
    assert single.events.equals(double.events)
    for column in ("y1", "y2", "y3", "y4"):
        means = np.array([imputed(imp, data, column).mean(axis=1) for imp in (single, double)])
        assert abs(np.diff(means.mean(axis=1))) < 4 * means.std() * np.sqrt(2 / 200)
        assert means[0].std() == pytest.approx(means[1].std(), rel=0.25)
    assert np.isin(imputed(single, data, "y1"), data["y1"]).all()
    amounts = imputed(single, data, "y4")
    assert set(amounts[np.abs(amounts - 0.1) < 1e-7]) == {0.1}  # the spike
    with pytest.raises(bi.InputError, match="too few digits for 'x'"):
        bi.impute(data.assign(x=data["x"] + 1e9), precision="float32")


class Lowered(Exception):
    """Ends a run once its main program has been exported."""


_EVERYTHING = {
    "y1": bi.Model("student_t", draw="midastouch", bounds=(None, "x + 9")),
    "y2": bi.Model("logistic", "x * y1", posterior="nuts"),
    "y3": bi.Model("poisson", estimator="huber"),
    "y4": bi.Model("two_part", estimator="gam", posterior="robust_bootstrap", draw="g_and_h"),
    "y5": bi.Model("softmax", estimator="trimmed"),
}
PROGRAMS = {
    "families in a panel": {
        "models": MIXED,
        "panel": bi.Panel("unit", "wave", 1, 1),
        "precision": "float32",
    },
    "the other axes": {"models": _EVERYTHING},
    "robust": {"robust": True, "ignore": ["y2", "y3", "y4", "y5"]},
    "fixed point": {
        "method": bi.IRMI(estimator="lts", stepwise=True),
        "ignore": ["y3", "y4", "y5"],
    },
    "emb": {"method": "emb", "ignore": ["y5"]},
    "da": {"method": "da", "ignore": ["y5"]},
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_program_lowers_for_cuda_with_full_products_and_no_callback(name, monkeypatch):
    real, products = compiling._compiled, []

    def export(make, settings, structure, shapes, effort):
        with monkeypatch.context() as patch, jax.default_matmul_precision("tensorfloat32"):
            patch.setattr(jax, "default_backend", lambda: "gpu")
            arguments = jax.tree.unflatten(structure, shapes)
            text = compiling._lower(make(*settings), arguments, ("cuda",)).as_text()
        assert fingerprint(settings) is not None  # or it would be neither cached nor checkpointed
        assert "callback" not in text and "lapack" not in text
        products.extend(re.findall(r"stablehlo\.(?:dot|convolution).*", text))
        if make is batches.begin_program or make.__module__.endswith("standalone"):
            return real(make, settings, structure, shapes, effort)
        raise Lowered

    monkeypatch.setattr(compiling, "_compiled", export)
    monkeypatch.setattr(batches, "_has_one_cpu_device", lambda: False)
    monkeypatch.setattr(batches, "_TINY", 2**30)
    data = mixed_table().assign(unit=np.arange(200) // 5, wave=np.arange(200) % 5)
    with pytest.raises(Lowered):
        bi.impute(data, m=1, **PROGRAMS[name])
    assert products and all("[HIGHEST, HIGHEST]" in product for product in products)
