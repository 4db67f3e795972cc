"""The columns of the design matrix that all the regressions share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from bayesimp.numerics.scales import Slots, to_power
from bayesimp.plan.choice import Choice
from bayesimp.plan.shape import MOST_SCALE_POINTS, Shape
from bayesimp.table.column import Column

_SKEWED = 1.0


class Role(IntEnum):
    INTERCEPT = 0
    LINEAR = 1
    LEVEL = 2  # the indicator of a category
    SPIKE = 3  # the indicator of a spike
    TWIN = 4  # a root or logarithm of a column that is also there as it is


@dataclass(frozen=True)
class Slot:
    name: str
    role: Role
    source: int
    level: float = np.nan
    power: float = 1.0
    floor: float = -np.inf
    centre: float = 0.0
    scale: float = 1.0
    spike: float = np.nan
    two_valued: bool = False

    @property
    def indicator(self) -> bool:
        return self.two_valued or self.role in (Role.LEVEL, Role.SPIKE)


@dataclass(frozen=True, eq=False)
class Layout:
    slots: tuple[Slot, ...]

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def role(self) -> np.ndarray:
        return np.array([slot.role for slot in self.slots])

    @cached_property
    def source(self) -> np.ndarray:
        return np.array([slot.source for slot in self.slots])

    def find(self, source: int, role: Role) -> int | None:
        found = np.flatnonzero((self.source == source) & (self.role == role))
        return int(found[0]) if len(found) else None

    def arrays(self, width: int) -> Slots:
        """Padded to `width` with slots that are always 0."""
        slots = [*self.slots, *[_EMPTY] * (width - len(self))]
        fields = Slots(*(np.array([getattr(slot, f) for slot in slots]) for f in Slots._fields))
        return fields._replace(source=np.maximum(fields.source, 0).astype(np.int32))

    def encode(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design of (rows, columns) values with means in its holes, and where those were."""
        slots = self.arrays(len(self))
        sources = values[:, slots.source]
        unknown = np.isnan(sources)
        x = np.where(unknown, 0.0, slots.encode(np, sources))
        x += unknown * (x.sum(axis=0) / np.maximum((~unknown).sum(axis=0), 1))
        x[:, 0], unknown[:, 0] = 1.0, False
        return x, unknown


_EMPTY = Slot("", Role.LEVEL, -1, level=np.inf)


def lay_out(
    columns: Sequence[Column], shapes: Sequence[Shape], choices: Mapping[int, Choice]
) -> Layout:
    slots = [Slot("Intercept", Role.INTERCEPT, -1, level=np.inf)]
    extras = not choices or not all(choice.plain for choice in choices.values())
    for source, (column, shape) in enumerate(zip(columns, shapes, strict=True)):
        if column.categorical:
            slots += _level_slots(source, column, shape)
        else:
            slots += _number_slots(source, column, shape, choices.get(source), extras)
    return Layout(tuple(slots))


def _level_slots(source: int, column: Column, shape: Shape) -> list[Slot]:
    reference = shape.counts.argmax()
    return [
        Slot(f"{column.label}[{column.levels[int(level)]}]", Role.LEVEL, source, level)
        for level in np.delete(shape.values, reference)
    ]


def _number_slots(
    source: int, column: Column, shape: Shape, choice: Choice | None, extras: bool
) -> list[Slot]:
    name, slots = str(column.label), []
    spike = choice.spike if choice and choice.spike is not None else None
    if spike is None and extras and not (choice and choice.plain):
        spike = shape.spike
    rest = shape if spike is None else shape.without(spike)

    def amount(label: str, role: Role, power: float, floor: float, of: Shape, zero: float) -> Slot:
        centre, scale = of.moments(to_power(np, of.values, power))
        return Slot(label, role, source, np.nan, power, floor, centre, scale or 1.0, zero)

    if shape.distinct == 2 and not (choice and choice.power != 1):
        # One unit from one value to the other, like any other indicator.
        gap = shape.most - shape.least
        return [Slot(name, Role.LINEAR, source, centre=shape.least, scale=gap, two_valued=True)]
    slots.append(amount(name, Role.LINEAR, 1.0, -np.inf, shape, np.nan))
    if spike is not None:
        slots.append(Slot(f"{name}[{spike:g}]", Role.SPIKE, source, spike))
    power, floor = (choice.power if choice else 1.0), -np.inf
    skewed = rest.non_negative and rest.distinct > MOST_SCALE_POINTS and rest.skewness > _SKEWED
    if power == 1 and skewed and extras and not (choice and choice.plain):
        power, floor = (0.0 if rest.least > 0 else 0.5), rest.least / 2
    if power != 1:
        label = f"log({name})" if power == 0 else f"{name}^{power:.2g}"
        slots.append(
            amount(label, Role.TWIN, power, floor, rest, np.nan if spike is None else spike)
        )
    return slots
