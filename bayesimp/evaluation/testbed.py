"""The part of the user's table on which the truth is known, and the trials drawn from it."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimp.api import impute
from bayesimp.errors import InputError, listing
from bayesimp.evaluation.amputation import ampute
from bayesimp.evaluation.frames import listed
from bayesimp.table.table import Table

_FEWEST_ROWS = 10
_USUAL_SHARE = 0.2
_OWN_SHARE = (0.05, 0.5)  # fewer holes show nothing, and more leave too little beside the real ones


class HiddenCells(NamedTuple):
    full: pd.DataFrame
    incomplete: pd.DataFrame
    single: np.ndarray  # the rows that were drawn once, so that no copy gives their cells away


@dataclass(frozen=True, eq=False)
class Testbed:
    frame: pd.DataFrame
    needed: list[Hashable]  # the columns that the analysis may read; they are complete
    used: list[Hashable]  # those that the methods learn from
    unused: list[Hashable]
    amputation: dict[str, Any]

    @property
    def losing(self) -> list[Hashable]:
        """The columns that lose cells."""
        given = self.amputation
        named = given["share"] if isinstance(given["share"], Mapping) else given.get("columns")
        sets = listed(given.get("patterns")) or [named]
        spelled = {str(label) for one in sets for label in listed(one)}
        return [label for label in self.used if str(label) in spelled]

    def trial(self, resample: bool, generator: np.random.Generator) -> HiddenCells:
        count = len(self.frame)
        rows = np.sort(generator.integers(count, size=count)) if resample else np.arange(count)
        full = self.frame.iloc[rows].reset_index(drop=True)
        amputed = ampute(full[self.used], **self.amputation, seed=generator)
        incomplete = pd.concat([amputed, full.drop(columns=self.used)], axis=1)[full.columns]
        return HiddenCells(full, incomplete, np.bincount(rows)[rows] == 1)


def make_testbed(
    table: Table,
    analysis: str | Callable | None,
    amputation: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Testbed:
    """`options` are those of `impute` that all the methods share."""

    def labels(given: Any, option: str) -> list[Hashable]:
        return [table.labels[table.position(label, option)] for label in listed(given)]

    # A derived column would give its inputs away. Every method computes it again.
    derived, panel = listed(options.get("derived")), options.get("panel")
    frame = table.frame.drop(columns=[label for label in derived if label in table.labels])
    keys = [*getattr(panel, "levels", ()), getattr(panel, "time", None)]
    kept = labels(options.get("by"), "by") + labels([k for k in keys if k is not None], "panel")
    models = options.get("models")
    wanted = kept + labels(models if isinstance(models, Mapping) else None, "models")
    ignored = labels(options.get("ignore"), "ignore")
    unused = [c for c in frame if c in ignored or (c not in wanted and _is_carried(frame[c]))]
    used = [label for label in frame if label not in unused]
    needed = [] if analysis is None else used
    if isinstance(analysis, str):
        needed = list(dict.fromkeys(_named_in(analysis, frame) + used * bool(derived)))

    rows = frame.dropna(subset=needed).reset_index(drop=True)
    if len(rows) < _FEWEST_ROWS:
        holed = listing(label for label in needed if frame[label].isna().any())
        raise InputError(
            f"Only {len(rows)} rows are complete in {holed}, which is too few to know the truth "
            "from. Use fewer columns in the analysis, or compare without one."
            if len(rows) < len(frame)
            else f"A comparison needs at least {_FEWEST_ROWS} rows, and the table has {len(rows)}."
        )
    able = [label for label in used if label not in kept and rows[label].nunique() > 1]
    settings = _with_defaults(dict(amputation), frame[able].isna().mean(), len(able) == len(used))
    return Testbed(rows, needed, used, unused, settings)


def _is_carried(series: pd.Series) -> bool:
    """Decided once, because an identifier no longer looks like one when rows are repeated."""
    known = series.dropna().to_frame()
    return known.empty or "carried" in impute(known, m=1).events["event"].tolist()


def _named_in(formula: str, frame: pd.DataFrame) -> list[Hashable]:
    """A name too many, such as that of a function, only costs rows."""

    def occurs(name: object) -> bool:
        return re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", formula) is not None

    return [label for label in frame if occurs(label) or occurs(".")]


def _with_defaults(settings: dict[str, Any], own: pd.Series, all_able: bool) -> dict[str, Any]:
    """Unless told otherwise, new holes go where the table has its `own`, and are as common."""
    if "seed" in settings:
        raise InputError("amputation takes no seed. Give it to compare.")
    settings = {name: value for name, value in settings.items() if value is not None}
    if isinstance(settings.get("share"), Mapping) or settings.keys() & {"columns", "patterns"}:
        return {"share": _USUAL_SHARE} | settings
    holed = own[own > 0] if own.any() else own
    if settings.get("mechanism") == "MAR":
        if isinstance(weights := settings.get("weights"), Mapping):
            holed = holed[[label not in weights for label in holed.index]]
        elif all_able and len(holed) == len(own) > 0:
            holed = holed.drop([holed.idxmin()])
    if holed.empty:
        raise InputError("No column is left to lose cells. Name some, or ignore fewer.")
    if "share" in settings or "per" in settings or not own.any():
        return {"share": _USUAL_SHARE, "columns": list(holed.index)} | settings
    return {"share": holed.clip(*_OWN_SHARE).to_dict()} | settings
