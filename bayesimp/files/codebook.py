"""The labels and codes of a Stata or SPSS file, kept so that the output has the same ones."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

_KEY = "bayesimp_codebook"


@dataclass
class Codebook:
    descriptions: dict[str, str] = field(default_factory=dict)  # by column
    codes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by column, then by label

    def attach(self, frame: pd.DataFrame) -> None:
        # As one string, because pandas copies a frame's attrs deeply in every operation.
        if self.descriptions or self.codes:
            frame.attrs[_KEY] = json.dumps(asdict(self))

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Codebook:
        return cls(**json.loads(frame.attrs.get(_KEY, "{}")))
