"""Reference-based imputation of a trial's dropouts (Carpenter, Roger and Kenward, 2013)."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bayesimp.errors import InputError, require_choice, unknown
from bayesimp.estimators.joint_normal import Normal
from bayesimp.files.wording import keyword
from bayesimp.methods.base import Method
from bayesimp.methods.joint import DA
from bayesimp.methods.joint_chains import JointChain, JointModel
from bayesimp.methods.joint_table import JointTable
from bayesimp.methods.trial import STRATEGIES, Trial, with_missed_visits
from bayesimp.numerics.conditional_normal import conditional, group_patterns
from bayesimp.runtime.job import Description, Ending, Job, Result
from bayesimp.spec.model import Model
from bayesimp.spec.panel import Panel
from bayesimp.spec.specification import read_positions
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table

_MOST_EM_STEPS, _TOLERANCE = 5000, 1e-7
_NAMES = {
    "mar": "missing at random",
    "j2r": "jump to reference",
    "cr": "copy reference",
    "cir": "copy increments in reference",
    "lmcf": "last mean carried forward",
}


@dataclass(frozen=True, kw_only=True)
class ReferenceBased(Method):
    """Imputes the visits after dropout from a normal model, with means that follow a strategy.

    The model has a mean for each arm and visit, effects of the other columns at each visit, and
    one covariance for all arms. So `ignore` any other column that was measured after baseline. A
    change from baseline may stay, and is recomputed. Gaps before dropout are missing at random.
    `Model(delta=...)` is added to the visits after dropout.

    Attributes:
        outcome: The visits' columns in order, or one column under `panel`. There, a row is added
            for each missed visit that has none.
        arm: The column of treatments, which must be complete.
        reference: Its value in the reference arm.
        strategy: "j2r" (jump to reference), "cr" (copy reference), "cir" (copy increments in
            reference), "lmcf" (last mean carried forward) or "mar"; or a column of these, in
            which a missing cell means "mar".
        variance: "rubin", or "jackknife" to impute conditional means, for which `fit` then
            gives the estimator's variance over repeated trials.

    Raises:
        InputError: An option is left out or unknown.

    Examples:
        >>> bi.ReferenceBased(outcome=["week4", "week8"], arm="arm", reference="placebo").strategy
        'j2r'
    """

    outcome: Any = None
    arm: Hashable = None
    reference: Any = None
    strategy: Hashable = "j2r"
    variance: str = "rubin"

    name = "reference_based"
    options = frozenset({"panel", "models"})

    def __post_init__(self) -> None:
        if self.outcome is None or self.arm is None or self.reference is None:
            raise InputError(
                "Reference-based imputation needs its columns, as in "
                "bi.ReferenceBased(outcome=['week4', 'week8'], arm='arm', reference='placebo')."
            )
        require_choice("variance", self.variance, ("rubin", "jackknife"), "ReferenceBased")
        if isinstance(self.outcome, Iterable) and not isinstance(self.outcome, str):
            object.__setattr__(self, "outcome", tuple(self.outcome))

    @property
    def proper(self) -> bool:
        return self.variance == "rubin"

    def arranged(self, table: Table, options: dict[str, Any]) -> Table:
        outcomes, panel = read_positions(table, self.outcome, "outcome"), options["panel"]
        if self.strategy not in STRATEGIES:
            if self.strategy not in table.labels:
                raise unknown("strategy or column", self.strategy, [*STRATEGIES, *table.labels])
            ignored = [table.labels[p] for p in read_positions(table, options["ignore"], "ignore")]
            options["ignore"] = [*ignored, self.strategy]
        if not isinstance(panel, Panel):
            return table
        if panel.time is None or panel.lags or panel.leads or len(outcomes) != 1:
            raise InputError(
                "Long visits need one outcome column, and a panel with its unit and time and no "
                "lags."
            )
        return with_missed_visits(table, panel, table.labels[outcomes[0]])

    def own_columns(self, table: Table) -> Collection[int]:
        return [*read_positions(table, self.outcome, "outcome"), table.position(self.arm, "arm")]

    def run(self, job: Job) -> Result:
        model = _TrialModel(self, job.variables, job.log)
        if self.proper:
            result, drawn = DA().sample(
                replace(job, variables=model.trial.wide), model.table, JointChain.completed
            )
            tables = [model.cells(rows, normal, cells, True) for rows, normal, cells in drawn]
        else:
            tables = [model.conditional_means(np.ones(model.table.size))] * job.m
            result = Result(
                {}, ending=Ending(True, (), "Conditional means were imputed, from EM's estimate.")
            )
        positions, cells = model.trial.positions, _stacked(tables)
        # A long outcome is traced at its last visit, which has the most dropouts.
        traces = {positions[place]: trace for place, trace in result.traces.items()}
        reason = _NAMES.get(str(self.strategy), f"by the strategy in {self.strategy}")
        axes = ("exact", "predictive") if self.proper else ("none", "mean")
        described = {
            p: Description(
                "joint_normal",
                "ml",
                *axes,
                "identity",
                reason if p in model.outcomes else "a baseline covariate",
            )
            for p in cells
        }
        return replace(result, cells=cells, descriptions=described, traces=traces)

    def replicates(self, variables: Variables) -> tuple[dict[int, np.ndarray], np.ndarray] | None:
        if self.proper:
            return None
        model = _TrialModel(self, variables, Log(variables.table.labels))
        patients = np.arange(model.table.size)
        tables = [model.conditional_means(1.0 * (patients != left_out)) for left_out in patients]
        return _stacked(tables), patients[:, None] == model.trial.patient


def _stacked(tables: list[dict[int, np.ndarray]]) -> dict[int, np.ndarray]:
    return {position: np.array([one[position] for one in tables]) for position in tables[0]}


class _TrialModel:
    def __init__(self, method: ReferenceBased, variables: Variables, log: Log) -> None:
        given, self._variables = variables.table, variables
        self.outcomes = read_positions(given, method.outcome, "outcome")
        for position, model in variables.specification.models.items():
            if position not in self.outcomes or replace(model, delta=0.0) != Model():
                raise InputError(
                    "Reference-based imputation takes only a delta, for an outcome. Drop the "
                    f"model of {given.labels[position]!r}."
                )
        self.trial = trial = Trial.of(variables, self.outcomes, given.position(method.arm, "arm"))
        for position in trial.measured_later():
            detail = (
                "it is taken for a baseline covariate, but goes missing with dropout. If it was "
                f"measured later, it undoes the strategy: list it in {keyword('ignore')}, or in "
                "`derived`"
            )
            log.report(position, "not baseline", detail, warn=True)
        wide_log = Log(
            [given.labels[position] for position in trial.positions], log.events, log.warnings
        )
        self.table = JointTable(trial.wide, None, wide_log, numeric=range(trial.visits))
        arms = trial.wide.column(trial.visits).levels
        matches = [code for code, arm in enumerate(arms) if method.reference in (arm, str(arm))]
        if not matches:
            raise unknown("reference", method.reference, arms, f"{method.arm!r}")
        self._reference = self.table.codings[trial.visits].encode(np.array(matches[:1], float))
        self._strategies = trial.strategies(given, method.strategy)
        seen = np.transpose([~trial.wide.column(visit).missing for visit in range(trial.visits)])
        self._attended = (seen * np.arange(1, trial.visits + 1)).max(axis=1)  # visits up to dropout
        if (absent := ((self._attended == 0) & (self._strategies == "lmcf"))[trial.patient]).any():
            detail = (
                f"the patients in {rows_named(absent)} attended no visit, so they have no last "
                "mean of their own, and the first visit's is carried forward. To carry the "
                "baseline's, make that the first visit"
            )
            log.report(self.outcomes[0], "no visit", detail, warn=True)
        if not method.proper and any(
            trial.wide.column(place).categorical for place in trial.wide.holes
        ):
            raise InputError(
                "A category has no conditional mean. Complete the baseline covariates, or use "
                "variance='rubin'."
            )

    @cached_property
    def _joint(self) -> JointModel:
        with jax.enable_x64(True):
            return JointModel(self.table)

    def conditional_means(self, weight: np.ndarray) -> dict[int, np.ndarray]:
        with jax.enable_x64(True):
            normal, _, settled = self._joint.estimate(
                weight, _MOST_EM_STEPS, _TOLERANCE, lambda _: False
            )
        if not settled:
            raise InputError(
                "EM does not settle, since too few patients attend some visit. Drop it, or use "
                "fewer covariates."
            )
        values = self.table.rows.values[: self.table.size]
        deviations = np.nan_to_num(values - normal.mean)
        for rows, gaps, which in group_patterns(np.isnan(values)):
            deviations[rows[:, None], gaps[which]] = conditional(
                deviations[rows], normal.root @ normal.root.T, gaps, which
            )[0]
        return self.cells(normal.mean + deviations, normal, {}, rounded=False)

    def cells(
        self, completed: np.ndarray, normal: Normal, drawn: dict[int, np.ndarray], rounded: bool
    ) -> dict[int, np.ndarray]:
        """From coordinates that were completed as missing at random, and the covariates' cells."""
        trial, codings, completed = self.trial, self.table.codings, completed[: self.table.size]
        values = np.transpose([trial.wide.column(place).values for place in codings])
        for place, rows in trial.wide.holes.items():
            coding = codings[place]
            own = place >= trial.visits and place in drawn
            values[rows, place] = (
                drawn[place]
                if own
                else completed[rows, coding.where.start] * coding.scale + coding.centre
            )
        values[:, : trial.visits] += self._departures(completed, normal)
        cells, variables = trial.cells(self._variables, values), self._variables
        after = trial.cells(
            variables, 1.0 * (np.arange(values.shape[1]) >= self._attended[:, None])
        )
        for position in cells.keys() & self.outcomes:
            shift, column = variables.constraints.shifts.get(position), variables.column(position)
            delta = variables.specification.model(position).delta
            if shift is not None:
                delta = variables.evaluate(shift, variables.lookup({}))[variables.holes[position]]  # type: ignore[assignment]
            cells[position] = np.clip(cells[position] + after[position] * delta, *column.limits)
            if column.whole and not rounded:
                raise InputError(
                    f"{column.label!r} holds whole numbers, and can't take a mean. Convert it to "
                    "floats."
                )
            cells[position] = np.round(cells[position]) if column.whole else cells[position]
        return cells

    def _departures(self, completed: np.ndarray, normal: Normal) -> np.ndarray:
        """(patients, visits): how far each strategy moves a draw from that under MAR."""
        visits, codings, precision = (
            self.trial.visits,
            self.table.codings,
            normal.root @ normal.root.T,
        )
        centre, scale = (
            np.concatenate([getattr(codings[v], name) for v in range(visits)])
            for name in ("centre", "scale")
        )
        covariance = np.linalg.inv(precision[:visits, :visits])
        slopes = -precision[visits:, :visits] @ covariance
        in_reference = completed.copy()
        in_reference[:, codings[visits].where] = self._reference
        own, reference = (
            centre + scale * (normal.mean[:visits] + (x - normal.mean)[:, visits:] @ slopes)
            for x in (completed, in_reference)
        )
        gap, departures = reference - own, np.zeros_like(own)
        covariance = covariance * np.outer(scale, scale)
        for k in range(visits):
            regression = np.linalg.solve(covariance[:k, :k], covariance[:k, k:])
            last = max(k - 1, 0)  # who attended no visit has nothing to carry on but the first mean
            moves = {
                "j2r": gap[:, k:],
                "cr": gap[:, k:] - gap[:, :k] @ regression,
                "cir": gap[:, k:] - gap[:, last, None] * (k > 0),
                "lmcf": own[:, last, None] - own[:, k:],
            }
            for name, move in moves.items():
                rows = (self._attended == k) & (self._strategies == name)
                departures[rows, k:] = move[rows]
        return departures
