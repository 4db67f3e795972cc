"""One self-contained page about a run."""

import os
from collections.abc import Iterable

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesimp.analysis.display import printable
from bayesimp.analysis.pooling import Pooled
from bayesimp.errors import InputError
from bayesimp.files.atomic import AnyPath, atomic, require_writable
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.report.page.data_sections import comparison_section, missing_section
from bayesimp.report.page.elements import counted
from bayesimp.report.page.panel_section import panel_section
from bayesimp.report.page.paragraph import methods_section
from bayesimp.report.page.result_sections import outliers_section, results_section, tables_section
from bayesimp.report.page.run_sections import convergence_section, events_section, models_section
from bayesimp.report.plots import as_pooled

# The order of the verdict: first what makes the imputations unfit for use.
_GRAVEST_FIRST = (
    "convergence",
    "models",
    "events",
    "missing",
    "values",
    "panel",
    "outliers",
    "tables",
    "results",
)


def write_report(imp: Imputations, run: FinishedRun, path: AnyPath, fits: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is the name of a file, such as 'report.html', not {path!r}.")
    require_writable(path)
    several = isinstance(fits, Iterable) and not isinstance(fits, str)
    given = list(fits) if several else [] if fits is None else [fits]  # type: ignore[call-overload]
    tables = [one for one in given if isinstance(one, pd.DataFrame)]
    fits = [as_pooled(imp, one) for one in given if not isinstance(one, pd.DataFrame)]
    page = _render(imp, run, fits, tables)
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _render(
    imp: Imputations, run: FinishedRun, fits: list[Pooled], tables: list[pd.DataFrame]
) -> str:
    parts = missing_section, models_section, convergence_section, comparison_section
    sections = [make(imp, run) for make in parts]
    if panel := run.variables.timed_panel:
        sections.append(panel_section(run, panel))
    sections += [outliers_section(imp, run), events_section(imp, run)]
    sections += [tables_section(tables)] if tables else []
    sections += [results_section(fits)] if fits else []
    gravest = sorted(sections, key=lambda section: _GRAVEST_FIRST.index(section.anchor))
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    facts = [counted(len(run.table), "row"), counted(len(run.table.labels), "column")]
    facts += [counted(len(imp), "imputation"), f"method {run.method.name}", f"seed {imp.seed}"]
    return environment.get_template("page.html").render(
        facts=facts,
        concerns=[(section, concern) for section in gravest for concern in section.concerns],
        sections=[*sections, methods_section(imp, run, bool(fits))],
    )
