"""Stata and SPSS files, written by pyreadstat."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing, warn
from bayesimp.files import renaming
from bayesimp.files.codebook import Codebook
from bayesimp.files.numerals import EXACT_IN_FLOAT
from bayesimp.files.packages import SPSS, STATA, Limit, Package
from bayesimp.files.time_output import IN_DAYS, as_times, choose_format, under_format
from bayesimp.files.values import exceeds, holes

_LARGEST_LONG = 2_147_483_620  # Stata's missing codes lie above it
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


class StatsWriter:
    """Writes completions of `like`. Names, codes and formats are the same in every file."""

    def __init__(self, package: Package, like: pd.DataFrame, book: Codebook) -> None:
        self._package, self._book = package, book
        self._own = book.package == package.name  # one package's formats mean nothing to another
        self._names = package.legal_names(list(like.columns))
        self._codes = {
            name: codes for name, column in like.items() if (codes := self._coding(name, column))
        }
        self._long = [name for name, column in like.items() if exceeds(column, EXACT_IN_FLOAT)]
        if changed := [f"{old} as {new}" for old, new in self._names.items() if old != new]:
            warn(f"{package.name} does not allow some names, so it gets {listing(changed)}.")
        if self._long:
            warn(f"{package.name} would round {listing(self._long)}, so it is written as text.")
        self._time_formats = self._choose_time_formats(like)
        renamed = {old: old for old, new in self._names.items() if old != new}
        described = renamed | {n: text for n, text in book.descriptions.items() if n in like}
        self._descriptions = {n: package.description_limit.cut(t) for n, t in described.items()}
        self._warn_of_cuts(
            "variable", package.description_limit, {n: [t] for n, t in described.items()}
        )
        self._warn_of_cuts("value", package.label_limit, {n: [*c] for n, c in self._codes.items()})

    def _warn_of_cuts(self, kind: str, limit: Limit, labels: dict[str, list[str]]) -> None:
        if cut := [n for n, texts in labels.items() if any(limit.cut(t) != t for t in texts)]:
            warn(
                f"{self._package.name} holds {limit} of a {kind} label, so those of "
                f"{listing(cut)} are cut short."
            )

    def _choose_time_formats(self, like: pd.DataFrame) -> dict[str, str]:
        formats = {}
        for name, column in like.items():
            if (times := as_times(column)) is None:
                continue
            own = self._book.time_formats.get(name) if self._own else None
            formats[name] = display = choose_format(times, self._package.name, own)
            if self._package is not STATA or times.dtype.kind != "m" or display == own:
                continue
            if display == IN_DAYS:
                warn(f"Stata has no format for durations, so {name!r} is written in days.")
            elif (times.dt.days.dropna() != 0).any():
                warn(
                    f"Stata has no format for durations, so {name!r} is written in milliseconds "
                    f"under {display}, which hides whole days. There, hours({name}) has them."
                )
        return formats

    def _coding(self, name: str, column: pd.Series) -> dict[str, Any]:
        """The code of each label: those that the column was read with, or else 1, 2, 3, ..."""
        known = self._book.codes.get(name, {})
        if not isinstance(column.dtype, pd.CategoricalDtype):
            numeric = column.dtype.kind in "iuf"
            fitting = {k: c for k, c in known.items() if isinstance(c, str) != numeric}
            return {label: code for label, code in fitting.items() if self._can_label(code)}
        levels = column.cat.categories
        labels = [str(level) for level in levels]
        if any(not isinstance(code, str) for code in known.values()):
            # A kept .a is a real value, so it needs a number as a new category does.
            known = {label: code for label, code in known.items() if not isinstance(code, str)}
            if known.keys() & set(labels):
                new, last = [label for label in labels if label not in known], max(known.values())
                known |= {label: int(last) + count for count, label in enumerate(new, 1)}
        if known.keys() >= set(labels) and all(map(self._can_label, known.values())):
            codes = [known[label] for label in labels]
            if not column.cat.ordered or codes == sorted(codes):
                return known
        own = levels.dtype.kind in "iu" and all(map(self._can_label, levels.tolist()))
        return dict(zip(labels, levels.tolist() if own else range(1, len(labels) + 1), strict=True))

    def _can_label(self, code: Any) -> bool:
        return self._package is SPSS or (isinstance(code, int) and abs(code) <= _LARGEST_LONG)

    def _stored(self, name: str, column: pd.Series) -> pd.Series:
        """As floats or as text."""
        if name in self._time_formats and (times := as_times(column)) is not None:
            return pd.Series(under_format(times, self._package.name, self._time_formats[name]))
        missing = holes(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = [self._codes[name][str(level)] for level in column.cat.categories]
            column = pd.Series(np.array([*codes, None], dtype=object)[column.cat.codes])
        # Only among objects can a later cell be of another kind than the first.
        telling = column[~missing] if column.dtype == object else column[~missing].head(1000)
        content = pd.api.types.infer_dtype(telling.astype(object))
        coded_as_text = any(isinstance(code, str) for code in self._codes.get(name, {}).values())
        if content in _NUMBERS and name not in self._long and not coded_as_text:
            return pd.Series(column.astype(object).mask(missing, np.nan).to_numpy(dtype=float))
        return column.astype(object).map(str).mask(missing, "")

    def _display(self, name: str, column: pd.Series, stored: pd.Series) -> str | None:
        if stored.dtype.kind != "f":
            return None
        if name in self._time_formats:
            return self._time_formats[name]
        if self._own and name in self._book.number_formats:
            return self._book.number_formats[name]
        counted = column.dtype.kind in "iub" or (name in self._codes and not (stored % 1).any())
        return "F16.0" if counted and self._package is SPSS else None

    def _labels(self, name: str, stored: pd.Series) -> dict[Any, str]:
        codes, limit = self._codes.get(name, {}), self._package.label_limit
        if codes and stored.dtype.kind != "f":
            # pyreadstat sizes the column in characters, so a code in no cell may not fit it.
            sizes = [len(text.encode()) for text in stored.unique()]
            width = max(sizes + [len(str(code)) for code in codes.values()])
            codes = {k: code for k, code in codes.items() if len(str(code).encode()) <= width}
        return {code: limit.cut(label) for label, code in codes.items()}

    def _measure(self, name: str, column: pd.Series, stored: pd.Series) -> str:
        if getattr(column.dtype, "ordered", False):
            return "ordinal"
        known = self._book.measures.get(name)
        if known and (known != "scale" or stored.dtype.kind == "f"):
            return known
        codes = list(self._codes.get(name, {}).values())
        labelled = bool(codes) and stored.dropna().isin(codes).all()
        truths = pd.api.types.infer_dtype(column) == "boolean"
        return "nominal" if labelled or truths or stored.dtype.kind != "f" else "scale"

    def __call__(self, path: Path, tables: Iterable[pd.DataFrame]) -> None:
        import pyreadstat

        whole = pd.concat(list(tables), ignore_index=True)  # the library can't append
        stata = self._package is STATA
        choose = renaming.stata_placeholders if stata else renaming.spss_placeholders
        placeholders = choose(self._names.values())
        columns, labels, displays, measures, descriptions = {}, {}, {}, {}, []
        for name, column in whole.items():
            key = placeholders[self._names[name]]
            columns[key] = stored = self._stored(name, column)
            labels[key] = self._labels(name, stored)
            displays[key] = self._display(name, column, stored)
            measures[key] = self._measure(name, column, stored)
            descriptions.append(self._descriptions.get(name))
        frame = pd.DataFrame(columns)
        settings: dict[str, Any] = {
            "column_labels": descriptions,
            "variable_value_labels": labels,
            "variable_format": displays,
        }
        try:
            if stata:
                pyreadstat.write_dta(frame, str(path), version=14, **settings)
            else:
                pyreadstat.write_sav(frame, str(path), variable_measure=measures, **settings)
        except (pyreadstat.PyreadstatError, pyreadstat.ReadstatError) as error:
            raise InputError(
                f"Can't write this table for {self._package.name} ({error}). Write CSV or Parquet."
            ) from None
        (renaming.rename_stata if stata else renaming.rename_spss)(path, placeholders)
