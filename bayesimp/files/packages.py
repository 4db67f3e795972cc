"""What Stata and SPSS allow in a file: names, and the lengths of labels and text."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.files.values import texts
from bayesimp.files.wording import require_library


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str  # "characters", or "bytes" of UTF-8

    def cut(self, text: str, spare: int = 0) -> str:
        if self.unit == "characters":
            return text[: self.most - spare]
        return text.encode()[: self.most - spare].decode(errors="ignore")

    def __str__(self) -> str:
        return f"{self.most:,} {self.unit}"


@dataclass(frozen=True)
class Package:
    name: str
    first: str  # the signs that a name can start with, besides letters
    signs: str  # those that it can hold, besides letters and digits
    scripts: tuple[str, ...]  # the Unicode categories that it can hold beyond ASCII
    reserved: str
    ignores_case: bool
    name_limit: Limit
    description_limit: Limit
    label_limit: Limit
    text_limit: Limit
    most_columns: int

    def legal(self, name: str) -> str:
        name = "".join(character if self._allows(character) else "_" for character in name)
        if not name or not (name[0].isalpha() or name[0] in self.first):
            name = f"v{name}"
        if re.fullmatch(self.reserved, name):
            name = f"{name}_"
        return re.sub(r"\.$", "_", self.name_limit.cut(name))

    def _allows(self, character: str) -> bool:
        if character.isascii():
            return character.isalnum() or character in self.signs
        return unicodedata.category(character).startswith(self.scripts)

    def legal_names(self, names: list[str]) -> dict[str, str]:
        """Names that are legal already are served first, so that they never change."""
        fold = str.casefold if self.ignores_case else str
        chosen: dict[str, str] = {}
        taken: set[str] = set()
        for name in sorted(names, key=lambda name: self.legal(name) != name):
            legal, count = self.legal(name), 1
            while fold(legal) in taken:
                count += 1
                legal = f"{self.name_limit.cut(self.legal(name), spare=6)}_{count}"
            chosen[name] = legal
            taken.add(fold(legal))
        return {name: chosen[name] for name in names}

    def check(self, like: pd.DataFrame, rows: int) -> None:
        require_library("pyreadstat", f"Writing {self.name} files")
        if like.shape[1] > self.most_columns:
            raise InputError(
                f"The output has {like.shape[1]:,} columns, and a {self.name} file holds "
                f"{self.most_columns:,}. Write CSV or Parquet."
            )
        for name, column in like.items():
            if problem := self._problem(column):
                raise InputError(
                    f"Column {name!r} has {problem}, which a {self.name} file can't hold. Correct "
                    "it, or write CSV or Parquet."
                )

    def _problem(self, column: pd.Series) -> str | None:
        if column.dtype.kind == "f" and self is STATA:
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            if (np.abs(numbers) >= 2.0**1023).any():
                return "an infinite number, or one beyond 8.9e307"
        for text in texts(column):
            if "\0" in text:
                return "text with a null character"
            if self.text_limit.cut(text) != text:
                return f"text of over {self.text_limit}"
        return None


# Marks are the vowel signs of Hindi and Thai, among others.
STATA = Package(
    "Stata",
    first="_",
    signs="_",
    scripts=("L", "M", "Nd"),
    reserved=(
        r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|byte|double|float|if|in|int|long|str(\d+|L)"
        r"|using|with"
    ),
    ignores_case=False,
    name_limit=Limit(32, "characters"),
    description_limit=Limit(80, "characters"),
    label_limit=Limit(32_000, "bytes"),
    text_limit=Limit(2_000_000_000, "bytes"),
    most_columns=32_767,
)
SPSS = Package(
    "SPSS",
    first="@",
    signs="_.@#$",
    scripts=("L", "M", "N", "S"),
    reserved=r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with",
    ignores_case=True,
    name_limit=Limit(64, "bytes"),
    description_limit=Limit(255, "bytes"),
    label_limit=Limit(120, "bytes"),
    text_limit=Limit(32_767, "bytes"),
    most_columns=2**31 - 1,
)
