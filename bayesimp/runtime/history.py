"""The records of a run so far, without their padding."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from bayesimp.numerics.regression import Parameters
from bayesimp.plan.groups import Part
from bayesimp.runtime.job import ParameterDraws, status_events
from bayesimp.structure.log import ANALYSIS, Event
from bayesimp.sweep.arrays import Record


@dataclass(eq=False)
class History:
    """Of one part. Each list has an entry for each call, with axes chain and sweep."""

    part: Part
    traces: dict[int, list[np.ndarray]] = field(default_factory=dict)  # by source
    status: list[np.ndarray] = field(default_factory=list)
    draws: list[list[tuple[np.ndarray, np.ndarray]]] = field(default_factory=list)  # for each step
    last: Parameters | None = None  # (chains, steps, ...) the latest draws, whole
    analysis: list[tuple[np.ndarray, ...]] = field(default_factory=list)  # as in `Record`

    def add(self, batches: Iterable[Record]) -> None:
        """Each batch of chains loses its padding as it comes, which can be most of its size."""
        parts = [self._unpadded(record) for record in batches]
        record, draws = jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
        self.last = record.draw
        self.status.append(record.status)
        self.draws.append(draws)
        if record.analysis is not None:
            self.analysis.append(tuple(np.array(part[:, :, 0]) for part in record.analysis))
        for index, step in enumerate(self.part.plan.compiled_steps):
            if not (step.is_hurdle or step.block):
                sigma = draws[index][1][:, :, 0] if step.choice.continuous else 0.0
                self.add_trace(
                    step.source, record.mean[:, :, index], record.spread[:, :, index], sigma
                )

    def _unpadded(self, record: Record) -> tuple[Record, list[tuple[np.ndarray, np.ndarray]]]:
        """The record with only its last sweep's draws; and each step's own draws in all sweeps."""
        draws = []
        for index, step in enumerate(self.part.plan.compiled_steps):
            linear, aux = step.fitter.family.shape(len(step.support))
            coef = record.draw.coef[:, :, index, :linear][..., np.flatnonzero(step.active)]
            draws.append(
                (np.asarray(coef, np.float32), np.array(record.draw.aux[:, :, index, :aux]))
            )
        return record._replace(draw=jax.tree.map(lambda a: np.array(a[:, -1]), record.draw)), draws

    def add_trace(
        self, source: int, mean: np.ndarray, spread: np.ndarray, sigma: Any = 0.0
    ) -> None:
        self.traces.setdefault(source, []).append(
            np.stack([mean, spread, sigma + 0 * spread], axis=-1).astype(float)
        )

    def parameters(self) -> Iterator[ParameterDraws]:
        plan, group = self.part.plan, f"[{self.part.name}]" if self.part.name else ""
        for step, calls in zip(plan.compiled_steps, zip(*self.draws, strict=True), strict=False):
            if step.block:
                continue
            coef, aux = (np.concatenate(part, axis=1) for part in zip(*calls, strict=True))
            terms = tuple(
                plan.layout.regressors[regressor].name for regressor in np.flatnonzero(step.active)
            )
            name = f"{plan.columns[step.source].label}{group}{'.gate' * step.is_hurdle}"
            yield ParameterDraws(name, terms, coef, step.fitter.family.aux_name, aux)

    def analysis_draws(self) -> Iterator[ParameterDraws]:
        if (analysis := self.part.plan.analysis) is not None and self.analysis:
            coef, aux, _ = (
                np.concatenate(part, axis=1) for part in zip(*self.analysis, strict=True)
            )
            family, first = analysis.model.fitter.family, int(analysis.model.survival)
            linear, others = family.shape(analysis.levels)
            coef = analysis.in_own_units(coef[:, :, :linear])[..., first:]
            name = "analysis" + f"[{self.part.name}]" * bool(self.part.name)
            yield ParameterDraws(
                name,
                analysis.names[first:],
                coef,
                family.aux_name,
                aux[..., :others] * analysis.unit[1],
            )

    def events(self) -> Iterator[Event]:
        plan = self.part.plan
        if self.analysis:
            yield from status_events(
                ANALYSIS, np.concatenate([call[2] for call in self.analysis], axis=1)
            )
        for index, step in enumerate(plan.compiled_steps):
            status = np.concatenate([call[:, :, index] for call in self.status], axis=1)
            yield from status_events(plan.columns[step.source].label, status)


def joined_traces(histories: Sequence[History]) -> dict[int, np.ndarray]:
    """By position, the mean and spread of a column's imputed cells in all the parts together.

    A continuous model's σ comes third. It shows when chains disagree on how strong a relation is,
    which means and spreads can't.
    """
    found: dict[int, list[tuple[int, np.ndarray]]] = {}
    for history in histories:
        plan = history.part.plan
        for source, calls in history.traces.items():
            entry = len(plan.holes[source]), np.concatenate(calls, axis=1)
            found.setdefault(plan.positions[source], []).append(entry)
    joined = {}
    for position, entries in sorted(found.items()):
        counts, traces = zip(*entries, strict=True)
        means, spreads, sigmas = np.moveaxis(np.array(traces), -1, 0)
        mean = np.average(means, axis=0, weights=counts)
        spread = np.sqrt(np.average(spreads**2 + (means - mean) ** 2, axis=0, weights=counts))
        joined[position] = (
            traces[0]
            if len(traces) == 1
            else np.stack([mean, spread, np.average(sigmas, axis=0, weights=counts)], axis=-1)
        )
    return joined
