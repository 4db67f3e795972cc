"""Values from parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from bayesimp.draws.base import Draw, Target
from bayesimp.draws.matching import Matching
from bayesimp.draws.mean import Mean
from bayesimp.draws.predictive import Predictive
from bayesimp.families import Family


@dataclass(frozen=True)
class DrawChoice:
    """A named draw. Its settings are data, so draws that differ only in them compile once."""

    build: Callable[[Family], Draw]
    neighbours: int = 0  # 0: no donors
    lend_residual: bool = False


def _matching(family: Family) -> Draw:
    return Matching()


DRAWS = {
    "predictive": DrawChoice(Predictive),
    "mean": DrawChoice(Mean),
    "pmm": DrawChoice(_matching, neighbours=5),
    "local_residual": DrawChoice(_matching, neighbours=20, lend_residual=True),
    "residual": DrawChoice(_matching, neighbours=2**30, lend_residual=True),
}

__all__ = ["DRAWS", "Draw", "DrawChoice", "Target"]
