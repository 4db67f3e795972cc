"""Categories that are probably not meant as answers: blanks, padded text and refusals."""

import re
from collections.abc import Callable, Hashable, Iterable

from bayesimp.errors import listing
from bayesimp.files.wording import code_option, under_command
from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables

_MOST_ANSWERS = 12
_ONE = (
    r"(do not|don.?t|does not|doesn.?t) know|dk|refused?|refusal|"
    r"declined?( to (answer|state|say))?|prefers? not to (say|answer)|"
    r"no (answer|response|data)|non.?response|unknown|missing|"
    r"not (answered|stated|reported|ascertained|recorded|known|sure|available)|n/a|nan|null|\?"
)
# Perhaps after its code, as in "(8) Don't know", or joined to another, as in "DK/Refused".
_NON_ANSWER = re.compile(rf"[\W\d_]*?({_ONE})(\W+(or )?({_ONE}|na))*\W*", re.IGNORECASE)


def report_answers(variables: Variables, log: Log) -> None:
    """One warning of each kind, however many columns share the fault."""
    used = sorted({*variables.selection.shapes, *variables.selection.constants})
    if found := _find(variables, "blank text", used, lambda text: not text.strip(), log):
        log.warnings.append(
            f"Blank text in {listing(found)} counts as a category, and is not imputed. If it "
            f"means missing, {_as_missing(found)}."
        )
    if found := _find(
        variables, "padded text", used, lambda text: text.strip() not in ("", text), log
    ):
        example = next(iter(found.values()))[0][:60]
        log.warnings.append(
            f"Text in {listing(found)} is padded with spaces, as in {example!r}, and counts as "
            "another category than the bare text. Remove them with .str.strip()."
        )
    if found := _find(variables, "non-answer", variables.holes, _NON_ANSWER.fullmatch, log):
        texts = dict.fromkeys(text for texts in found.values() for text in texts)
        log.warnings.append(
            f"Missing cells of {listing(found)} may be filled with {listing(texts, most=5)}, like "
            f"any other answer. To have real answers imputed instead, {_as_missing(found)}."
        )


def _find(
    variables: Variables,
    event: str,
    positions: Iterable[int],
    suspect: Callable[[str], object],
    log: Log,
) -> dict[Hashable, list[str]]:
    found = {}
    for position in positions:
        column = variables.table.column(position)
        fill = variables.specification.model(position).fill
        texts = [t for t in column.levels if isinstance(t, str) and t != fill and suspect(t)]
        if texts == ["DK"] and len(column.levels) > _MOST_ANSWERS:
            continue  # Denmark, among countries
        if texts:
            found[column.label] = texts
            log.report(position, event, f"{listing(texts, most=5)} is taken as a category")
    return found


def _as_missing(found: dict[Hashable, list[str]]) -> str:
    label, texts = next(iter(found.items()))
    if under_command():
        return f"say {code_option('na', str(label), texts[0])}"
    return f"clear such cells first, as with data.mask(data.isin({texts[:5]}))"
