"""The columns of the design matrix that all the regressions share.

Each is a regressor, whose source is an index into the plan's columns: first those that take part,
then those that expressions only read, and then the computed ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesimp.numerics.scales import Encoding
from bayesimp.numerics.transforms import Transform


class Role(IntEnum):
    INTERCEPT = 0
    LINEAR = 1
    LEVEL = 2  # the indicator of a category
    DERIVED = 3  # computed, and offered to every model
    SPIKE = 4  # the indicator of a spike
    TRANSFORMED = 5  # a transform of a column that is also there as it is
    TERM = 6  # computed for the models that ask for it
    SMOOTH = 7  # the same, with a penalty that is learned
    HIDDEN = 8  # computed, with no regressor of its own
    RESPONSE = 9  # a column on the scale of its own model, which predicts nothing
    SPLINE = 10  # a column's logarithm, or its rise from one knot to the next
    FACTOR = 11  # a column without its extremes, for products
    PRODUCT = 12  # of two other regressors
    MEAN = 13  # another regressor's mean within the unit, or the level that `shift` numbers
    SHIFT = 14  # another regressor's lag or lead, or the unit's mean where there is none
    EDGE = 15  # the indicator of rows that lack a lag or lead
    HELD_SHIFT = 16  # a lag or lead for which the row's own value stands in
    PREVIOUS = 17  # a discrete column's own value in the unit's previous row, or 0
    FIRST = 18  # the indicator of a unit's first row
    SEASON = 19  # a sine or cosine of the time
    TREND = 20  # another regressor's least-squares line within the unit, less its mean


# The layout has these only where a pilot fit found a use for them.
SELECTED = (Role.SPLINE, Role.FACTOR, Role.PRODUCT)


class Extra(NamedTuple):
    """A computed column, as it is in a roughly completed table."""

    name: str
    term: str
    role: Role
    inputs: frozenset[int]  # positions in the table
    values: np.ndarray
    known: np.ndarray  # the rows in which it rests on no imputation


@dataclass(frozen=True)
class Regressor:
    name: str
    role: Role
    source: int
    level: float = np.nan
    transform: Transform = Transform()  # noqa: RUF009
    floor: float = -np.inf
    centre: float = 0.0
    scale: float = 1.0
    spike: float = np.nan
    two_valued: bool = False
    term: str = ""  # the regressors of one term enter and leave a model together
    inputs: frozenset[int] = frozenset()  # the sources that it depends on
    base: int = -1  # the regressor that it is a mean or a shift of, or a product's first factor
    shift: int = 0
    ceiling: float = np.inf
    partner: int = -1  # a product's second factor

    @property
    def indicator(self) -> bool:
        return self.two_valued or self.role in (Role.LEVEL, Role.SPIKE, Role.EDGE, Role.FIRST)


INTERCEPT = Regressor("Intercept", Role.INTERCEPT, -1, level=np.inf)
_EMPTY = Regressor("", Role.LEVEL, -1, level=np.inf)


@dataclass(frozen=True, eq=False)
class Layout:
    regressors: tuple[Regressor, ...]

    def __len__(self) -> int:
        return len(self.regressors)

    @cached_property
    def role(self) -> np.ndarray:
        return np.array([regressor.role for regressor in self.regressors])

    @cached_property
    def source(self) -> np.ndarray:
        return np.array([regressor.source for regressor in self.regressors])

    @cached_property
    def indicator(self) -> np.ndarray:
        return np.array([regressor.indicator for regressor in self.regressors])

    @cached_property
    def term(self) -> np.ndarray:
        """The number of the first regressor of each regressor's term."""
        first: dict[tuple, int] = {}
        keys = [(s.term, s.role if s.role >= Role.TERM else 0, s.shift) for s in self.regressors]
        return np.array([first.setdefault(key, index) for index, key in enumerate(keys)], np.int32)

    @property
    def flat(self) -> Layout:
        """Without a panel's means and shifts, which come last."""
        return Layout(
            tuple(regressor for regressor in self.regressors if regressor.role < Role.MEAN)
        )

    def has_role(self, *roles: Role) -> np.ndarray:
        return np.isin(self.role, roles)

    @cached_property
    def _factor_sources(self) -> np.ndarray:
        return self.source[self.factors(len(self))]

    def factors(self, width: int) -> np.ndarray:
        """(2, width) the two factors of each regressor: mostly itself and the intercept."""
        factors = np.stack([np.arange(width), np.zeros(width)]).astype(np.int32)
        for index in np.flatnonzero(self.role == Role.PRODUCT):
            factors[:, index] = self.regressors[index].base, self.regressors[index].partner
        return factors

    def reading(self, source: int) -> np.ndarray:
        """The regressors that encode a column, alone or in a product."""
        return np.flatnonzero((self._factor_sources == source).any(axis=0))

    def depends_on(self, source: int) -> np.ndarray:
        return np.array([source in regressor.inputs for regressor in self.regressors])

    def find(self, source: int, role: Role) -> int | None:
        found = np.flatnonzero((self.source == source) & (self.role == role))
        return int(found[0]) if len(found) else None

    def arrays(self, width: int) -> Encoding:
        """Padded to `width` with regressors that are always 0."""
        regressors = [*self.regressors, *[_EMPTY] * (width - len(self))]
        fields = Encoding._make(
            np.array([getattr(s, f) for s in regressors]) for f in Encoding._fields
        )
        source = np.maximum(fields.source, 0).astype(np.int32)
        return fields._replace(source=source, transform=Transform(*np.asarray(fields.transform).T))

    def encode(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design of (rows, columns) values with means in its holes, and where those were."""
        regressors = self.arrays(len(self))
        if all(regressor.transform.is_identity for regressor in self.regressors):
            regressors = regressors._replace(transform=Transform(None))
        sources = values[:, regressors.source]
        unknown = np.isnan(sources)
        x = np.where(unknown, 0.0, regressors.encode(np, sources))
        x += unknown * (x.sum(axis=0) / np.maximum((~unknown).sum(axis=0), 1))
        x[:, 0], unknown[:, 0] = 1.0, False
        products = np.flatnonzero(self.role == Role.PRODUCT)
        first, second = self.factors(len(self))[:, products]
        x[:, products] = x[:, first] * x[:, second]
        unknown[:, products] = unknown[:, first] | unknown[:, second]
        return x, unknown
