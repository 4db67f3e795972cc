"""The methods paragraph."""

import platform
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from importlib.metadata import version

from bayesimp.errors import listing
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.report.page.elements import Section, counted
from bayesimp.version import __version__

_IN_WORDS = {
    "srmi": "sequential regression, also known as chained equations",
    "iveware": "sequential regression as IVEware does it",
    "irmi": "iterative robust model-based imputation",
    "imi": "iterative model-based imputation",
    "impute_robust": "sequential regression with robust bootstrapped models",
    "emb": "bootstrapped EM under a joint normal model",
    "da": "data augmentation under a joint normal model",
    "reference_based": "reference-based imputation under a joint normal model",
    "knn": "nearest neighbours",
    "hot_deck": "a hot deck",
    "raoul": "the iterated regressions of Raoul",
    "mean": "each column's typical value",
    "conditional_mean": "the predictions of regressions",
}


def _method(run: FinishedRun) -> str:
    method = run.method
    options = "".join(f", {f.name}={getattr(method, f.name)!r}" for f in fields(method))
    return f"{_IN_WORDS.get(method.name, 'one method')} (method={method.name!r}{options})"


def _specification(run: FinishedRun) -> Iterator[str]:
    given = run.variables.specification

    def names(positions: Iterable[int]) -> str:
        return listing(run.table.labels[position] for position in sorted(positions))

    if given.robust:
        yield "Outlier-resistant models were requested."
    if given.analysis is not None:
        yield (
            f"The imputations were made compatible with the {given.analysis.family} analysis "
            f"{given.analysis.formula!r}."
        )
    if given.interval:
        yield f"Censored values of {names(given.interval)} were drawn within their limits."
    if given.by:
        yield f"Imputation was done within the groups of {names(given.by)}."
    if given.panel is not None:
        yield f"Rows were treated as a panel: {given.panel!r}."
    if given.screen:
        yield f"Predictors were screened at a correlation of {given.screen:g}."
    if given.derived:
        yield f"Missing values of {names(given.derived)} were computed from other columns."
    if given.ignored:
        yield f"No use was made of {names(given.ignored)}."
    shifted = [position for position, model in given.models.items() if model.delta]
    exception = f", apart from the stated shift (delta) in {names(shifted)}" * bool(shifted)
    if run.method.name in ("mean", "hot_deck"):  # they use no predictor
        within = " within groups" * bool(given.by)
        yield f"Values were assumed to be missing completely at random{within}."
    elif run.method.name == "reference_based":
        yield (
            f"Gaps before dropout were assumed to be missing at random, and later visits to "
            f"follow the strategy{exception}."
        )
    else:
        yield f"Values were assumed to be missing at random{exception}."


def _sentences(imp: Imputations, run: FinishedRun) -> Iterator[str]:
    described = run.result.descriptions.values()
    if not described:
        yield "No value had to be imputed from a model."
        return
    times = "once" if len(imp) == 1 else f"{len(imp)} times"
    yield (
        f"Missing values in {counted(len(described), 'column')} of a table of "
        f"{counted(len(run.table), 'row')} were imputed {times} by {_method(run)}."
    )
    models = Counter(f"{model.family} with {model.draw} draws" for model in described)
    parts = (f"{model} ({counted(count, 'column')})" for model, count in models.most_common())
    yield f"The models were {'; '.join(parts)}."
    yield from _specification(run)
    if run.drawn_directly:
        yield "The pattern of missing values let each imputation be drawn directly, in one sweep."
    elif imp.sweeps:
        ending = {True: "converged", False: "did not converge", None: "was too short to judge"}
        rule = ", by the rank-normalised split R-hat" * bool(run.result.traces)
        sweeps = counted(imp.sweeps, "sweep")
        yield f"The run of {sweeps} {ending[imp.convergence.converged]}{rule}."


def methods_section(imp: Imputations, run: FinishedRun, has_fits: bool) -> Section:
    sentences = list(_sentences(imp, run))
    if has_fits:
        sentences.append("Estimates were pooled by Rubin's rules.")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("JAX", "NumPy", "SciPy", "pandas"))
    sentences.append(
        f"The seed was {imp.seed}. This page was made with bayesimp {__version__} on Python "
        f"{platform.python_version()}, with {libraries}."
    )
    section = Section("methods", "Methods")
    section.say(" ".join(sentences))
    return section
