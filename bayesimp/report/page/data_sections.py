"""The sections on the table: what was missing, and how the imputed values compare."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from bayesimp.analysis.display import figures, p_phrase
from bayesimp.analysis.missingness import Missingness
from bayesimp.diagnostics.choosing import choose
from bayesimp.diagnostics.excerpts import excerpt
from bayesimp.diagnostics.observed_imputed import Comparison, compare
from bayesimp.errors import listing
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.numerics.conditional_normal import distinct_rows
from bayesimp.numerics.subsamples import some
from bayesimp.report.page.elements import Grid, Image, Section, counted
from bayesimp.report.plots.canvas import percent
from bayesimp.report.plots.distributions import distribution_plot

MOST_PANELS = 24
_MOST_TESTED_ROWS, _MOST_TESTED_COLUMNS, _SHOWN_PATTERNS = 5000, 30, 8
_FEWEST_CELLS = 10  # with fewer, a difference says little
_FAR_SHIFT, _FAR_RATIO, _FAR_SHARE = 1.0, 2.0, 0.25


def missing_section(imp: Imputations, run: FinishedRun) -> Section:
    section, table = Section("missing", "What was missing"), run.table
    given = run.variables.specification
    # A derived column that the table lacked was never missing from it.
    added = {p for p in given.derived if table.count_missing(p) == len(table)}
    positions = [p for p in range(len(table.labels)) if p not in given.ignored | added]
    cells = sum(map(table.count_missing, positions))
    aside = " Ignored columns are not counted." * bool(given.ignored)
    if not cells:
        section.say(f"Nothing was missing.{aside}")
        return section
    missing = np.column_stack([table.column(position).missing for position in positions])
    incomplete = missing.any(axis=1)
    section.say(
        f"Missing: {counted(cells, 'cell')} ({percent(missing.mean())}), in "
        f"{counted(incomplete.sum(), 'row')} ({percent(incomplete.mean())}).{aside} "
        + _little(run, positions)
    )
    picture = imp.plot.missingness()
    section.blocks += [
        Image.of(picture, "A map of the missing cells"),
        _patterns(missing, [table.labels[p] for p in positions]),
    ]
    holes = run.variables.holes
    if mostly := [p for p in holes if len(holes[p]) > len(run.variables.column(p).observed)]:
        section.flag(
            f"More is imputed than observed in {listing(table.labels[p] for p in mostly)}.",
            "Results that use such a column rest heavily on its model.",
        )
    return section


def _patterns(missing: np.ndarray, labels: list[Hashable]) -> Grid:
    # Not `Missingness.patterns`, which names them all, and a wide table has one for each row.
    patterns, _, sizes = distinct_rows(missing)
    rows = []
    for place in np.argsort(-sizes, kind="stable")[:_SHOWN_PATTERNS]:
        names = listing((labels[j] for j in np.flatnonzero(patterns[place])), most=5)
        rows.append((names or "nothing", f"{sizes[place]:,}", percent(sizes[place] / sizes.sum())))
    caption = f"The {len(rows)} commonest of {len(sizes):,} patterns"
    return Grid.of(caption if len(rows) < len(sizes) else "Patterns", "Missing|#Rows|#Share", rows)


def _little(run: FinishedRun, positions: list[int]) -> str:
    if len(positions) > _MOST_TESTED_COLUMNS:
        return "With so many columns Little's test is slow, and is left to bi.missingness(data)."
    rows = some(len(run.table), _MOST_TESTED_ROWS)
    test = Missingness(excerpt(run.completed, rows, 1).table, positions).little
    if not test.df:
        return f"Little's test is not available: {test.note}."
    sample = f", on a sample of {len(rows):,} rows," * (len(rows) < len(run.table))
    note = f" ({test.note})" * bool(test.note)
    p_value = p_phrase(test.p_value)
    return (
        f"Little's test that cells are missing completely at random{sample} gives χ² = "
        f"{figures(test.statistic)} on {test.df} df, {p_value}{note}."
    )


class Difference(NamedTuple):
    observed: str
    imputed: str
    words: str
    size: float  # above 1 it is worth a look


def difference(column: Comparison) -> Difference:
    if not len(column.observed):
        return Difference("", "", "nothing is observed", 0.0)
    if column.discrete:
        observed, imputed = column.shares(column.observed), column.shares(column.pooled)
        place = np.abs(imputed - observed).round(12).argmax()
        level, gap = column.scale.spelled(column.levels[place]), imputed[place] - observed[place]
        old, new = (f"{level}: {percent(shares[place])}" for shares in (observed, imputed))
        return Difference(old, new, f"{100 * gap:+.0f} points", abs(gap) / _FAR_SHARE)
    unit = np.abs(column.observed).max() or 1.0  # so that squares can't overflow
    (mean, sd), (new_mean, new_sd) = (
        (values.mean(), unit * (values / unit).std()) for values in (column.observed, column.pooled)
    )
    days = " days" * column.scale.dated
    centre = column.scale.spelled if column.scale.dated else figures
    old, new = (f"{centre(a)} ± {figures(b, 3)}{days}" for a, b in ((mean, sd), (new_mean, new_sd)))
    if sd <= 1e-12 * unit:
        return Difference(old, new, "", 0.0)
    shift, ratio = (new_mean - mean) / sd, new_sd / sd
    size = max(abs(shift) / _FAR_SHIFT, abs(np.log(max(ratio, 1e-9))) / np.log(_FAR_RATIO))
    return Difference(old, new, f"mean {shift:+.2f} SD, spread × {ratio:.2f}", size)


def comparison_section(imp: Imputations, run: FinishedRun) -> Section:
    section, labels = Section("values", "Observed and imputed values"), run.table.labels
    if not (compared := compare(run.variables, run.cells)):
        section.say("Nothing was imputed.")
        return section
    differences = {position: difference(column) for position, column in compared.items()}
    sizes = {p: d.size * (compared[p].cells >= _FEWEST_CELLS) for p, d in differences.items()}
    positions, cut = choose(run.table, None, sizes, MOST_PANELS, "that differ most")
    section.say(
        "The two need not agree: rows with gaps may differ from the rest in ways that the other "
        "columns explain. A difference should be one that makes sense for the subject."
    )
    picture = distribution_plot([compared[position] for position in positions], cut)
    section.blocks += [
        Image.of(picture, "The distribution of each column's observed and imputed values"),
        Grid.of(
            "Mean ± standard deviation, or the category whose share differs most",
            "Column|#Cells imputed|#Observed|#Imputed|Difference",
            ((str(labels[p]), f"{compared[p].cells:,}", *d[:3]) for p, d in differences.items()),
        ),
    ]
    if far := [labels[position] for position, size in sizes.items() if size > 1]:
        section.flag(
            f"Imputed values differ widely from observed ones in {listing(far)}.",
            "Check that the rows with gaps can be expected to differ so.",
        )
    return section
