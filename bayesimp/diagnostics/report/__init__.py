"""One self-contained page about a run."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesimp.analysis.display import printable
from bayesimp.analysis.pooling import Pooled
from bayesimp.diagnostics.plots import as_pooled
from bayesimp.diagnostics.report.analyses import outliers_section, results_section
from bayesimp.diagnostics.report.blocks import counted
from bayesimp.diagnostics.report.data import comparison_section, missing_section
from bayesimp.diagnostics.report.paragraph import methods_section
from bayesimp.diagnostics.report.run import convergence_section, events_section, models_section
from bayesimp.errors import InputError
from bayesimp.files.atomic import AnyPath, atomic, require_writable

if TYPE_CHECKING:
    from bayesimp.imputations import Imputations

# The order of the verdict: first what makes the imputations unfit for use.
_GRAVEST_FIRST = ("convergence", "models", "events", "missing", "values", "outliers", "results")


def write_report(imp: Imputations, path: AnyPath, fits: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is the name of a file, such as 'report.html', not {path!r}.")
    require_writable(path)
    several = isinstance(fits, Iterable) and not isinstance(fits, str)
    given = list(fits) if several else [] if fits is None else [fits]  # type: ignore[call-overload]
    page = _render(imp, [as_pooled(imp, fit) for fit in given])
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _render(imp: Imputations, fits: list[Pooled]) -> str:
    parts = missing_section, models_section, convergence_section, comparison_section
    sections = [make(imp) for make in (*parts, outliers_section, events_section)]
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
    facts = [counted(len(imp._table), "row"), counted(len(imp._table.labels), "column")]
    facts += [counted(len(imp), "imputation"), f"method {imp._method.name}", f"seed {imp.seed}"]
    return environment.get_template("page.html").render(
        facts=facts,
        concerns=[(section, concern) for section in gravest for concern in section.concerns],
        sections=[*sections, methods_section(imp, bool(fits))],
    )
