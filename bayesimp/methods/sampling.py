"""Gibbs-like sweeps over every part of the table, until the chains agree."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesimp.methods import outside
from bayesimp.methods.base import Description, Job, Result
from bayesimp.methods.chains import Chains, blank_memory
from bayesimp.methods.history import History, joined_traces
from bayesimp.plan.choice import Event
from bayesimp.plan.groups import Part
from bayesimp.plan.plan import Plan
from bayesimp.sweep.arrays import Chain
from bayesimp.sweep.packing import pack

MOST_AUTO_SWEEPS = 100

Start = Callable[[Plan, np.random.Generator], np.ndarray]


@dataclass(eq=False)
class Run:
    """The m chains of one part."""

    part: Part
    state: Chain  # with a first axis over the chains
    history: History
    sweeps: int = 0


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def begin(part: Part, stream: int, start: Start, m: int, seed: int) -> Run:
    cells = np.empty((m, sum(map(len, part.plan.holes.values()))))
    for chain in range(m):
        cells[chain] = start(part.plan, _generator(seed, chain, stream, 0))
    return Run(part, Chain(cells, None), History(part))  # type: ignore[arg-type]


class Runner:
    """Advances one run. It holds the packed table, which a finished run has no need of."""

    def __init__(self, run: Run, stream: int, seed: int) -> None:
        self.run, self._stream, self._seed = run, stream, seed
        plan, self._chains = run.part.plan, None
        self._outside = [step for step in plan.steps if step.choice.outside is not None]
        if plan.compiled_steps:
            program, table = pack(plan, run.part.like)
            if run.state.remembered is None:
                run.state = Chain(
                    run.state.cells, blank_memory(program, table, len(run.state.cells))
                )
            self._chains = Chains(program, table, run.state, seed, stream, run.sweeps)

    def advance_to(self, sweeps: int, done: Callable[[int], object]) -> None:
        run, chains = self.run, self._chains
        while run.sweeps < sweeps:
            count = (
                1 if self._outside or not chains else min(sweeps - run.sweeps, chains.most_sweeps)
            )
            if chains is not None:
                run.history.add(chains.advance(count, done))
            else:
                done(len(run.state.cells))
            run.sweeps += count
            for index, step in enumerate(self._outside):
                key = partial(_generator, self._seed)
                drawn = np.array(
                    [
                        outside.visit(
                            run.part.plan, step, cells, key(chain, self._stream, run.sweeps, index)
                        )
                        for chain, cells in enumerate(run.state.cells)
                    ]
                )
                run.history.add_trace(
                    step.source, drawn.mean(axis=1)[:, None], drawn.std(axis=1)[:, None]
                )


def _next_check(sweeps: int) -> int:
    return 10 if sweeps < 10 else 15 if sweeps < 15 else (sweeps // 10 + 1) * 10


def sample(job: Job, runs: Sequence[Run]) -> None:
    """Advance the runs together, to the job's number of sweeps or until their chains agree."""
    runners = [Runner(run, stream, job.seed) for stream, run in enumerate(runs)]
    first = sweeps = runs[0].sweeps
    last = job.sweeps or first + MOST_AUTO_SWEEPS
    while sweeps < last:
        # A fixed run pauses where an automatic one would, so that the two round alike.
        sweeps = min(_next_check(sweeps), last)
        expected = job.m * len(runs) * ((job.sweeps or sweeps) - first)
        job.progress(0, expected)
        for runner in runners:
            runner.advance_to(sweeps, lambda done, expected=expected: job.progress(done, expected))  # type: ignore[misc]
        traces = joined_traces([run.history for run in runs])
        if job.sweeps is None and job.settled(np.concatenate(list(traces.values()), axis=2)):
            break


def joined_cells(job: Job, runs: Sequence[Run]) -> dict[int, np.ndarray]:
    holes, cells = job.variables.holes, {}
    for run in runs:
        part, plan = run.part, run.part.plan
        for source, where in plan.cell_ranges.items():
            position, rows, values = (
                plan.positions[source],
                plan.holes[source],
                run.state.cells[:, where],
            )
            if part.rows is None and part.kept is None:
                cells[position] = values
                continue
            kept = slice(None) if part.kept is None else part.kept[rows]
            places = np.searchsorted(
                holes[position], (rows if part.rows is None else part.rows[rows])[kept]
            )
            cells.setdefault(position, np.empty((job.m, len(holes[position]))))[:, places] = values[
                :, kept
            ]
    return dict(sorted(cells.items()))


def descriptions(runs: Sequence[Run]) -> dict[int, Description]:
    plans = [run.part.like or run.part.plan for run in runs]
    return {position: Description.of(choice) for position, choice in plans[-1].choices.items()}


def sampled_result(job: Job, runs: Sequence[Run], events: Iterable[Event]) -> Result:
    histories = [run.history for run in runs]
    return Result(
        joined_cells(job, runs),
        descriptions(runs),
        runs[0].sweeps,
        joined_traces(histories),
        tuple(draws for history in histories for draws in history.parameters()),
        (*events, *(event for history in histories for event in history.events())),
        state=tuple(runs),
    )
