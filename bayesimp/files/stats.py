"""A Stata, SPSS or SAS file as a frame, with its labels, times and missing codes applied."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing, warn
from bayesimp.files.codebook import Codebook
from bayesimp.files.codes import has_codes
from bayesimp.files.declared import (
    Declared,
    declared_codes,
    is_named,
    undeclared_labels,
    warn_of_declared,
    warn_of_undeclared,
)
from bayesimp.files.numerals import narrowed
from bayesimp.files.options import Options
from bayesimp.files.stored_times import from_stored
from bayesimp.files.stored_variables import READERS, Code, Variable, as_code, read_variables
from bayesimp.files.time_formats import Family, family_of
from bayesimp.files.wording import code_option, option


def read_stats(path: Path, options: Options) -> pd.DataFrame:
    book = Codebook(package=READERS[path.suffix.lower()][0])
    variables = read_variables(path, options.encoding)
    declared = [declared_codes(variable, options) for variable in variables]
    warn_of_declared(declared, path.name)
    columns, partly_labelled = {}, []
    undeclared: dict[str, list[str]] = {}
    for variable, its_codes in zip(variables, declared, strict=True):
        name = variable.name
        columns[name] = column = _column(variable, its_codes, book, options)
        if isinstance(column.dtype, pd.CategoricalDtype):
            for label in undeclared_labels(variable, column, options):
                undeclared.setdefault(label, []).append(name)
        elif name in book.codes and _wants_labels(name, options):
            partly_labelled += [name] * bool(column.isin(list(book.codes[name].values())).any())
    warn_of_undeclared(undeclared)
    if partly_labelled:
        warn(
            f"Only some values of {listing(partly_labelled)} have labels, so the codes are kept, "
            "and are modelled like the other values. If a label such as 'Refused' means missing, "
            f"give it or its code in {option('na')}."
        )
    frame = pd.DataFrame(columns)
    book.attach(frame)
    return frame


def _wants_labels(name: str, options: Options) -> bool:
    return options.labels and name not in options.numeric


def _column(
    variable: Variable, declared: list[Declared], book: Codebook, options: Options
) -> pd.Series:
    """The variable's column. What the output will need of it goes into `book`."""
    name = variable.name
    family = None if variable.is_text else family_of(book.package, variable.display)
    family = None if name in options.numeric else family
    # Under a date's format, the 99 that means missing elsewhere is a day like any other.
    words = options.missing_codes(name)
    if family:
        words &= options.na.get(name, frozenset()) | set(variable.labels.values())
    missing = {code for code in variable.labels if is_named(variable, code, words)}
    missing |= {code.code for code in declared if not code.kept}
    kept = [code.code for code in declared if code.kept and code.cells]
    missing -= set(kept)
    values = variable.values
    values = values.mask(values.isin(list(missing)) | has_codes(values, words))
    tags = variable.tags[variable.tags.isin(kept)]
    _record(variable, family, book)
    labels = {code: text for code, text in variable.labels.items() if code not in missing}
    if family:
        _warn_of_labelled_times(name, values, labels, options)
        return _with_tags(
            _times(variable, values, book.package, family, options), tags, options, name
        )
    if _wants_labels(name, options):
        # A kept code needs no label to be a category beside others that have one.
        levels = dict.fromkeys(kept, "") | labels
        if (labels or values.isna().all()) and levels and values.dropna().isin(list(levels)).all():
            book.codes[name] = codes = _by_label(levels)
            # Where "Not applicable" is a category, it has no place in the order.
            ordered = variable.measure == "ordinal" and not kept
            return _categories(values, tags, codes, ordered)
    labels = {c: text for c, text in labels.items() if isinstance(c, str) == variable.is_text}
    if labels:
        book.codes[name] = _by_label(labels)
    if variable.is_text:
        return pd.Series(values.to_numpy())  # in the dtype that this pandas gives to text
    values = narrowed(values)
    if variable.single and values.dtype == float:
        values = values.astype("float32")  # or else Stata's 7.4 becomes 7.400000095367432
    return _with_tags(values, tags, options, name)


def _record(variable: Variable, family: Family | None, book: Codebook) -> None:
    if variable.description:
        book.descriptions[variable.name] = variable.description
    if variable.measure in ("nominal", "ordinal", "scale"):
        book.measures[variable.name] = variable.measure
    if variable.display and not variable.is_text:
        (book.time_formats if family else book.number_formats)[variable.name] = variable.display


def _times(
    variable: Variable, numbers: pd.Series, package: str, family: Family, options: Options
) -> pd.Series:
    name, times = variable.name, from_stored(numbers.to_numpy(), package, family)
    lost = times.isna() & numbers.notna() & ~has_codes(numbers, options.missing_codes(name))
    if lost.any():
        row = int(lost.argmax())
        value, others = f"{numbers[row]:.15g}", int(lost.sum()) - 1
        warn(
            f"Column {name!r} has {value} in row {row + 1}"
            f"{f' (and {others:,} more such cells)' * bool(others)}, which is out of range for its "
            f"format {variable.display} and is read as missing. Confirm that with "
            f"{code_option('na', name, value)}, or keep the stored numbers with "
            f"{option('numeric', name)}."
        )
    return times


def _warn_of_labelled_times(
    name: str, numbers: pd.Series, labels: dict[Code, str], options: Options
) -> None:
    for code in map(as_code, numbers[numbers.isin(list(labels))].unique()):
        if not {str(code), labels[code]} & options.kept_codes(name):
            warn(
                f"Column {name!r} has {code} ({labels[code]!r}), which is read as a time like its "
                f"other values. If it means missing, say {code_option('na', name, str(code))}; if "
                f"not, {code_option('not_na', name, str(code))}."
            )
            return


def _with_tags(values: pd.Series, tags: pd.Series, options: Options, name: str) -> pd.Series:
    """No number stands for .a, so a column that keeps it is text, as it would be from a CSV."""
    if tags.empty:
        return values
    tag = tags.iloc[0]
    if name in options.numeric:
        raise InputError(
            f"Column {name!r} can't be numbers and also keep {tag}. Remove it from "
            f"{option('numeric')} or from {option('not_na')}."
        )
    if name not in options.text:
        warn(
            f"Column {name!r} is read as text, because it keeps {tag}, which is no number. To "
            f"impute it as numbers, make a column of its own that says where {tag} stands, and "
            "use that in the model's `where`."
        )
    spelled = np.where(values.isna(), np.array(np.nan, object), values.astype(str).to_numpy(object))
    spelled[tags.index] = tags
    return pd.Series(spelled)


def _by_label(labels: dict[Code, str]) -> dict[str, Code]:
    """In the order of the codes. Two codes with one label stay two categories."""
    times = Counter(labels.values())
    codes: dict[str, Code] = {}
    for code in sorted(labels, key=lambda code: (isinstance(code, str), code)):
        label = labels[code]
        if not label or times[label] > 1:
            label = f"{label} ({code})".strip()
        while label in codes:  # a third code's own label can read the same
            label = f"{label} ({code})"
        codes[label] = as_code(code)
    return codes


def _categories(
    values: pd.Series, tags: pd.Series, codes: dict[str, Code], ordered: bool
) -> pd.Series:
    levels = pd.Index(list(codes.values()), dtype=object)
    seen, distinct = pd.factorize(values)
    places = np.append(levels.get_indexer(distinct.astype(object)), -1)[seen]
    places[tags.index] = levels.get_indexer(tags)
    return pd.Series(pd.Categorical.from_codes(places, list(codes), ordered=ordered))
