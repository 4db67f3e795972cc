"""The section on a panel: its holes over time, and whether the imputed series move as the real."""

import numpy as np

from bayesimp.finished import FinishedRun
from bayesimp.report.page.elements import Grid, Image, Section, counted
from bayesimp.report.plots.by_wave import changes_of, changes_plot, holes_plot, last_waves
from bayesimp.report.plots.canvas import percent
from bayesimp.report.plots.unit_series import series_plot
from bayesimp.structure.panel_index import PanelIndex

_MOST_COLUMNS, _MOST_SERIES = 6, 3  # that get pictures, so that the page stays short


def panel_section(run: FinishedRun, panel: PanelIndex) -> Section:
    section, table, holes = Section("panel", "The units over time"), run.table, run.variables.holes
    section.say(f"The table has {counted(panel.units, 'unit')} in {counted(panel.waves, 'wave')}.")
    varying = [p for p in holes if not panel.constant_within(table.column(p))]
    varying.sort(key=lambda position: -len(holes[position]))
    if not varying:
        section.say("Nothing that varies within a unit was imputed.")
        return section
    if len(varying) > _MOST_COLUMNS:
        section.say(f"Of {len(varying)} imputed series, those with most holes are drawn.")
    shown, rows, changes = varying[:_MOST_COLUMNS], [], dict[str, tuple]()
    section.blocks.append(Image.of(holes_plot(run, panel, shown), "Holes and dropout by wave"))
    for position in varying:
        column, sizes = table.column(position), ["", ""]
        if not column.categorical and all(map(len, both := changes_of(run, panel, position))):
            changes |= {str(column.label): both} if position in shown else {}
            sizes = [np.abs(own).mean() for own in both]
        dropped = last_waves(panel, column.missing) < panel.waves - 1
        rows.append((str(column.label), percent(dropped.mean()), *sizes))
    headings = "Column|#Units without the last wave|#Mean observed change|#Mean imputed change"
    section.blocks.append(Grid.of("Dropout, and the size of the changes", headings, rows))
    if changes:
        section.say(
            "Imputed series should be about as rough as the observed ones. They may rightly differ "
            "where the holes fall in larger units or in eventful waves."
        )
        section.blocks.append(Image.of(changes_plot(changes), "Observed and imputed changes"))
    for position in shown[:_MOST_SERIES]:
        label = table.labels[position]
        section.blocks.append(Image.of(series_plot(run, label, None), f"Some series of {label}"))
    return section
