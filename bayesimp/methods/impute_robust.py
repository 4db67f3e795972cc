"""imputeRobust (Templ, 2023)."""

from dataclasses import dataclass

import numpy as np

from bayesimp.errors import require_choice
from bayesimp.methods.srmi import SAMPLING_OPTIONS, SRMI
from bayesimp.methods.starts import STARTS, start_cells
from bayesimp.plan.plan import Plan
from bayesimp.runtime.job import Job
from bayesimp.spec.model import Model
from bayesimp.spec.preset import Preset


@dataclass(frozen=True, kw_only=True)
class ImputeRobust(SRMI):
    """Robust fits to bootstrap samples. Give each column's formula in `models`.

    Attributes:
        estimator: For continuous columns: "mm", "lts", "huber", "ml" or "gam" (splines).
        posterior: "robust_bootstrap", "bootstrap", or "none" for a census.
        draw: For those: "pmm", "predictive" (normal), "residual", "local_residual", "midastouch".
        start: "knn" or "median".

    Notes:
        This is imputeRobust (Templ, 2023), whose bootstrap plays down outliers. Here the chains run
        until they agree, and the kNN start looks among at most 2,000 donors.
    """

    estimator: str = "mm"
    posterior: str = "robust_bootstrap"
    draw: str = "pmm"
    start: str = "knn"

    name = "impute_robust"
    options = SAMPLING_OPTIONS

    def __post_init__(self) -> None:
        choices = {
            "estimator": ("mm", "lts", "huber", "ml", "gam"),
            "posterior": ("robust_bootstrap", "bootstrap", "none"),
            "draw": ("predictive", "residual", "local_residual", "midastouch", "pmm"),
            "start": STARTS,
        }
        for option, names in choices.items():
            require_choice(option, getattr(self, option), names, "ImputeRobust")

    @property
    def robust(self) -> bool:
        return self.estimator in ("mm", "lts", "huber") or self.posterior == "robust_bootstrap"

    @property
    def proper(self) -> bool:
        return self.posterior != "none"

    def preset(self) -> Preset:
        continuous = Model(estimator=self.estimator, posterior=self.posterior, draw=self.draw)
        discrete = Model(posterior=self.posterior)
        return Preset(continuous, discrete, discrete, classical=True, robust=self.robust)

    def first_cells(self, job: Job, plan: Plan, generator: np.random.Generator) -> np.ndarray:
        return start_cells(plan, self.start)
