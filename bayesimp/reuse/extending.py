"""A longer or a larger run, from a finished one."""

from dataclasses import replace

import jax
import numpy as np

from bayesimp.errors import InputError
from bayesimp.finished import FinishedRun
from bayesimp.methods.srmi import SRMI
from bayesimp.runtime.chains import padded_analysis
from bayesimp.runtime.execution import Execution
from bayesimp.runtime.history import History
from bayesimp.runtime.job import Job, Result
from bayesimp.runtime.sampling import Run, chain_generator, sample, sampled_result
from bayesimp.runtime.states import is_lost, lost_error, padded_states, runs_of, unpadded_states
from bayesimp.structure.log import Log
from bayesimp.sweep.arrays import Chain
from bayesimp.sweep.packing import pack


def carry_over(earlier: Log, record: Log) -> None:
    """The finished run's events and warnings still hold, unless the longer run renewed them."""
    renewed = {(event.column, event.event) for event in record.events}
    stale = [event for event in earlier.events if (event.column, event.event) in renewed]
    record.events[:0] = [event for event in earlier.events if event not in stale]
    record.warnings[:0] = [
        message
        for message in earlier.warnings
        if message not in record.warnings and not any(event.detail in message for event in stale)
    ]


def extended(done: FinishedRun, job: Job) -> Result:
    """`job` has the totals."""
    runs, method = runs_of(done.result), done.method
    if not done.variables.holes:
        return done.result
    plans = [run.part.plan for run in runs]
    lost = {p.columns[s.source].label: 0 for p in plans for s in p.steps if is_lost(s.choice)}
    if lost or hasattr(method, "lost"):
        raise lost_error([*lost] or [method.name])
    if runs and done.result.ending is None and isinstance(method, SRMI):
        return _continued(done, method, runs, replace(job, execution=_execution_of(runs)))
    return _repeated(done, job)


def _execution_of(runs: tuple[Run, ...]) -> Execution:
    kinds = {aux.dtype.name for run in runs for call in run.history.draws[:1] for _, aux in call}
    return Execution("float32" if "float32" in kinds else "float64")


def _continued(done: FinishedRun, method: SRMI, finished: tuple[Run, ...], job: Job) -> Result:
    own_events = sum(1 for run in finished for _ in run.history.events())
    planned = done.result.events[: len(done.result.events) - own_events]
    runs, sweeps = [_resumed(run) for run in finished], done.result.sweeps
    if job.m > done.m:
        later = [_begun(run, stream, method, job, done.m) for stream, run in enumerate(runs)]
        sample(replace(job, m=job.m - done.m, sweeps=sweeps), later, first_chain=done.m)
        runs = [_joined(*pair) for pair in zip(runs, later, strict=True)]
    if job.sweeps != sweeps:
        sample(job, runs)
    return sampled_result(job, runs, planned)


def _resumed(run: Run) -> Run:
    """A copy that can go on."""
    states, cells = unpadded_states(run), run.state.cells.astype(float)
    history, models = in_one_call(run.history), None
    if states:
        models = padded_states(run.part, states, len(cells))
        drawn = [replace(one, estimate=one.draw) for one in states]
        history.last = padded_states(run.part, drawn, len(cells)).parameters
    return Run(run.part, Chain(cells, models, run.state.analysis), history, run.sweeps)  # type: ignore[arg-type]


def in_one_call(history: History) -> History:
    """A copy in which each list has a single entry, for all the sweeps."""

    def joined(calls: list) -> list:
        return [jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *calls)] if calls else []

    traces = {source: joined(calls) for source, calls in history.traces.items()}
    steps = len(history.part.plan.compiled_steps)
    status = joined([flags[..., :steps] for flags in history.status])
    return History(
        history.part, traces, status, joined(history.draws), history.last, joined(history.analysis)
    )


def _begun(run: Run, stream: int, method: SRMI, job: Job, first: int) -> Run:
    generators = (chain_generator(job.seed, chain, stream, 0) for chain in range(first, job.m))
    cells = np.array([method.first_cells(job, run.part.plan, g) for g in generators], float)
    return Run(run.part, Chain(cells, None), History(run.part))  # type: ignore[arg-type]


def _joined(first: Run, second: Run) -> Run:
    def arrays(run: Run) -> tuple:
        history, part = in_one_call(run.history), run.part
        state = run.state
        if state.analysis is not None:
            state = state._replace(
                analysis=padded_analysis(
                    *pack(part.plan, part.like), len(state.cells), state.analysis
                )
            )
        return state, history.traces, history.status, history.draws, history.last, history.analysis

    state, *records = jax.tree.map(lambda *p: np.concatenate(p), arrays(first), arrays(second))
    return Run(first.part, state, History(first.part, *records), first.sweeps)


def _repeated(done: FinishedRun, job: Job) -> Result:
    """A method with no chains to resume runs again. Its imputations depend on the seed alone."""
    method, result = done.method, done.result
    if job.sweeps is None or job.sweeps > result.sweeps:
        if not result.sweeps:
            raise InputError(f"The method {method.name!r} makes no sweeps. Raise only m.")
        return method.run(job)
    # The finished run may have been given its number of sweeps, or have stopped by itself.
    for sweeps in dict.fromkeys([result.sweeps or None, None]):
        again = method.run(replace(job, sweeps=sweeps))
        if all(
            np.allclose(again.cells[p][: done.m], cells, 1e-6, 1e-6 * np.ptp(cells), True)
            for p, cells in result.cells.items()
        ):
            return again
    raise InputError(
        f"The method {method.name!r} no longer gives the imputations that this run has, so more "
        "can't be added to them. Impute again with a larger m."
    )
