"""Gibbs-like sweeps over every part of the table, until the chains agree."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesimp.errors import InputError
from bayesimp.plan.groups import Part
from bayesimp.plan.one_sweep import one_sweep_is_enough
from bayesimp.plan.plan import Plan
from bayesimp.runtime import outside
from bayesimp.runtime.batches import MOST_SWEEPS, Packed, chain_bytes
from bayesimp.runtime.chains import Chains, blank_states, padded_analysis
from bayesimp.runtime.checkpoint import Checkpoint
from bayesimp.runtime.execution import Workers
from bayesimp.runtime.history import History, joined_traces
from bayesimp.runtime.job import Description, Job, Result
from bayesimp.runtime.single_precision import restore_digits
from bayesimp.runtime.stopping import settled, stuck
from bayesimp.structure.log import Event
from bayesimp.structure.variables import Variables
from bayesimp.sweep.arrays import Chain, Record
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


def chain_generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def begin(part: Part, stream: int, start: Start, m: int, seed: int) -> Run:
    cells = np.empty((m, sum(map(len, part.plan.holes.values()))))
    for chain in range(m):
        cells[chain] = start(part.plan, chain_generator(seed, chain, stream, 0))
    return Run(part, Chain(cells, None), History(part))  # type: ignore[arg-type]


class Runner:
    """Advances one run. It holds the packed table, which a finished run has no need of."""

    def __init__(self, run: Run, stream: int, job: Job, first_chain: int) -> None:
        self.run, self._stream, self._seed, self._first_chain = run, stream, job.seed, first_chain
        plan = run.part.plan
        self.outside = [step for step in plan.steps if step.choice.outside is not None]
        self.chains: Chains | None = None
        if plan.compiled_steps:
            program, table = pack(plan, run.part.like)
            if run.state.models is None:
                run.state = Chain(
                    run.state.cells, blank_states(program, table, len(run.state.cells))
                )
            analysis = padded_analysis(program, table, len(run.state.cells), run.state.analysis)
            run.state = run.state._replace(analysis=analysis)
            packed = Packed.of(program, table, len(run.state.cells), job.execution.double)
            self.chains = Chains(packed, run.state, job.seed, stream, first_chain)

    def finish(self, records: Iterable[Record] | None, count: int) -> None:
        run = self.run
        if records is not None:
            run.history.add(records)
        run.sweeps += count
        for index, step in enumerate(self.outside):
            key = (self._stream, run.sweeps, index)
            drawn = np.array(
                [
                    outside.visit(
                        run.part.plan, step, cells, chain_generator(self._seed, chain, *key)
                    )
                    for chain, cells in enumerate(run.state.cells, self._first_chain)
                ]
            )
            run.history.add_trace(
                step.source, drawn.mean(axis=1)[:, None], drawn.std(axis=1)[:, None]
            )


def _next_check(sweeps: int) -> int:
    return 10 if sweeps < 10 else 15 if sweeps < 15 else (sweeps // 10 + 1) * 10


def need_one_sweep(runs: Sequence[Run]) -> bool:
    return bool(runs) and all(one_sweep_is_enough(run.part.plan) for run in runs)


def _open_checkpoint(job: Job, runners: Sequence[Runner]) -> Checkpoint | None:
    if job.execution.checkpoint is None:
        return None
    if any(runner.outside for runner in runners):
        raise InputError(
            "A run with a scikit-learn model can't use a checkpoint. Drop one of them."
        )
    inputs = job.m, job.sweeps, [runner.chains.inputs for runner in runners if runner.chains]
    return Checkpoint(job.execution.checkpoint, job.seed, job.execution.double, inputs)


def sample(job: Job, runs: Sequence[Run], first_chain: int = 0) -> None:
    """Advance the runs together, to the job's number of sweeps or until they agree or stick."""
    runners = [Runner(run, stream, job, first_chain) for stream, run in enumerate(runs)]
    first = sweeps = runs[0].sweeps
    last = job.sweeps or (max(first, 1) if need_one_sweep(runs) else first + MOST_AUTO_SWEEPS)
    stride = 1 if runners[0].outside else MOST_SWEEPS
    packed = [runner.chains.packed for runner in runners if runner.chains]
    task_bytes = max((p.batch_size * chain_bytes(p.program, p.table) for p in packed), default=0)
    with Workers(job.execution.client, task_bytes) as workers:
        if (checkpoint := _open_checkpoint(job, runners)) is not None:
            workers.callback(checkpoint.close)
        while sweeps < last:
            # A fixed run pauses where an automatic one would, so that the two round alike.
            check = min(_next_check(sweeps), last)
            count = min(check - sweeps, stride)
            expected = job.m * len(runs) * ((job.sweeps or check) - first)
            done = partial(job.progress, expected=expected)
            pending = [
                r.chains.start(workers, checkpoint, sweeps, count, done) if r.chains else None
                for r in runners
            ]
            for runner, records in zip(runners, pending, strict=True):
                runner.finish(records, count)
                done(0 if records else job.m)
            sweeps += count
            if job.sweeps is None and last > sweeps == check and _may_stop(runs):
                break


def _may_stop(runs: Sequence[Run]) -> bool:
    traces = joined_traces([run.history for run in runs])
    coefficients = [draws.slopes for run in runs for draws in run.history.analysis_draws()]
    stacked = np.concatenate([*traces.values(), *coefficients], axis=2)
    return settled(stacked) or bool(stuck(stacked).any())


def joined_cells(job: Job, runs: Sequence[Run]) -> dict[int, np.ndarray]:
    holes, cells = job.variables.holes, {}
    for run in runs:
        part, plan = run.part, run.part.plan
        for source, where in plan.cell_ranges.items():
            position = plan.positions[source]
            rows = plan.holes[source]
            values = run.state.cells[:, where]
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
    if job.variables.specification.by:
        _keep_units_whole(job.variables, runs, cells)
    if not job.execution.double:
        restore_digits(job.variables, cells)
    return dict(sorted(cells.items()))


def _keep_units_whole(
    variables: Variables, runs: Sequence[Run], cells: dict[int, np.ndarray]
) -> None:
    """A unit may span groups, and each has drawn its constants. Its first row's value is kept."""
    plans = [run.part.plan for run in runs]
    depths = {
        plan.positions[step.source]: step.parts.depth for plan in plans for step in plan.steps
    }
    for position, depth in depths.items():
        if depth and (panel := variables.panel) is not None:
            column, holes = variables.column(position), variables.holes[position]
            leaders = panel.leader_of_each_row(column, depth)[holes]
            places = np.minimum(np.searchsorted(holes, leaders), len(holes) - 1)
            drawn = np.where(holes[places] == leaders, cells[position][:, places], cells[position])
            cells[position] = np.where(column.missing[leaders], drawn, column.values[leaders])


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
        analysis=tuple(draws for history in histories for draws in history.analysis_draws()),
        state=tuple(runs),
    )
