"""The codes that a Stata, SPSS or SAS file declares missing, and what becomes of each."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesimp.errors import listing, warn
from bayesimp.files.codes import code_values
from bayesimp.files.options import Options
from bayesimp.files.stored_variables import Code, Variable, as_code
from bayesimp.files.wording import code_option, option

_MOST_NAMED = 10  # of a variable's codes without a label, since a range can hold very many
_NO_ANSWER = re.compile(
    r"(?:i )?(?:do ?n.?t|do not|does ?n.?t|does not) know.*|dk|refus(?:ed|al)\b.*|missing"
    r"|no (?:answer|response)|not (?:answered|applicable|ascertained|asked|stated)|inapplicable",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Declared:
    column: str
    code: Code
    label: str
    cells: int
    kept: bool  # the user says that it is a real value
    settled: bool  # the user has said one or the other


def is_named(variable: Variable, code: Code, words: Collection[str]) -> bool:
    """Whether the user's words give the code, or its label."""
    if not words:
        return False
    if (label := variable.labels.get(code)) and label in words:
        return True
    if variable.is_text:
        return code in words
    if isinstance(code, str):  # .a, .A and a are one
        return code[1:].lower() in {word.removeprefix(".").lower() for word in words}
    return code in code_values(words)


def declared_codes(variable: Variable, options: Options) -> list[Declared]:
    """Those that are in a cell, and those that only have a label."""
    values, name = variable.values.dropna(), variable.name
    in_use = values[_in_ranges(values, variable)]
    counts = {as_code(code): int(n) for code, n in in_use.value_counts().sort_index().items()}
    counts |= {tag: int(n) for tag, n in variable.tags.value_counts().sort_index().items()}
    for code in variable.labels:
        is_tag = isinstance(code, str) and not variable.is_text
        if is_tag or any(low <= code <= high for low, high in variable.ranges):
            counts.setdefault(code, 0)
    real, missing = options.kept_codes(name), options.missing_codes(name)
    found = []
    for code, cells in counts.items():
        kept = is_named(variable, code, real)
        settled = kept or is_named(variable, code, missing)
        found.append(Declared(name, code, variable.labels.get(code, ""), cells, kept, settled))
    return found


def _in_ranges(values: pd.Series, variable: Variable) -> np.ndarray:
    inside = np.zeros(len(values), bool)
    for low, high in variable.ranges:
        inside |= values.between(low, high).to_numpy(dtype=bool)
    return inside


def warn_of_declared(by_variable: Iterable[list[Declared]], source: str) -> None:
    """One line for each code, with all the columns in which it means the same."""
    groups: dict[tuple[str, bool], list[Declared]] = {}
    unsettled = []
    for codes in by_variable:
        told = [code for code in codes if code.cells and (code.kept or not code.settled)]
        unsettled += [code for code in told if not code.settled]
        bare = [code.code for code in told if not (code.label or code.kept)]
        for code in told:
            shown = f"{code.code} ({code.label!r})" if code.label else str(code.code)
            if len(bare) > _MOST_NAMED and not (code.label or code.kept):
                shown = f"{bare[0]} to {bare[-1]}"
            groups.setdefault((shown, code.kept), []).append(code)
    if not unsettled:
        return
    lines = []
    for (shown, kept), codes in groups.items():
        cells, columns = sum(c.cells for c in codes), dict.fromkeys(c.column for c in codes)
        became = "is kept as a value" if kept else "is read as missing"
        lines.append(
            f"  {shown} {became} in {cells:,} cell{'s' * (cells > 1)} of {listing(columns)}"
        )
    column, example = unsettled[0].column, str(unsettled[0].code)
    warn(
        "\n".join([f"{source} declares codes for missing values:", *lines])
        + "\nWhat is read as missing gets imputed. Keep a code that is an answer, such as 'Not "
        f"applicable', with {code_option('not_na', column, example)}, or confirm it with "
        f"{code_option('na', column, example)}."
    )


def undeclared_labels(variable: Variable, column: pd.Series, options: Options) -> list[str]:
    """The categories in use that read like "Don't know", unless the user has kept them."""
    used = set(column.dropna().unique())
    kept = options.kept_codes(variable.name)
    return [
        label
        for code, label in variable.labels.items()
        if label in used and _NO_ANSWER.fullmatch(label) and not is_named(variable, code, kept)
    ]


def warn_of_undeclared(columns_by_label: dict[str, list[str]]) -> None:
    for label, names in columns_by_label.items():
        warn(
            f"{label!r} is read as a category of {listing(names)}, because the file does not "
            f"declare it missing. To have it imputed, say {code_option('na', names[0], label)}; "
            f"if it is an answer, list it in {option('not_na')}."
        )
