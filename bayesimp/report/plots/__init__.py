"""The pictures of a run. Each is a Matplotlib figure that pyplot does not know of."""

import numbers
from collections.abc import Hashable, Iterable

from matplotlib.figure import Figure

from bayesimp.analysis.pooling import Pooled
from bayesimp.analysis.units import Scale
from bayesimp.diagnostics.calibration import Overimputation
from bayesimp.diagnostics.choosing import MOST_COLUMNS, choose
from bayesimp.diagnostics.observed_imputed import compare
from bayesimp.diagnostics.watching import watch
from bayesimp.errors import InputError
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.report.plots.distributions import distribution_plot
from bayesimp.report.plots.forest import forest_plot
from bayesimp.report.plots.hidden_cells import overimputation_plot
from bayesimp.report.plots.missing import missingness_map
from bayesimp.report.plots.outlier_map import outlier_map
from bayesimp.report.plots.scatter import scatter_plot
from bayesimp.report.plots.traces import trace_plot
from bayesimp.report.plots.unit_series import series_plot


def as_pooled(imp: Imputations, fit: object) -> Pooled:
    if isinstance(fit, str):
        return imp.fit(fit)
    if not isinstance(fit, Pooled):
        raise InputError(
            f"A fit is a formula, or a result of imp.fit or bi.pool, not a {type(fit).__name__}."
        )
    return fit


class Plots:
    """The pictures of a run, as `imp.plot`.

    Each returns a Matplotlib `Figure`, which a notebook displays. pyplot does not know of it and no
    `rcParams` change, so use `figure.savefig` and not `plt.show()`. Unless you name `columns`, a
    picture has at most 60, and its title says which. Colours are from Okabe and Ito's palette and
    viridis, both made for colour-blind readers.

    A name is never read as mathematics. A character that the font lacks is taken from another
    installed font, or else written as its code, such as `\\u5e74`.
    """

    def __init__(self, imputations: Imputations, run: FinishedRun) -> None:
        self._imp, self._run, self._table = imputations, run, run.table

    def missingness(
        self, columns: Iterable[Hashable] | None = None, *, sort: bool = False
    ) -> Figure:
        """Which cells were missing.

        Args:
            columns: Those to show.
            sort: Group the rows by pattern, commonest first.

        Returns:
            The figure.
        """
        return missingness_map(self._table, columns, sort)

    def traces(self, columns: Iterable[Hashable] | None = None) -> Figure:
        """The mean and spread of each chain's imputed cells, and its model's σ, by sweep.

        Args:
            columns: Those to show. Above 6, each shows only its quantity with the largest R-hat.

        Returns:
            The figure.
        """
        if not (watched := watch(self._run.result)):
            raise InputError(f"This run has no chains to trace. {self._imp.convergence}")
        urgency = {position: column.urgency for position, column in watched.items()}
        positions, cut = choose(self._table, columns, urgency, MOST_COLUMNS, "that agree least")
        return trace_plot([(Scale.of(self._table, p), watched[p]) for p in positions], cut)

    def distributions(self, columns: Iterable[Hashable] | None = None) -> Figure:
        """Observed beside imputed values: densities, or bars for categories.

        Args:
            columns: Those to show. A spike, such as the zeros of an income, is given as a share.

        Returns:
            The figure.
        """
        if not (compared := compare(self._run.variables, self._run.cells)):
            raise InputError("Nothing was imputed, so there is nothing to compare.")
        counts = {position: column.cells for position, column in compared.items()}
        positions, cut = choose(self._table, columns, counts, MOST_COLUMNS, "with most imputed")
        return distribution_plot([compared[position] for position in positions], cut)

    def scatter(self, x: Hashable, y: Hashable, *, imputation: int = 0) -> Figure:
        """Two columns of the table `imp[imputation]`, with the imputed points marked.

        Args:
            x: The column across. Categories are jittered.
            y: The column upwards.
            imputation: The table's number, from 0. Above 3,000 rows, a sample is shown.

        Returns:
            The figure.
        """
        m = len(self._imp)
        if not (isinstance(imputation, numbers.Integral) and -m <= imputation < m):
            raise InputError(f"imputation counts from 0 to {m - 1}, and can't be {imputation!r}.")
        across, up = (self._table.position(label, "the scatter") for label in (x, y))
        return scatter_plot(self._run.completed, across, up, imputation % m)

    def series(self, column: Hashable, units: Iterable[Hashable] | None = None) -> Figure:
        """A panel's column over time: each unit's observed values, and up to 20 imputed paths.

        Args:
            column: The one to show.
            units: Up to 60, by their labels; under nested levels, by tuples from the outermost
                inwards. By default nine: those whose imputations go farthest from their observed
                values, those whose imputations jump most, and those with most imputed.

        Returns:
            The figure.

        Raises:
            InputError: The run has no panel with a time, or a unit is unknown.
        """
        return series_plot(self._run, column, units)

    def forest(self, fit: Pooled | str, *, level: float = 0.95, intercept: bool = False) -> Figure:
        """Each term's interval, with each imputation's estimate.

        Args:
            fit: A pooled result, or the formula of a linear regression.
            level: Of the intervals.
            intercept: Show it too.

        Returns:
            The figure.
        """
        return forest_plot(as_pooled(self._imp, fit), level, intercept)

    def outliers(self, formula: str | None = None) -> Figure:
        """The rows of `imp.outliers(formula)`, by robust residual and robust distance.

        Args:
            formula: As for `imp.outliers`.

        Returns:
            The figure.
        """
        return outlier_map(self._imp.outliers(formula), formula)

    def overimputation(self, result: Overimputation | None = None) -> Figure:
        """Hidden values against their imputations.

        Args:
            result: One of `imp.overimpute`. Without it, that is run with its defaults.

        Returns:
            The figure.
        """
        if not isinstance(result, Overimputation | None):
            raise InputError(
                "This picture takes a result of imp.overimpute, as in "
                "imp.plot.overimputation(imp.overimpute(['age']))."
            )
        return overimputation_plot(result or self._imp.overimpute())

    def __repr__(self) -> str:
        return f"Pictures: {', '.join(name + '()' for name in vars(Plots) if name[0] != '_')}"
