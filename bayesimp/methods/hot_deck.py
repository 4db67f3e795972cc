"""Random hot decks, with the Bayesian bootstraps of Rubin (1981) and Rubin and Schenker (1986)."""

from dataclasses import dataclass

import numpy as np

from bayesimp.errors import require_choice
from bayesimp.methods.base import Method
from bayesimp.methods.donor_classes import DonorClasses, donor_classes, donors_named
from bayesimp.runtime.job import Description, Ending, Job, Result


def _uniform(classes: DonorClasses, of: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """One donor from each of the classes `of`."""
    return classes.starts[of] + generator.integers(classes.sizes[of])


def _simple(classes: DonorClasses, generator: np.random.Generator) -> np.ndarray:
    return _uniform(classes, classes.of_hole, generator)


def _approximate(classes: DonorClasses, generator: np.random.Generator) -> np.ndarray:
    of_donor = np.repeat(np.arange(len(classes.sizes)), classes.sizes)
    return _uniform(classes, of_donor, generator)[_simple(classes, generator)]


def _bayesian(classes: DonorClasses, generator: np.random.Generator) -> np.ndarray:
    # Exponentials, as shares of their class's sum, are Dirichlet weights.
    edges = np.r_[0.0, generator.exponential(size=len(classes.values)).cumsum()]
    first = classes.starts[classes.of_hole]
    end = first + classes.sizes[classes.of_hole]
    found = np.searchsorted(edges, generator.uniform(edges[first], edges[end]), side="right") - 1
    return np.minimum(found, end - 1)


_DECKS = {"approximate": _approximate, "bayesian": _bayesian, "none": _simple}


@dataclass(frozen=True, kw_only=True)
class HotDeck(Method):
    """Each cell is a random observed value of its column, from its own class of `by`.

    Attributes:
        bootstrap: "approximate" (the approximate Bayesian bootstrap), "bayesian", or "none" for
            the simple hot deck, whose intervals are too narrow.

    Notes:
        Columns are filled one by one, each from its own donors, so every relation but that with the
        classes is weakened (von Maltitz, 2013, §3.1). A class with no donor uses the whole column,
        with a warning. Both bootstraps understate the variance in a class with only a few.
    """

    bootstrap: str = "approximate"

    name = "hot_deck"
    options = frozenset({"by"})

    def __post_init__(self) -> None:
        require_choice("bootstrap", self.bootstrap, _DECKS, "HotDeck")

    @property
    def proper(self) -> bool:
        return self.bootstrap != "none"

    def run(self, job: Job) -> Result:
        deal, cells = _DECKS[self.bootstrap], {}
        for position, classes in donor_classes(job.variables, job.log):
            seeds = (
                np.random.SeedSequence(job.seed, spawn_key=(c, position)) for c in range(job.m)
            )
            donors = [deal(classes, np.random.default_rng(seed)) for seed in seeds]
            cells[position] = classes.values[np.array(donors)]
        posterior = f"{self.bootstrap} bootstrap" if self.proper else "none"
        reason = f"at random from {donors_named(job.variables)}"
        described = Description("donors", "none", posterior, "hot_deck", "identity", reason)
        ending = Ending(True, (), "A hot deck has nothing to converge.")
        return Result(cells, dict.fromkeys(cells, described), ending=ending)
