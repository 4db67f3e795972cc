"""Values from parameters."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesimp.draws.base import Draw, Target
from bayesimp.draws.expected import Mean
from bayesimp.draws.g_and_h import GAndH
from bayesimp.draws.local_matching import LocalMatching
from bayesimp.draws.matching import Matching
from bayesimp.draws.midastouch import WINDOW, Midastouch
from bayesimp.draws.predictive import Chance, Predictive
from bayesimp.families import Family


@dataclass(frozen=True)
class DrawChoice:
    """A named draw. Its settings are data, so draws that differ only in them compile once."""

    build: Callable[[Family], Draw]
    neighbours: int = 0  # 0: no donors
    continuous_only: bool = False  # it works on residuals


DRAWS = {
    "predictive": DrawChoice(Predictive),
    "mean": DrawChoice(Mean),
    "pmm": DrawChoice(lambda _: Matching(), neighbours=5),
    "local_pmm": DrawChoice(lambda _: LocalMatching(), neighbours=5),
    "local_residual": DrawChoice(lambda _: Matching(), neighbours=20, continuous_only=True),
    "residual": DrawChoice(lambda _: Matching(), neighbours=2**30, continuous_only=True),
    "midastouch": DrawChoice(lambda _: Midastouch(), neighbours=WINDOW),
    "g_and_h": DrawChoice(lambda _: GAndH(), continuous_only=True),
}
CHANCE = "chance"  # a hurdle's draw, which users never name


def draw_choice(name: str) -> DrawChoice:
    return DrawChoice(lambda _: Chance()) if name == CHANCE else DRAWS[name]


__all__ = ["CHANCE", "DRAWS", "Draw", "DrawChoice", "Target", "draw_choice"]
