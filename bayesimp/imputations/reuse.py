"""Using a run again."""

from __future__ import annotations

import os
from contextlib import closing
from typing import TYPE_CHECKING, Any, Self

from bayesimp.diagnostics.agreement import settled
from bayesimp.errors import InputError, require_whole, warn
from bayesimp.imputations.checks import Checks
from bayesimp.methods.base import Job
from bayesimp.plan.finishing import finish
from bayesimp.plan.limits import require_feasible
from bayesimp.progress import Progress

if TYPE_CHECKING:
    from bayesimp.reuse.training import Training


class Reuse(Checks):
    """New rows, files, and longer runs."""

    def _as_training(self, purpose: str) -> Training:
        from bayesimp.reuse.learned import NEW_ROWS
        from bayesimp.reuse.training import Training

        if self._result.state is NEW_ROWS:
            raise InputError(
                f"These are imputations of new rows, with no models of their own. Call {purpose} "
                "on the run that they came from."
            )
        return Training(self._variables, self._method, self._result, self._m, self._seed)

    def transform(self, new_data: Any, *, seed: int | None = None) -> Self:
        """Impute new rows, table i from the parameters that chain i drew last.

        Args:
            new_data: A table with the training table's columns, which are matched by name.
            seed: None takes one from the run's seed and the new rows, so that a call repeats.
        """
        from bayesimp.reuse.transforming import transform

        seed = None if seed is None else require_whole("seed", seed, 0)
        variables, result, cells, seed = transform(self._as_training("transform"), new_data, seed)
        made = type(self)(variables, self._method, result, cells, self._m, seed)
        made._warn(unsettled=False)
        return made

    def extend(
        self,
        *,
        sweeps: int | str | None = None,
        m: int | None = None,
        progress: bool | str = "auto",
    ) -> Self:
        """Go on from this run, which stays as it is.

        Args:
            sweeps: The number of sweeps in all. "auto" goes on until the chains agree.
            m: The number of imputations in all.
            progress: Whether to show a bar.
        """
        from bayesimp.reuse.extending import carry_over, extended, with_blank_record

        done = self._as_training("extend")
        if sweeps is None and m is None:
            raise InputError("Say what to extend: give sweeps, m, or both, as the new totals.")
        total = None if sweeps == "auto" else _total("sweeps", sweeps, self.sweeps)
        m, variables = _total("m", m, self._m), with_blank_record(self._variables)
        require_feasible(variables, m, 0)
        with closing(Progress(progress)) as bar:
            result = extended(done, Job(variables, m, total, self._seed, settled, bar))
        made = type(self)(
            variables, self._method, result, finish(variables, result.cells, m), m, self._seed
        )
        made._warn(unsettled=total is None)
        carry_over(self._variables.selection, variables.selection)
        return made

    def _warn(self, unsettled: bool) -> None:
        for message in self._variables.selection.warnings:
            warn(message)
        if unsettled and self.convergence.converged is False:
            warn(self.convergence.message)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `bayesimp.load` reads. It holds the observed table, and no code."""
        from bayesimp.storage import save

        save(self, path)

    def __reduce__(self) -> tuple:
        """For scikit-learn and joblib. Unlike a saved file, a pickle holds your own models too."""
        from bayesimp.storage import from_bytes, to_bytes

        return from_bytes, to_bytes(self)


def _total(option: str, given: object, present: int) -> int:
    total = present if given is None else require_whole(option, given, 1)
    if total < present:
        raise InputError(
            f"{option} is the new total, and the run has {present} already. For {total} more, "
            f"give {option}={present + total}."
        )
    return total
