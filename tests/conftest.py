import gc
import os
import shutil
from pathlib import Path

import pytest

# The suite's time goes into compiling, which this halves. Subprocesses inherit it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # it would stand in for the cache under test
gc.set_threshold(200_000)  # full collections among so many traced programs are slow


@pytest.fixture(autouse=True, scope="session")
def cache_away_from_the_user_s(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["BAYESIMP_CACHE_DIR"] = str(shared / "cache")


@pytest.fixture
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
