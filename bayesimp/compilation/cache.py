"""Compiled programs kept on disk between processes.

JAX's own cache is looked up only after tracing, which is half the cost of a small run. This one is
looked up before. Its files are machine code, so the folder must be the user's alone.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.fingerprint import source_fingerprint
from bayesimp.errors import InputError, require_whole

_SUFFIX, _MEGABYTES = ".bayesimp-program", 500
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_settings: dict[str, Any] = {}


def enable_cache(folder: str | os.PathLike[str] | None = None, megabytes: int = _MEGABYTES) -> Path:
    """Choose where compiled programs are kept, for the rest of this process.

    The cache is on without this call, unless `BAYESIMP_CACHE` is "off" or the default folder can't
    be used. If JAX's own cache is set, that is used instead.

    Args:
        folder: By default `BAYESIMP_CACHE_DIR`, or else the user's cache folder.
        megabytes: Beyond this size, the programs used longest ago are deleted.

    Returns:
        The folder.

    Raises:
        InputError: It can't be made, or others can write to it.
    """
    limit = require_whole("megabytes", megabytes, 1) * 2**20
    if theirs := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return Path(theirs)
    _settings.update(folder=private_folder(folder), limit=limit)
    return _settings["folder"]


def private_folder(folder: str | os.PathLike[str] | None = None) -> Path:
    from platformdirs import user_cache_path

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
    return path.resolve()


def disable_cache() -> None:
    """Keep no compiled program on disk, and read none, until `enable_cache` is called."""
    _settings.update(folder=None)


@contextmanager
def disabled() -> Iterator[None]:
    before = dict(_settings)
    disable_cache()
    try:
        yield
    finally:
        _settings.clear()
        _settings.update(before)


def switched_off() -> bool:
    return os.environ.get("BAYESIMP_CACHE", "").lower() in ("off", "0", "false", "no")


def _folder() -> Path | None:
    if "folder" in _settings or switched_off():
        return _settings.get("folder")
    with suppress(InputError):
        return private_folder()
    return None


@cache
def _environment() -> str:
    """All that a program depends on, apart from its own description."""
    from importlib.metadata import version

    processor = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    devices = [
        (one.id, one.device_kind, one.client.platform_version) for one in jax.local_devices()
    ]
    code = source_fingerprint(), platform.python_version(), *map(version, _TRACED_LIBRARIES)
    return repr((code, platform.machine(), processor, devices, os.environ.get("XLA_FLAGS")))


def kept(description: str | None, build: Callable[[], Any]) -> Any:
    """The stored program of this description, or else a new one. None is never stored."""
    # A program that JAX has loaded from its own cache can't be stored again whole.
    theirs = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if theirs or description is None or (folder := _folder()) is None:
        return build()
    from jax.experimental import serialize_executable

    name = hashlib.sha256((_environment() + description).encode()).hexdigest()
    path = folder / f"{name}{_SUFFIX}"
    # Whatever is wrong with a file, compiling again puts it right.
    with suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            _prepare_lapack()
            numbers, (code, inputs, outputs) = pickle.loads(content[32:])
            # Left to choose, JAX would load a program of one device onto all of them.
            by_number = {device.id: device for device in jax.local_devices()}
            devices = [by_number[number] for number in numbers]
            program = serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=devices
            )
            with suppress(OSError):
                path.touch()
            return program
    program = build()
    with suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        numbers = [device.id for device in program.runtime_executable().local_devices()]
        _write(path, pickle.dumps((numbers, serialize_executable.serialize(program))))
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
    budget = _settings.get("limit", _MEGABYTES * 2**20)
    for status, entry in sorted(found, key=lambda pair: -pair[0].st_mtime):
        budget -= status.st_size
        if budget < 0:
            entry.unlink()
