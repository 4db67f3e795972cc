"""Posterior draws from each completed table, mixed into one posterior."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from bayesimp.errors import InputError

_GROUPS = ("posterior", "sample_stats")


def mix_posteriors(results: Iterable[Any], wrap: Callable[[dict], Any]) -> Any:
    """`wrap` puts (chain, draw, ...) arrays in ArviZ's container."""
    import xarray as xr

    parts = [_read(result, wrap) for result in results]
    groups = {}
    for name in _GROUPS:
        if not all(hasattr(part, name) for part in parts):
            continue
        sets = [_dataset(getattr(part, name)) for part in parts]
        for number, one in enumerate(sets, 1):
            if set(one.data_vars) != set(sets[0].data_vars) or one.sizes != sets[0].sizes:
                raise InputError(
                    f"Posteriors 1 and {number} differ in their variables, chains or draws. Run "
                    "the same analysis on every table, so that each counts equally."
                )
        try:
            joined = xr.concat(sets, "chain", data_vars="all", join="exact")
        except ValueError:
            raise InputError(
                "The posteriors label their coordinates differently. Use the same levels, in the "
                "same order, for every table."
            ) from None
        source = np.repeat(np.arange(1, len(sets) + 1), sets[0].sizes["chain"])
        groups[name] = joined.assign_coords(
            chain=np.arange(len(source)), imputation=("chain", source)
        )
    kind = type(parts[0])
    return kind.from_dict(groups) if kind.__name__ == "DataTree" else kind(**groups)


def _dataset(group: Any) -> Any:
    return group.to_dataset() if type(group).__name__ == "DataTree" else group


def _read(result: Any, wrap: Callable[[dict], Any]) -> Any:
    if hasattr(result, "posterior"):
        return result
    if hasattr(result, "get_samples"):
        result = result.get_samples(group_by_chain=True)
    if isinstance(result, Mapping):
        arrays = {name: np.asarray(draws) for name, draws in result.items()}
        leading = {draws.shape[:2] for draws in arrays.values()}
        if len(leading) == 1 and len(leading.pop()) == 2:
            return wrap(arrays)
    raise InputError(
        f"Can't read posterior draws from this {type(result).__name__}. Give an ArviZ object, a "
        "NumPyro MCMC, or a dict of arrays whose first two axes are chain and draw."
    )
