"""Traces and parameter draws through ArviZ, whose interface changed at version 1."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.runtime.job import ParameterDraws
from bayesimp.runtime.stopping import after_warm_up, r_hat
from bayesimp.structure.log import ANALYSIS

STATISTICS = ("mean", "spread")
_JUDGED = (*STATISTICS, "sigma")


@contextmanager
def _arviz() -> Iterator[Any]:
    """ArviZ warns of its next version, and of more chains than draws, which is normal here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        yield arviz


def container(warm_up: dict, posterior: dict, coords: dict, dims: dict) -> Any:
    groups = {"posterior": posterior} | ({"warmup_posterior": warm_up} if warm_up else {})
    with _arviz() as arviz:
        if int(arviz.__version__.split(".")[0]) >= 1:
            return arviz.from_dict(groups, coords=coords, dims=dims, save_warmup=True)
        return arviz.from_dict(**groups, coords=coords, dims=dims, save_warmup=bool(warm_up))


def to_arviz(traces: Mapping[Hashable, np.ndarray], parameters: Sequence[ParameterDraws]) -> Any:
    traces = {label: one for label, one in traces.items() if label != ANALYSIS}
    stacked = np.stack(list(traces.values()), axis=2)
    variables = {name: stacked[..., index] for index, name in enumerate(STATISTICS)}
    coords: dict[str, Any] = {"column": [str(label) for label in traces]}
    dims = {name: ["column"] for name in STATISTICS}
    for draws in parameters:
        name = draws.name.replace("/", "_")  # a slash would name a group in ArviZ 1
        while f"{name}.coef" in variables:
            name += "_"
        single = draws.coef.shape[2] == 1
        variables[f"{name}.coef"] = draws.coef[:, :, 0] if single else draws.coef
        dims[f"{name}.coef"] = [f"{name}.level", f"{name}.term"][single:]
        coords[f"{name}.term"] = list(draws.terms)
        if draws.aux.shape[2]:
            scalar = draws.aux.shape[2] == 1
            variables[f"{name}.{draws.aux_name}"] = draws.aux[..., 0] if scalar else draws.aux
    warm = stacked.shape[1] - after_warm_up(stacked).shape[1]
    warm_up = {name: values[:, :warm] for name, values in variables.items() if warm}
    return container(warm_up, {name: v[:, warm:] for name, v in variables.items()}, coords, dims)


def diagnostics(traces: Mapping[Hashable, np.ndarray], terms: Sequence[str]) -> pd.DataFrame:
    """`terms` names the analysis's coefficients."""
    rows = [(label, name) for label in traces for name in (terms if label == ANALYSIS else _JUDGED)]
    labels = pd.Index([label for label, _ in rows], tupleize_cols=False)
    index = pd.MultiIndex.from_arrays(
        [labels, [name for _, name in rows]], names=["column", "statistic"]
    )
    frame = pd.DataFrame(np.nan, index, ["r_hat", "ess_bulk"])
    if not traces:
        return frame
    kept = after_warm_up(np.concatenate(list(traces.values()), axis=2))
    if kept.shape[1] >= 4:
        frame["r_hat"] = r_hat(kept)
        with _arviz() as arviz:
            data = container({}, {"trace": kept}, {}, {})
            frame["ess_bulk"] = np.asarray(arviz.ess(data, method="bulk")["trace"])
    # A model with no residual scale records 0.
    return frame[(index.get_level_values("statistic") != "sigma") | kept.any(axis=(0, 1))]
