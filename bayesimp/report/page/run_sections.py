"""The sections on the run: its models, its convergence and its events."""

from bayesimp.analysis.units import Scale
from bayesimp.diagnostics.choosing import choose
from bayesimp.diagnostics.watching import watch
from bayesimp.errors import listing
from bayesimp.finished import FinishedRun
from bayesimp.imputations import Imputations
from bayesimp.report.page.data_sections import MOST_PANELS
from bayesimp.report.page.elements import Grid, Image, Section
from bayesimp.report.plots.traces import trace_plot
from bayesimp.spec.model import Model

# Any other event is a concern, so that a new kind can't pass unnoticed.
_ROUTINE = {
    *("carried", "constant", "constant within units", "deduced", "exact relation"),
    *("bootstrap", "censored", "reconciled", "screened", "thin predictor"),
}
# The run's own warnings say more about these.
_WARNED = {
    *("does not apply", "empty", "never together", "not reconciled", "numbers as text"),
    *("never observed", "observed, not derived", "out of bounds", "relation broken"),
    *("blank text", "padded text", "non-answer", "looks like a cluster", "bounds as limits"),
}


def _as_specified(model: Model) -> str:
    options = ("formula", "bounds", "where", "fill", "delta", "interval")
    given = {name: getattr(model, name) for name in options}
    return "".join(f"; {n} = {v!r}" for n, v in given.items() if v != getattr(Model(), n))


def models_section(imp: Imputations, run: FinishedRun) -> Section:
    section, labels = Section("models", "Each column's model, and why"), run.table.labels
    rows, others = [], {}  # type: ignore[var-annotated]
    for position, line in enumerate(imp.plan.itertuples(index=False)):
        if position not in run.result.descriptions:
            others.setdefault(line.reason, []).append(labels[position])
            continue
        model = line.family + f", on a {line.transform} scale" * (line.transform != "identity")
        why = line.reason + _as_specified(run.variables.specification.model(position))
        axes = model, line.estimator, line.posterior, line.draw
        rows.append((str(labels[position]), f"{line.missing:,}", *axes, why))
    if rows:
        headings = "Column|#Missing|Family|Estimator|Posterior|Draw|Why"
        section.blocks.append(Grid.of("Imputed columns", headings, rows))
    if others:
        rest = ((listing(names, most=500), reason) for reason, names in others.items())
        section.blocks.append(Grid.of("Columns without a model", "Columns|Why", rest))
    if run.result.descriptions and not run.method.proper:
        section.flag(
            f"The method {run.method.name!r} is not proper.",
            "Its imputations vary too little, so pooled intervals are too narrow and p-values too "
            "small. For inference, use the default method.",
        )
    if fixed := run.improper_models:
        section.flag(
            f"The model of {listing(fixed)} draws no parameters or no noise.",
            "Pooled intervals are too narrow. For inference, leave its posterior and draw to the "
            "default.",
        )
    if run.result.descriptions and len(imp) < 5:
        section.flag(
            "There is only one imputation." if len(imp) == 1 else "There are few imputations.",
            f"With m = {len(imp)}, the uncertainty about the missing values is measured badly or "
            "not at all. Raise m.",
        )
    return section


def convergence_section(imp: Imputations, run: FinishedRun) -> Section:
    section, verdict, table = Section("convergence", "Convergence"), imp.convergence, run.table
    section.say(verdict.message)
    if not verdict.converged:
        claim = "The run has not converged." if verdict.unsettled else "Convergence is unknown."
        section.flag(claim, verdict.message.replace("Not converged: a", "A", 1))
    if not (watched := watch(run.result)):
        return section
    section.say(
        "Each line is a chain, which ends in one completed table. After the warm-up the lines "
        "should mingle, with no trend. Mean and spread are those of the imputed cells, and σ is "
        "the standardised residual scale of a continuous model."
    )
    urgency = {position: column.urgency for position, column in watched.items()}
    positions, cut = choose(table, None, urgency, MOST_PANELS, "that agree least")
    picture = trace_plot([(Scale.of(table, p), watched[p]) for p in positions], cut)
    section.blocks.append(Image.of(picture, "The traces of the chains, by sweep"))
    if verdict.converged is not None:
        rows = (
            (
                str(table.labels[position]),
                *(f"{value:.2f}".replace("nan", "") for value in column.r_hat),
                "disagree" if column.disagrees.any() else "agree",
            )
            for position, column in watched.items()
        )
        section.blocks.append(Grid.of("R-hat", "Column|#Mean|#Spread|#σ|Chains", rows))
    return section


def events_section(imp: Imputations, run: FinishedRun) -> Section:
    section, events = Section("events", "Events"), imp.events
    for message in dict.fromkeys(run.log.warnings):
        section.flag("The run gave a warning.", message)
    if events.empty:
        section.say("There were no repairs and no fallbacks.")
        return section
    rows = events.astype(object).map(str).to_numpy()
    caption = "Repairs, fallbacks and columns set aside"
    section.blocks.append(Grid.of(caption, "Column|Event|Detail", rows))
    for event, group in events.groupby("event", sort=False):
        if event not in _ROUTINE | _WARNED:
            columns = list(dict.fromkeys(group["column"]))
            where = f" in {listing(columns)}" * (columns != [""])
            opening = "For example" if len(group) > 1 else "In detail"
            section.flag(
                f"The event “{event}” arose{where}.", f"{opening}: {group['detail'].iloc[0]}."
            )
    return section
