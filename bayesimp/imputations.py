"""The result of a run."""

import numbers
import operator
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import astuple, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesimp import saving
from bayesimp.analysis.completed import Completed
from bayesimp.analysis.congeniality import warn_if_uncongenial
from bayesimp.analysis.describing import table_one
from bayesimp.analysis.display import Section, as_html
from bayesimp.analysis.joint_tests import JointTest
from bayesimp.analysis.kaplan_meier import SurvivalCurves, survival_groups
from bayesimp.analysis.model_selection import forward_selection, likelihood_ratio, read_comparable
from bayesimp.analysis.outliers import outliers_of_formula, outliers_of_table
from bayesimp.analysis.pooled_regression import jackknifed, pooled_regression, read_regression
from bayesimp.analysis.pooling import Pooled
from bayesimp.analysis.posteriors import mix_posteriors
from bayesimp.analysis.scalars import named_statistic, own_statistic
from bayesimp.analysis.survey import Survey
from bayesimp.diagnostics import inference_data
from bayesimp.diagnostics.calibration import Overimputation
from bayesimp.diagnostics.choosing import named
from bayesimp.diagnostics.holding import holding
from bayesimp.diagnostics.inference_data import container
from bayesimp.diagnostics.overimputation import Rerun, hideable, overimpute
from bayesimp.diagnostics.verdict import Verdict, judge
from bayesimp.errors import InputError, listing, require_whole, warn
from bayesimp.finished import FinishedRun
from bayesimp.plan.limits import require_feasible
from bayesimp.runtime.job import Description, Job
from bayesimp.runtime.progress import Progress
from bayesimp.runtime.states import NEW_ROWS
from bayesimp.structure.log import Log

_FEWEST_DRAWS = 19  # whose range is a 90% interval
_SHOWN_ROWS = 20


class Imputations(Sequence[Any]):
    """m completed tables, built on demand, and all that can be done with them."""

    def __init__(self, run: FinishedRun) -> None:
        self._run = run

    def __len__(self) -> int:
        return self._run.m

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(self._run.m)[index]]
        if not -self._run.m <= operator.index(index) < self._run.m:
            raise IndexError(f"There are {self._run.m} completed tables, numbered from 0.")
        return self._run.table.completed(self._cells(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(self._run.m))

    def _cells(self, index: int) -> dict[int, np.ndarray]:
        return {position: cells[index] for position, cells in self._run.cells.items()}

    def _versions(self, include_original: bool) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        if include_original:
            yield 0, {}
        yield from ((index + 1, self._cells(index)) for index in range(self._run.m))

    def long(self, include_original: bool = False) -> Any:
        """All the tables stacked. `.imp` numbers them and `.id` their rows, both from 1.

        `include_original` puts the incomplete table first, as imputation 0.
        """
        return self._run.table.stacked(self._versions(include_original))

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        separate: bool = False,
        include_original: bool = False,
    ) -> None:
        """Write the long form, or with `separate` one file for each imputation.

        Args:
            path: Its extension chooses the format: CSV, TSV, Parquet, Excel, Stata or SPSS.
            separate: Write out_1.csv, out_2.csv, ... without the numbering columns.
            include_original: Add the incomplete table as imputation 0, which R's mice, Stata
                and SPSS expect. A long Stata file without it gets a warning.

        Raises:
            InputError: The path can't be written, or the format can't hold the table.
        """
        from bayesimp.files.writing import check_output, write_tables

        table, numbers = self._run.table, range(not include_original, self._run.m + 1)
        check_output(path, table.frame, numbers, separate=separate)
        versions = ((n, table.completed_frame(c)) for n, c in self._versions(include_original))
        write_tables(path, table.frame, versions, numbers, separate=separate)

    @property
    def seed(self) -> int:
        return self._run.seed

    @property
    def sweeps(self) -> int:
        return self._run.result.sweeps

    @property
    def plan(self) -> pd.DataFrame:
        """Each column's count of missing cells, its model, and the reason for it."""
        table, rows = self._run.table, []
        for position in range(len(table.labels)):
            reason = self._run.variables.selection.set_aside.get(
                position, "complete: a predictor only"
            )
            model = self._run.result.descriptions.get(position)
            rows.append(
                {"missing": table.count_missing(position), "reason": reason}
                | (model._asdict() if model else {})
            )
        index = pd.Index(table.labels, name="column", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["missing", *Description._fields])

    @property
    def events(self) -> pd.DataFrame:
        """Everything that was repaired or fell back, by column."""
        rows = [astuple(event) for event in (*self._run.log.events, *self._run.result.events)]
        return pd.DataFrame(rows, columns=["column", "event", "detail"])

    def _warn_if_improper(self) -> None:
        if fixed := self._run.improper_models:
            warn(
                f"The model of {listing(fixed)} draws no parameters or no noise, so intervals are "
                "too narrow. For inference, leave its posterior and draw to the default."
            )
        elif self._run.cells and not self._run.method.proper:
            warn(
                f"The method {self._run.method.name!r} is not proper: its imputations vary too "
                "little, so intervals are too narrow and p-values too small. For inference, impute "
                "with the default method, and robust=True if there are outliers."
            )

    def fit(
        self,
        formula: str | None = None,
        family: str | None = None,
        robust: bool = False,
        *,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
        strata: Hashable | None = None,
        where: str | None = None,
        errors: str | None = None,
    ) -> Pooled:
        from bayesimp.analysis.marginal import FittedRegression

        run, stated = self._run, self._run.variables.specification.analysis
        if formula is None:
            if stated is None:
                raise InputError(
                    "Give a formula, such as 'y ~ x + group', or impute with analysis."
                )
            formula, family = stated.formula, family or stated.family
        survey = Survey.of(run.completed, weights, cluster, strata, where)
        data = read_regression(survey, formula, family)
        pooled = pooled_regression(data, robust, errors, formula)
        if self._replicates is not None:
            pooled = jackknifed(pooled, data, robust, *self._replicates)
        else:
            self._warn_if_improper()
        if "analysis" in run.method.options:
            warn_if_uncongenial(data, run.variables, formula)
        return replace(pooled, _regression=FittedRegression(data, run.variables))

    @cached_property
    def _replicates(self) -> tuple[Completed, np.ndarray] | None:
        return self._run.replicates()

    def estimate(
        self,
        statistic: str | Callable[[Any], Any],
        *columns: Hashable | list[Hashable],
        by: Any = None,
        where: str | None = None,
        q: float | Iterable[float] | None = None,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
        strata: Hashable | None = None,
    ) -> Pooled:
        survey = Survey.of(self._run.completed, weights, cluster, strata, where)
        if not callable(statistic):
            labels = [c for one in columns for c in (one if isinstance(one, list) else [one])]
            pooled = named_statistic(statistic, labels, survey, by, q)
        elif columns or survey.positions or by is not None or q is not None:
            raise InputError(
                "A function gets the whole table. Pick its columns, rows and weights in it."
            )
        else:
            pooled = own_statistic(statistic, self)
        self._warn_if_improper()
        return pooled

    def describe(
        self,
        by: Any = None,
        *,
        columns: Iterable[Hashable] | None = None,
        medians: Iterable[Hashable] | None = None,
        where: str | None = None,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
        strata: Hashable | None = None,
    ) -> pd.DataFrame:
        require_whole("m, to pool,", len(self), 2)
        survey = Survey.of(self._run.completed, weights, cluster, strata, where)
        table = table_one(survey, self._run.variables, columns, by, medians)
        self._warn_if_improper()
        return table

    def survival(
        self,
        time: Hashable,
        event: Hashable,
        by: Any = None,
        *,
        where: str | None = None,
        level: float = 0.95,
    ) -> SurvivalCurves:
        require_whole("m, to pool,", len(self), 2)
        groups = survival_groups(Survey.of(self._run.completed, where=where), time, event, by)
        self._warn_if_improper()
        return SurvivalCurves(str(time), level, groups, _survival_plot)

    def compare(self, formula: str, reduced: str, family: str = "gaussian") -> JointTest:
        """The pooled likelihood-ratio test, D3, of a regression against a special case of it."""
        test = likelihood_ratio(read_comparable(self._run.completed, formula, family), reduced)
        self._warn_if_improper()
        return test

    def select(self, formula: str, family: str = "gaussian", robust: bool = False) -> pd.DataFrame:
        """Add the formula's terms one at a time, while the mean BIC over the imputations falls.

        Each step has the `term` added, the mean `bic`, the `share` of imputations in which it
        fell, and the `formula` so far.
        """
        return forward_selection(read_comparable(self._run.completed, formula, family), robust)

    def outliers(self, formula: str | None = None) -> pd.DataFrame:
        """For each row, the share of imputations that flag it as an outlier.

        `by_residual` counts large standardised MM residuals, `by_distance` large robust distances,
        and `flagged` either. `residual` and `distance` are means over the imputations, and `attrs`
        has `residual_cutoff` and `distance_cutoff`. Without a formula each continuous column is
        fitted in turn, and `column` names the one with the row's largest residual. A skewed
        column is then judged by its square root or logarithm.
        """
        if formula is None:
            return outliers_of_table(self._run.completed, self._run.variables)
        return outliers_of_formula(self._run.completed, formula)

    def posterior(self, analysis: Callable[[Any], Any] | Iterable[Any]) -> Any:
        """Mix the draws of a Bayesian analysis of each table into one ArviZ object.

        `analysis` is a function of a completed table, or a list of its m results. A result is an
        ArviZ object, a NumPyro MCMC, or a dict of (chain, draw, ...) arrays.
        """
        if not (
            callable(analysis)
            or (isinstance(analysis, list | tuple) and len(analysis) == self._run.m)
        ):
            raise InputError(
                f"posterior takes a function of a table, or a list of {self._run.m} results."
            )
        results = map(analysis, self) if callable(analysis) else analysis
        mixed = mix_posteriors(results, lambda draws: container({}, draws, {}, {}))
        self._warn_if_improper()
        return mixed

    @property
    def convergence(self) -> Verdict:
        """Whether the chains agree. It prints as one sentence."""
        if self._run.result.ending is not None:
            return Verdict(*self._run.result.ending)
        return judge(
            self._run.traces,
            self.sweeps,
            partial(holding, self._run.variables, self._run.result.cells),
        )

    def diagnostics(self) -> pd.DataFrame:
        """The `r_hat` and `ess_bulk` of every quantity on which `convergence` rests.

        Each column has a row for the "mean" and the "spread" of its imputations, and a continuous
        model one for its residual scale, "sigma". Both figures are NaN with fewer than 6 sweeps.
        """
        return inference_data.diagnostics(
            self._run.traces,
            [name for draws in self._run.result.analysis for name in draws.slope_names],
        )

    def to_arviz(self) -> Any:
        """The traces and parameter draws, with the first third of the sweeps as warm-up."""
        if not self._run.traces:
            raise InputError("Nothing was sampled in this run, so there are no draws for ArviZ.")
        return inference_data.to_arviz(
            self._run.traces, (*self._run.result.analysis, *self._run.result.parameters)
        )

    @property
    def plot(self) -> Any:
        """The pictures of this run, such as `imp.plot.distributions()`."""
        return _report("plots").Plots(self, self._run)

    def overimpute(
        self,
        columns: Iterable[Hashable] | None = None,
        *,
        share: float = 0.1,
        level: float = 0.9,
        m: int | None = None,
        seed: int | None = None,
    ) -> Overimputation:
        """Hide observed cells, impute them as this run did, and score the draws against them.

        Args:
            columns: Where to hide cells. By default, in the columns that were imputed.
            share: Of a column's observed cells, to hide at once. A small table is imputed up to
                10 times, with other cells hidden each time.
            level: Of the intervals. They get the nearest level that m draws can give exactly.
            m: The draws for each cell. By default the run's own m, and at least 19.
            seed: By default the run's own.
        """
        for option, value, most in (("share", share, 0.5), ("level", level, 0.999)):
            if not (isinstance(value, numbers.Real) and 0 < float(value) <= most):
                raise InputError(f"{option} must be above 0 and at most {most}, not {value!r}.")
        m = max(self._run.m, _FEWEST_DRAWS) if m is None else require_whole("m", m, 2)
        seed = self.seed if seed is None else require_whole("seed", seed, 0)
        asked = None if columns is None else named(self._run.table, columns)
        # Chains run as long as this run's did. Other methods end by their own rule.
        rerun = Rerun(
            self._run.variables, self._run.method, m, self.sweeps if self._run.traces else None
        )
        return overimpute(rerun, hideable(self._run.variables, asked), share, level, seed)

    def report(self, path: str | os.PathLike[str], fits: Iterable[Pooled | str] = ()) -> None:
        """Write one self-contained HTML page for a reviewer, opening with what needs attention.

        Each of `fits` is a pooled result, or the formula of a linear regression.
        """
        _report("page").write_report(self, self._run, path, fits)

    def _repr_html_(self) -> str:
        sections: list[Section] = [(line, None) for line in repr(self).splitlines()]
        plan, events = self.plan, self.events.set_index("column")
        for name, frame in (("plan", plan[plan["missing"] > 0]), ("events", events)):
            if len(frame):
                cut = f", the first {_SHOWN_ROWS} of {len(frame)}" * (len(frame) > _SHOWN_ROWS)
                sections.append((f"From .{name}{cut}", frame.head(_SHOWN_ROWS)))
        return as_html(sections)

    def __repr__(self) -> str:
        filled = sum(cells.shape[1] for cells in self._run.cells.values())
        return (
            f"{self._run.m} imputations of {filled:,} cells in {len(self._run.cells)} columns of "
            f"{len(self._run.table):,} rows (seed {self.seed})\n{self.convergence}"
        )

    def _as_training(self, purpose: str) -> FinishedRun:
        if self._run.result.state is NEW_ROWS:
            raise InputError(
                f"These are imputations of new rows, with no models of their own. Call {purpose} "
                "on the run that they came from."
            )
        return self._run

    def transform(self, new_data: Any, *, seed: int | None = None) -> Self:
        """Impute new rows, table i from the parameters that chain i drew last.

        Args:
            new_data: A table with the training table's columns, which are matched by name.
            seed: None takes one from the run's seed and the new rows, so that a call repeats.
        """
        from bayesimp.reuse.transforming import transform

        seed = None if seed is None else require_whole("seed", seed, 0)
        made = type(self)(transform(self._as_training("transform"), new_data, seed))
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
        from bayesimp.reuse.extending import carry_over, extended

        done = self._as_training("extend")
        if sweeps is None and m is None:
            raise InputError("Say what to extend: give sweeps, m, or both, as the new totals.")
        total = None if sweeps == "auto" else _total("sweeps", sweeps, self.sweeps)
        m, log = _total("m", m, done.m), Log(done.table.labels)
        require_feasible(done.variables, m, 0)
        with closing(Progress(progress)) as bar:
            job = Job(done.variables, m, total, done.seed, log, bar)
            made = type(self)(FinishedRun.of(job, done.method, extended(done, job)))
        made._warn(unsettled=total is None)
        carry_over(done.log, log)
        return made

    def _warn(self, unsettled: bool) -> None:
        for message in self._run.log.warnings:
            warn(message)
        if unsettled and self.convergence.converged is False:
            warn(self.convergence.message)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `bayesimp.load` reads. It holds the observed table, and no code."""
        saving.save(self._run, path)

    def __reduce__(self) -> tuple:
        """For scikit-learn and joblib. Unlike a saved file, a pickle holds your own models too."""
        return from_bytes, saving.to_bytes(self._run)


def _report(module: str) -> Any:
    """The pictures and the page are built on this class, so they are loaded by name."""
    return import_module(f"bayesimp.report.{module}")


def _survival_plot(curves: SurvivalCurves) -> Any:
    return _report("plots.survival_curves").survival_plot(curves)


def _total(option: str, given: object, present: int) -> int:
    total = present if given is None else require_whole(option, given, 1)
    if total < present:
        raise InputError(
            f"{option} is the new total, and the run has {present} already. For {total} more, "
            f"give {option}={present + total}."
        )
    return total


def from_bytes(content: bytes, objects: list) -> Imputations:
    """What a pickle calls."""
    return Imputations(saving.from_bytes(content, objects))
