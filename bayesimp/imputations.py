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
from bayesimp.diagnostics.verdict import DRAWN_DIRECTLY, Verdict, judge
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
    """The m completed tables that `impute` returns, and all that can be done with them.

    It is a sequence: `imp[0]` builds the first table, with the input's type, index and dtypes. In
    the examples, `data` is R's airquality table and `imp = bi.impute(data, seed=1)`.
    """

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
        """All the tables stacked, as in R's mice.

        Args:
            include_original: Put the incomplete table first, as imputation 0.

        Returns:
            A table of the input's type. `.imp` numbers the tables and `.id` their rows, both from
            1.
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

        Notes:
            Files appear only when all are complete. An existing file is replaced, unless it is the
            input. Row names other than a plain count come out in a column `row_name`.

            Each format has its own numbering columns:

            - CSV, TSV: `.imp`, `.id`. What is kept: UTF-8, with every value exact. Durations are
              `36:00:00`, unless all are whole days. A missing cell is empty; with imputation 0 it
              is `NA`, unless `NA` is one of the table's values. Text that a spreadsheet would run
              as a formula is written unchanged, with a warning.
            - Parquet: `.imp`, `.id`. What is kept: Values and types.
            - Excel: `.imp`, `.id`. What is kept: Text is always text. Numbers keep 15 digits.
              Longer integers, dates before March 1900, negative durations, periods and times with a
              zone become text. Over 1,048,575 rows is refused before imputing.
            - Stata 14+, SPSS: `_mj`, `_mi` in Stata; `Imputation_`, `Row_` in SPSS. What is kept:
              The input's value labels, codes, variable labels and measurement levels, and its
              numeric and date formats if it came from the same program. Integers beyond 2⁵³ and
              times with a zone become text.

            CSV, Parquet and Excel are written one imputation at a time. Stata's and SPSS's long
            form is built in memory, so use `--separate` for large tables.

            Stata and SPSS set these limits:

            - Name: Stata: 32 characters: letters of any script, digits and `_`. SPSS: 64 bytes,
              also with `.`, `@`, `#` and `$`.
            - Variable label; value label: Stata: 80 characters; 32,000 bytes. SPSS: 255 bytes; 120
              bytes.
            - Durations: Stata: Milliseconds under `%tcHH:MM:SS`, with a warning if that hides whole
              days. In days, with a warning, if one is over a year. SPSS: `TIME`.
            - Periods: Stata: `%tm`, `%tq`, `%th`; others as their start. Under `%tw`, an imputed
              date goes to the nearest week. SPSS: Their start, months as `MOYR` and quarters as
              `QYR`.

            An illegal name is changed with a warning, and becomes the variable's label if it has
            none. A label over the limit is cut, with a warning. In imputation 0, a declared code is
            plain missing.
        """
        from bayesimp.files.writing import check_output, write_tables

        table, numbers = self._run.table, range(not include_original, self._run.m + 1)
        check_output(path, table.frame, numbers, separate=separate)
        versions = ((n, table.completed_frame(c)) for n, c in self._versions(include_original))
        write_tables(path, table.frame, versions, numbers, separate=separate)

    @property
    def seed(self) -> int:
        """The seed that was given, or picked."""
        return self._run.seed

    @property
    def sweeps(self) -> int:
        """The number of sweeps that each chain ran."""
        return self._run.result.sweeps

    @property
    def plan(self) -> pd.DataFrame:
        """A frame by column: `missing`, `family`, `estimator`, `posterior`, `draw`, `transform` and
        `reason`.
        """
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
        """A frame of everything that was repaired or fell back: `column`, `event` and `detail`."""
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
        cluster: Hashable | list[Hashable] | None = None,
        strata: Hashable | None = None,
        where: str | None = None,
        errors: str | None = None,
    ) -> Pooled:
        """Fit a regression to each table, and pool the fits by Rubin's rules.

        Args:
            formula: As in R, with any `offset(...)`, `Surv(time, event)`, `strata(...)` and one
                random term such as `(1 + x | school)` or `(1 | school/room)`. Fixed effects follow
                a bar, as in `y ~ x | firm + year`. Under a `panel` it may use `lag(x, k)`,
                `lead(x, k)`, `diff(x)`, `unit_mean(x)` and `unit_sum(x)`. None is the `analysis`
                that `impute` was given.
            family: "gaussian" (or "linear"), "logistic" (or "binomial"), "poisson",
                "negative_binomial", "ordinal", "multinomial" or "cox". None is Cox with `Surv`, and
                else linear, for a binary response too.
            robust: MM with the bisquare for a linear model, with the sandwich errors of R's
                `lmrob`. For a logistic or Poisson one, Cantoni and Ronchetti's quasi-likelihood as
                in `glmrob`, which does not resist leverage points.
            weights: A column of sampling weights. 0 drops a row, but its cluster and stratum stay
                in the design.
            cluster: A column of independent groups, or of a survey's sampling units. A list of two
                clusters the errors both ways.
            strata: A column of a survey's strata.
            where: A condition on the rows, which may use imputed columns. A survey keeps its
                design.
            errors: "model" or "sandwich". Weights, clusters and strata imply the sandwich.

        Returns:
            The pooled coefficients, followed by any thresholds, dispersion or variances.

        Raises:
            InputError: The formula or a column can't be used, the options don't go together, or
                there is only one imputation.

        Warns:
            ImputationWarning: The imputation did not allow for an interaction, survival outcome or
                cluster; the method is not proper; a term predicts the response perfectly, or rests
                on one row or cluster; or rows are left out, because a column was ignored or does
                not apply.

        Notes:
            Text columns and `C(...)` become categories, with the first level as the reference:
            alphabetically for text, and in its own order for a categorical. A response with two
            levels counts the second as 1, and the printed heading names it.

            The sandwich is multiplied by n / (n − k). With G clusters the factor is G / (G − 1) ×
            (n − 1) / (n − k), or only its first part in a Cox model, on G − 1 degrees of freedom.
            With strata it is that of R's survey, on the units less the strata. Cox models take
            Efron's ties, linear mixed models REML with Satterthwaite's degrees of freedom, and
            logistic ones the Laplace approximation.

            Fixed effects are absorbed, in a linear or Poisson model, and only the slopes are shown.
            As in R's fixest, a group of one row is left out, as is one whose counts are all 0; k
            counts the effects, but for those that lie within a cluster; and with two clusterings G
            is the smaller count.

            Each table drops its own unusable rows, and the degrees of freedom are those of the
            smallest. A term such as `where(smokes == 1, packs, 0)` keeps the rows to which `packs`
            does not apply.

        Examples:
            >>> fit = imp.fit("I(Ozone > 60) ~ Wind + Temp", family="logistic")
            >>> bool(fit.summary(exponentiate=True).estimate["Wind"] < 1)
            True
        """
        from bayesimp.analysis.marginal import FittedRegression

        run, stated = self._run, self._run.variables.specification.analysis
        if formula is None:
            if stated is None:
                raise InputError(
                    "Give a formula, such as 'y ~ x + group', or impute with analysis."
                )
            formula, family = stated.formula, family or stated.family
        survey = Survey.for_regression(run.completed, weights, cluster, strata, where)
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
        """Pool a single statistic.

        Args:
            statistic: "mean", "proportion", "median", "quantile", "total", "sd" or "correlation".
                Or a function of a table that returns `(estimate, variance)` or
                `(estimate, variance, df)`.
            *columns: Names, or a list of them. A correlation takes each pair. Dates count in days
                from 1970.
            by: The column or columns whose groups each get an estimate, on their own degrees of
                freedom.
            where: A condition on the rows, as for `fit`.
            q: The shares of a "quantile", such as [0.25, 0.75].
            weights: As for `fit`.
            cluster: As for `fit`.
            strata: As for `fit`.

        Returns:
            The pooled estimates, which are not tested against 0 unless they are correlations or
            your own. Proportions get Wilson's interval at the effective sample size, and quantiles
            Woodruff's standard error. Standard deviations are pooled as logarithms and correlations
            as Fisher's z: `summary()` turns them back, and the other attributes stay on that scale.

        Raises:
            InputError: The statistic is unknown or does not suit a column, or a group has one row.

        Examples:
            >>> len(imp.estimate("median", "Ozone", "Solar.R", by="Month").summary())
            10
        """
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
        """A pooled Table 1.

        Args:
            by: The column or columns whose groups are set side by side.
            columns: Those to describe. By default all that took part, but for `by` and the design.
            medians: The columns to give as medians and quartiles. By default, those with a skewness
                above 1. Other numbers get means and SDs, or counts if they have at most 4 values.
                Dates always get medians, shown as dates.
            where: A condition on the rows, as for `fit`.
            weights: As for `fit`. Counts stay those of rows, beside weighted percentages.
            cluster: As for `fit`.
            strata: As for `fit`.

        Returns:
            A frame by variable and level, of means over the tables, with the share `imputed`. With
            groups it has the standardised difference `smd` and a `p_value`: D1 on means or ranks,
            and D2 on Pearson's χ², which under a survey design becomes D1 on the shares.

        Raises:
            InputError: A column is unknown, one to count has over 30 levels, or `where` leaves
                no row.

        Examples:
            >>> list(imp.describe(by="Month", columns=["Ozone", "Wind"]))[-3:]
            ['imputed', 'smd', 'p_value']
        """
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
        """Kaplan–Meier curves, pooled on the complementary log-log scale.

        Args:
            time: The column of follow-up times.
            event: A column of 0/1, 1/2, booleans or labels such as "no" and "yes"; or a condition
                such as "status == 'died'".
            by: The column or columns whose groups each get a curve.
            where: A condition on the rows, as for `fit`.
            level: Of the intervals.

        Returns:
            The curves, with `summary(times)`, `medians` and `plot()`.

        Raises:
            InputError: A column is unknown, or is no time or event.
        """
        require_whole("m, to pool,", len(self), 2)
        groups = survival_groups(Survey.of(self._run.completed, where=where), time, event, by)
        self._warn_if_improper()
        return SurvivalCurves(str(time), level, groups, _survival_plot)

    def compare(self, formula: str, reduced: str, family: str = "gaussian") -> JointTest:
        """The pooled likelihood-ratio test, D3, of a regression against a special case of it.

        Args:
            formula: The larger model. Both are fitted to its rows.
            reduced: The smaller one, which may differ by more than dropped terms.
            family: "gaussian", "logistic" or "poisson".

        Returns:
            The test: `method`, `statistic`, `df1`, `df2`, `p_value` and `riv`.

        Raises:
            InputError: The models are not nested.

        Examples:
            >>> imp.compare("Ozone ~ Wind * Temp", "Ozone ~ Wind").df1
            2
        """
        test = likelihood_ratio(read_comparable(self._run.completed, formula, family), reduced)
        self._warn_if_improper()
        return test

    def select(self, formula: str, family: str = "gaussian", robust: bool = False) -> pd.DataFrame:
        """Add the formula's terms one at a time, while the mean BIC over the imputations falls.

        A categorical term enters whole, and an interaction after its parts. The mean BIC counts
        imputed cells as data, so it admits a useless term more easily the more is missing.
        Intervals from the chosen formula don't allow for the search.

        Args:
            formula: The response and every candidate term.
            family: "gaussian", "logistic" or "poisson".
            robust: Take BIC as n log σ² + k log n at MM's scale.

        Returns:
            A frame of steps: the `term` added, the mean `bic`, the `share` of imputations in which
            it fell, and the `formula` so far.

        Raises:
            InputError: The formula can't be fitted.
        """
        return forward_selection(read_comparable(self._run.completed, formula, family), robust)

    def outliers(self, formula: str | None = None) -> pd.DataFrame:
        """For each row, the share of imputations that flag it as an outlier.

        Args:
            formula: A linear regression. None fits each continuous column in turn.

        Returns:
            A frame with the data's index. `by_residual` is the share of tables in which the
            standardised MM residual reaches 2.5 in size, `by_distance` that in which the
            predictors' MCD distance exceeds the root of χ²'s 97.5% point, and `flagged` that with
            either. `residual` and `distance` are their means, and `column` is the residual's
            response. `attrs` has `residual_cutoff` and `distance_cutoff`.

        Raises:
            InputError: There is no continuous column to fit.

        Notes:
            A row flagged both ways is a bad leverage point, and one flagged only by distance a good
            one. The distance leaves out categories, and columns with one value in over a third of
            the rows. It is NaN if no column is left.

            Without a formula, each continuous column is fitted on the others, or on its imputation
            formula. `residual` is then the row's largest, its cutoff rises with the number of
            columns (Bonferroni), and the distance covers all continuous columns.

            In a panel with a time, and without a formula, each observed value is judged within its
            own unit. `residual` is its distance beyond the nearer of its two neighbours, in the
            unit's usual changes and apart from the wave's. There is no `distance`.

            By chance, the cutoffs flag about 1% of normal rows by residual and 2.5% by distance,
            and more in a small sample. Without a formula, a non-negative column that is clearly
            skewed to the right is judged by its square root or logarithm, unless its regression's
            residuals are closer to normal as it is. **Any other long tail is flagged**, so give a
            formula on a scale where the column is symmetric, such as "log(y) ~ x".
        """
        if formula is None:
            return outliers_of_table(self._run.completed, self._run.variables)
        return outliers_of_formula(self._run.completed, formula)

    def posterior(self, analysis: Callable[[Any], Any] | Iterable[Any]) -> Any:
        """Mix the draws of a Bayesian analysis of each table into one ArviZ object.

        Check R-hat within an imputation: between them, chains are meant to differ. Use a large m,
        because a mixture of few posteriors has tails that are too thin.

        Args:
            analysis: A function of a completed table, or a list of its m results. A result is an
                ArviZ object, a NumPyro `MCMC` that has run, or a dict of (chain, draw, ...) arrays.

        Returns:
            The chains of `posterior` and `sample_stats` side by side, with the coordinate
            `imputation`.

        Raises:
            InputError: The results can't be read, or differ in their variables.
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
        """Whether the chains agree: `converged`, the `unsettled` columns, and a `message`.

        The first third of the sweeps is warm-up. On the rest, each quantity gets the
        rank-normalised split R-hat of Vehtari et al. (2021). The chains agree if none is above the
        limit. That is 1.1, or more where so few draws of so many quantities would pass 1.1 by
        chance: it is then set from an F distribution, for 1% false alarms over all quantities with
        independent draws. So a short run with few chains has a wide limit and a weak check. The
        message gives the limit.

        One incomplete column, or a monotone pattern, is drawn directly in one sweep, unless a fit
        is robust or a chain itself, or there is a `panel` or an `analysis`. Otherwise
        `sweeps="auto"` checks after 10, 15, 20, 30, 40, … sweeps, and gives up with a warning at
        100. It needs m × sweeps of at least 50 to stop. At 10 sweeps, or while m × sweeps is below
        100, it stops only if every R-hat is at most 1.1. From 30 sweeps on it also gives up on a
        run that is stuck: at two checks in a row, some R-hat² − 1 is so large that, falling as one
        over the chains' length, it would still be three times what the limit allows 70 sweeps
        later.

        `imp.convergence.converged` is `True` or `False`. It is `None` with fewer than 6 sweeps, or
        where only a wide limit lets an R-hat above 1.4 pass. `.unsettled` names the columns on
        which the chains disagree. The message also names the columns that hold each other: those
        whose imputations move in step, or that are seldom observed together. Ignore one of them, or
        state its formula in `derived`. Where more sweeps would help, it says how many. Methods
        without chains, such as `irmi` and `knn`, give their own verdict and have no traces.
        """
        if self._run.result.ending is not None:
            return Verdict(*self._run.result.ending)
        if self._run.drawn_directly:
            return DRAWN_DIRECTLY
        return judge(
            self._run.traces,
            self.sweeps,
            partial(holding, self._run.variables, self._run.result.cells),
        )

    def diagnostics(self) -> pd.DataFrame:
        """The `r_hat` and `ess_bulk` of every quantity on which `convergence` rests.

        Returns:
            A frame by column and statistic: the "mean" and the "spread" of its imputations, a
            continuous model's residual scale "sigma", and the coefficients of an `analysis`. Both
            figures are NaN with fewer than 6 sweeps.
        """
        return inference_data.diagnostics(
            self._run.traces,
            [name for draws in self._run.result.analysis for name in draws.slope_names],
        )

    def to_arviz(self) -> Any:
        """The traces and parameter draws, with the first third of the sweeps as warm-up.

        Returns:
            ArviZ's own container, which depends on its version.

        Raises:
            InputError: The method has no chains.
        """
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

        Returns:
            The check, with `summary()` and `cells`.

        Raises:
            InputError: An option is out of range, or a column has no cell that can be hidden.

        Notes:
            For numbers, `found` is the share of intervals that hold the hidden value, and `skill`
            is 1 − CRPS / the CRPS of random draws from the observed values. For categories and
            ratings, `found` is the share of draws that equal it, `expected` the share of pairs of
            draws that equal each other, and `skill` takes the Brier score.

            `found` well below `expected` means that the model is too sure or is off centre.
            `std_error` is that of their difference if cells were independent, and is too small
            where few rows fit many predictors. The picture marks a gap of over 3 of them with (!).
            A `skill` near 0 means that the other columns say little about this one.

            An interval runs from the k-th smallest to the k-th largest of m draws, with k chosen to
            come nearest to `level`. So `expected` is (m + 1 − 2k) / (m + 1) for any shape of
            distribution: 5 draws give at most 67%, and 19 give 90%. A hidden value that ties with
            draws counts by the share of its possible ranks that lie inside.

            In `cells`, dates count in days from 1970, and durations in days.

            In a panel with a time it hides runs of waves and dropouts, as well as single cells.

            It takes up to 10 runs, with other cells hidden each time, to reach 200 cells in each
            column. A `delta` is left out, because hidden cells are missing at random. Cells that
            follow exactly from others are not scored, and the last cells of a category are not
            hidden.
        """
        for option, value, most in (("share", share, 0.5), ("level", level, 0.999)):
            if not (isinstance(value, numbers.Real) and 0 < float(value) <= most):
                raise InputError(f"{option} must be above 0 and at most {most}, not {value!r}.")
        m = max(self._run.m, _FEWEST_DRAWS) if m is None else require_whole("m", m, 2)
        seed = self.seed if seed is None else require_whole("seed", seed, 0)
        asked = None if columns is None else named(self._run.table, columns)
        # Chains run as long as this run's did. Other methods end by their own rule.
        iterated = self._run.traces and not self._run.drawn_directly
        rerun = Rerun(self._run.variables, self._run.method, m, self.sweeps if iterated else None)
        return overimpute(rerun, hideable(self._run.variables, asked), share, level, seed)

    def report(self, path: str | os.PathLike[str], fits: Iterable[Pooled | str] = ()) -> None:
        """Write one self-contained HTML page for a reviewer, opening with what needs attention.

        It has no script and makes no request. It shows category names, ranges of values and the
        labels of outlying rows, so read it before you share it if the data are confidential.

        Args:
            path: The file, which is written whole or not at all.
            fits: Pooled results, tables from `describe`, or formulas of linear regressions.

        Raises:
            InputError: The path can't be written, or a formula can't be fitted.

        Notes:
            These concerns come first, in this order. The thresholds are rules of thumb.

            - Convergence: The run did not converge, or was too short to judge.
            - Method: It is not proper, or m is below 5.
            - Events: The run warned, or a model fell back or failed.
            - Missing: A column has more imputed than observed cells.
            - Imputed values: In 10 or more cells, the mean is over 1 SD from the observed one, the
              spread is under half or over double, or a category's share differs by over 25 points.
            - Outliers: A standardised residual is above 5, and the imputation was not robust.
            - Results: A term's fraction of missing information is above 0.5, or von Hippel's rule
              asks for a larger m.

            On a large table the report does less, and says so on the page:

            - Missingness map: The 60 columns with most missing.
            - Traces and distributions: The 24 columns that look worst. The tables below them have
              up to 500.
            - Little's test: A sample of 5,000 rows; left out above 30 columns.
            - Outliers: A sample of 5,000 rows, in as many imputations as 150 robust fits allow
              (fewer on long tables); left out above 30 columns.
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

        Returns:
            Imputations of the new rows, in their own type and column order.

        Raises:
            InputError: A modelled column is absent, or the method keeps no model.

        Notes:
            - A hole in a column that was complete in training (or in that group of `by`): Its model
              is fitted now, on the training rows alone. An event says so.
            - A level that training never saw: It is kept, with a warning, and the models count it
              as unknown. If `where`, a bound or `derived` reads the column, it counts as the
              commonest level in the models; an ordered column is then refused.
            - A new, unknown or small group of `by`: The pooled model is used.
            - A value that the column's transform can't take, such as 0 under a logarithm: It is
              kept, with a warning. The models see the nearest training value.
            - A dtype that can't hold the imputations: The column gets its training dtype, or
              failing that more categories or `object`.
            - A modelled column is absent: Refused. Columns are matched by name; add it with missing
              cells.
            - A column that training lacked: It is carried through.

            The same rows give the same result. Other rows get other random numbers, so rows that
            are sent one at a time do not share their noise. `seed=` fixes the random numbers
            whatever the rows.

            Cells that are missing together are drawn in turn, for 10 sweeps (30 in a panel or for a
            fixed point), from a normal approximation given the rest of their row. Every call reads
            the training rows, so send rows in batches.

            **Panels.** Pass new waves of known units, or new units; a unit and time that training
            had is refused. The slopes and the variances stay as stored. A unit's level and series
            depend on all its rows, so here the observed cells of the new rows join the training
            rows: in the unit means and lags, in the draws of the units' and the waves' effects,
            and as donors.

            By method, new rows are drawn from:

            - `srmi`, `iveware`, `impute_robust`: The stored draws.
            - `irmi`, `imi`, `conditional_mean`: The stored estimates: a fixed point, and then the
              method's noise.
            - `knn`, `hot_deck`, `mean`: The training rows.
            - `emb`, `da`: The default chained models, fitted now on the training rows.
            - `raoul`: Refused: it keeps no parameters.

            A column with a scikit-learn model has no stored draws, and is refitted on the training
            rows.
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

        Returns:
            What one larger run with the same seed would give: exactly if this one ended at 10, 15,
            20, 30, 40, ... sweeps, and otherwise up to rounding. With `m` alone the first tables
            stay. Chained methods resume, on this machine and with no checkpoint; the others run
            again from the start, in float64.

        Raises:
            InputError: A total is below the present one, or these are new rows.

        Examples:
            >>> len(imp.extend(m=22))
            22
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
        made._warn(unsettled=True)
        carry_over(done.log, log)
        return made

    def _warn(self, unsettled: bool) -> None:
        for message in self._run.log.warnings:
            warn(message)
        if unsettled and self.convergence.converged is False:
            warn(self.convergence.message)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `bayesimp.load` reads. It holds the observed table, and no code.

        Args:
            path: The file, which is written whole or not at all.

        Raises:
            InputError: The path can't be written.

        Warns:
            ImputationWarning: A `Likelihood`, scikit-learn model or method of your own is left out,
                so the loaded run can't extend or fill that column in new rows; or cells of your own
                classes are saved as text. A pickle holds all of these, and is safe only if you
                trust its source.
        """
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
