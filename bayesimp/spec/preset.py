"""A method's way of filling in what the user's models leave open."""

from __future__ import annotations

from dataclasses import dataclass, replace

from bayesimp.families import COUNT, REAL, Family
from bayesimp.spec.model import Model


@dataclass(frozen=True)
class Preset:
    """An axis of one of the models is used for each column whose family can take it."""

    continuous: Model = Model()  # noqa: RUF009
    counts: Model = Model()  # noqa: RUF009
    categories: Model = Model()  # noqa: RUF009
    classical: bool = False  # the family follows from the type alone, and nothing is transformed
    robust: bool = False  # the planner's own trials must resist outliers too
    stepwise: bool = False
    most_missing_first: bool = False
    gradual_start: bool = False  # the first sweep uses only the columns that are complete so far

    def for_family(self, family: type[Family]) -> Model:
        if family.domain is REAL:
            return self.continuous
        return self.counts if family.domain is COUNT else self.categories

    def made_robust(self) -> Preset:
        def with_estimator(model: Model, name: str) -> Model:
            return model if model.estimator not in (None, "ml") else replace(model, estimator=name)

        return replace(
            self,
            continuous=with_estimator(self.continuous, "mm"),
            counts=with_estimator(self.counts, "trimmed"),
            categories=with_estimator(self.categories, "trimmed"),
            robust=True,
        )
