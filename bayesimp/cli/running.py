"""The flags that say where and how chains run."""

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from bayesimp.errors import InputError, warn

_CONNECTING = 15  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--precision", choices=["float64", "float32"], help="default: float64")
    add("--checkpoint", metavar="FILE", help="lets a killed run go on when it is repeated")
    add("--scheduler", metavar="ADDRESS", help="run the chains on this Dask cluster")
    add("--no-cache", action="store_true", help="keep no compiled programs on disk")


def cached(wanted: bool = True) -> AbstractContextManager:
    from bayesimp.compilation import cache

    if not wanted or cache.switched_off():
        return cache.disabled()
    try:
        cache.private_folder()
    except InputError as error:
        warn(f"{error} Going on without a cache; BAYESIMP_CACHE_DIR names its folder.")
    return nullcontext()


@contextmanager
def settings(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords for `impute`, which hold while the block lasts."""
    given = {name: getattr(arguments, name) for name in ("precision", "checkpoint")}
    with ExitStack() as stack:
        stack.enter_context(cached(not arguments.no_cache))
        if arguments.scheduler is not None:
            given["client"] = stack.enter_context(_connect(arguments.scheduler))
        yield {name: value for name, value in given.items() if value is not None}


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't reach a Dask scheduler at {address!r}: {error}. Check --scheduler."
        ) from None
