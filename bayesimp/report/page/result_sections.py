"""The sections on the completed tables: outliers, and pooled results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesimp.analysis.display import as_words, figures, p_text, printable
from bayesimp.analysis.outliers import outliers_of_table
from bayesimp.analysis.pooling import Pooled
from bayesimp.diagnostics.choosing import MOST_COLUMNS
from bayesimp.diagnostics.excerpts import excerpt
from bayesimp.errors import InputError, listing
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.numerics.subsamples import some
from bayesimp.report.page.elements import Grid, Image, Section, counted
from bayesimp.report.plots.canvas import percent
from bayesimp.report.plots.forest import forest_plot
from bayesimp.report.plots.outlier_map import extremity, outlier_map

# The search takes a robust regression for each column of each imputation.
_MOST_ROWS, _MOST_SEARCHED_COLUMNS, _MOST_FITS, _MOST_FITTED_ROWS = 5000, 30, 150, 100_000
_LISTED, _GROSS, _HIGH_FMI = 10, 5.0, 0.5


def _search(imp: Imputations, run: FinishedRun, section: Section) -> pd.DataFrame | None:
    """As much of `imp.outliers()` as is quick. The section is told what was left undone."""
    columns, rows = len(run.variables.positions), some(len(run.table), _MOST_ROWS)
    if run.variables.timed_panel:  # these need no regression
        columns, rows = 0, run.rows
    if columns > _MOST_SEARCHED_COLUMNS:
        section.skip(
            f"Outliers were not looked for, because that is slow with {columns} columns. Call "
            "imp.outliers(formula) with the formula of the analysis."
        )
        return None
    fits = min(_MOST_FITS, _MOST_FITTED_ROWS // len(rows))
    m = min(len(imp), max(1, fits // columns)) if columns else len(imp)
    try:
        found = outliers_of_table(excerpt(run.completed, rows, m), run.variables)
    except InputError as error:
        section.skip(f"Outliers were not looked for. {error}")
        return None
    except Exception as error:  # the rest of the page is still worth having
        section.say(f"The search for outliers failed with {type(error).__name__}: {error}")
        section.flag("The search for outliers failed.", "This page can't say if there are any.")
        return None
    if len(rows) < len(run.table) or m < len(imp):
        sample = f" a sample of {len(rows):,} rows in" * (len(rows) < len(run.table))
        section.say(
            f"This search covers{sample} {m} of the {len(imp)} imputations. imp.outliers() "
            "covers everything."
        )
    return found


def outliers_section(imp: Imputations, run: FinishedRun) -> Section:
    section = Section("outliers", "Outliers")
    if (found := _search(imp, run, section)) is None:
        return section
    flagged = (found["flagged"] > 0.5).to_numpy()
    count = f"{counted(flagged.sum(), 'row')} ({percent(flagged.mean())})"
    series = run.variables.timed_panel is not None
    section.say(
        f"Flagged: {count}. An observed value is flagged if it lies far above or far below both of "
        "its neighbours in its own unit, beside that unit's usual changes. A positive column is "
        "judged by its logarithm."
        if series
        else f"Flagged in most imputations: {count}. A row is flagged if a robust regression of "
        "one continuous column on the others leaves it a large residual, or if it lies far from "
        "the robust centre. A few percent are flagged in clean normal data. A skewed column is "
        "judged by its square root or logarithm."
    )
    section.blocks.append(Image.of(outlier_map(found, None), "Robust residuals and distances"))
    if flagged.any():
        worst = found[flagged].iloc[np.argsort(-extremity(found)[flagged], kind="stable")[:_LISTED]]
        rows = (
            (str(row), str(column), figures(residual, 3), figures(distance, 3), f"{share:.0%}")
            for row, column, residual, distance, share in worst[
                ["column", "residual", "distance", "flagged"]
            ].itertuples()
        )
        headings = "Row's label|Column|#Residual|#Distance|#Flagged in"
        section.blocks.append(Grid.of("The most extreme rows", headings, rows))
    gross = found[(found["residual"].abs() > _GROSS).to_numpy()]
    resistant = run.variables.specification.robust or run.method.robust
    if len(gross) and run.variables.holes and not resistant:
        section.flag(
            f"{counted(len(gross), 'row')} {'lies' if len(gross) == 1 else 'lie'} far from the "
            f"rest in {listing(gross['column'].unique())}.",
            f"A residual above {_GROSS:g} may be an error, or "
            + (
                "a real shock, which the panel's model allows for. Look at those units' series."
                if series
                else "the tail of a skewed column. Correct any errors, or impute with robust=True."
            ),
        )
    return section


def tables_section(tables: Sequence[pd.DataFrame]) -> Section:
    section = Section("tables", "Pooled descriptions")
    section.say("Each figure is pooled over the imputations, so a count need not be whole.")
    for number, table in enumerate(tables, 1):
        words, labels = as_words(table), table.index.nlevels
        index = words.index.to_frame(index=False).astype(str)
        index.iloc[:, 0] = index.iloc[:, 0].mask(index.iloc[:, 0] == index.iloc[:, 0].shift(), "")
        rows = np.c_[index.map(printable), words].tolist()
        headings = [printable(name or "") for name in (*table.index.names, *table.columns)]
        section.blocks.append(
            Grid(f"Table {number}", headings, rows, [i >= labels for i in range(len(headings))], 0)
        )
    return section


def results_section(fits: Sequence[Pooled]) -> Section:
    section = Section("results", "Pooled results")
    section.say(
        "Estimates are pooled by Rubin's rules. The fraction of missing information, fmi, is the "
        "share of an estimate's variance that is due to the missing cells."
    )
    for number, pooled in enumerate(fits, 1):
        name, summary = pooled.formula or f"Result {number}", pooled.summary()
        if len(summary) <= MOST_COLUMNS + 1:
            picture = forest_plot(pooled, 0.95, intercept=False)
            section.blocks.append(Image.of(picture, f"The estimates and intervals of {name}"))
        rows = (
            (
                str(term),
                *line[["estimate", "std_error", "conf_low", "conf_high"]],
                p_text(line["p_value"]),
                figures(line["df"], 3),
                f"{line['fmi']:.2f}",
            )
            for term, line in summary.iterrows()
        )
        headings = "Term|#Estimate|#Std. error|#95% from|#to|#p|#df|#fmi"
        caption = f"{name}, pooled over {pooled.m} imputations"
        section.blocks.append(Grid.of(caption, headings, rows))
        if pooled._ratio and len(ratios := pooled._ratios()):
            shown = as_words(ratios).itertuples()
            section.blocks.append(
                Grid.of(f"{pooled._ratio} of {name}", "Term|#Ratio|#95% from|#to|#p", shown)
            )
        if len(weak := summary.index[summary["fmi"] > _HIGH_FMI]):
            section.flag(
                f"In {name}, most of the information on {listing(weak)} is missing.",
                "Such an estimate depends heavily on the imputation models.",
            )
        if (needed := pooled.suggested_m()["von_hippel"]) > pooled.m:
            section.flag(
                f"The standard errors of {name} may change with the seed.",
                f"To keep the change to about 5%, von Hippel's rule asks for m = {needed}.",
            )
    return section
