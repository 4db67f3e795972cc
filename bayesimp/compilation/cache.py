"""Compiled programs kept on disk between processes.

JAX's own cache is looked up only after tracing, which is half the cost of a small run. This one is
looked up before. Its files are machine code, so the folder must be the user's alone.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.fingerprint import source_fingerprint
from bayesimp.errors import InputError, require_whole

_SUFFIX = ".bayesimp-program"
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_settings: dict[str, Any] = {}


def enable_cache(folder: str | os.PathLike[str] | None = None, megabytes: int = 500) -> Path:
    """Keep compiled programs on disk for the rest of this process, and return where.

    The folder defaults to `BAYESIMP_CACHE_DIR`, or else the user's cache folder. The programs used
    longest ago are deleted beyond `megabytes`. If JAX's own cache is set, it is used instead.
    """
    from platformdirs import user_cache_path

    limit = require_whole("megabytes", megabytes, 1) * 2**20
    if theirs := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return Path(theirs)
    path = Path(folder or os.environ.get("BAYESIMP_CACHE_DIR") or user_cache_path("bayesimp"))
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = path.stat()
    except OSError as error:
        raise InputError(
            f"Can't use {path} as a cache: {error.strerror}. Name another folder."
        ) from None
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022):
        raise InputError(
            f"Others can write to {path}, and could make a cache there run their code. "
            "Name a folder of your own, or close this one with chmod 700."
        )
    _settings.update(folder=path.resolve(), limit=limit)
    return path


def disable_cache() -> None:
    _settings.clear()


@cache
def _environment() -> str:
    """All that a program depends on, apart from its own description."""
    from importlib.metadata import version

    processor = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    devices = [device.device_kind for device in jax.local_devices()]
    code = source_fingerprint(), platform.python_version(), *map(version, _TRACED_LIBRARIES)
    return repr((code, platform.machine(), processor, devices, os.environ.get("XLA_FLAGS")))


def kept(description: str | None, build: Callable[[], Any]) -> Any:
    """The stored program of this description, or else a new one. None is never stored."""
    # A program that JAX has loaded from its own cache can't be stored again whole.
    theirs = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if not _settings or theirs or description is None:
        return build()
    from jax.experimental import serialize_executable

    name = hashlib.sha256((_environment() + description).encode()).hexdigest()
    path = _settings["folder"] / f"{name}{_SUFFIX}"
    # Whatever is wrong with a file, compiling again puts it right.
    with suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            _prepare_lapack()
            program = serialize_executable.deserialize_and_load(*pickle.loads(content[32:]))
            path.touch()
            return program
    program = build()
    with suppress(OSError, ValueError, NotImplementedError):
        _write(path, pickle.dumps(serialize_executable.serialize(program)))
    return program


@cache
def _prepare_lapack() -> None:
    """JAX connects to LAPACK only when it lowers a call to it, which a loaded program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _write(path: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
        file.write(hashlib.sha256(content).digest() + content)
    os.replace(file.name, path)
    found = [(entry.stat(), entry) for entry in path.parent.glob(f"*{_SUFFIX}")]
    budget = _settings["limit"]
    for status, entry in sorted(found, key=lambda pair: -pair[0].st_mtime):
        budget -= status.st_size
        if budget < 0:
            entry.unlink()
