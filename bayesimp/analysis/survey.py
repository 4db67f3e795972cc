"""The rows that an analysis uses, and their weights, clusters and strata."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.completed import Completed, both
from bayesimp.errors import InputError, warn
from bayesimp.formula.expressions import Expression, read_condition
from bayesimp.structure.constraints import holds
from bayesimp.table.column import Kind


def _undecided(domain: Expression, data: Completed) -> np.ndarray:
    return np.isnan(domain.quietly(data.lookup(0))) & ~domain.lacks_waves()


@dataclass(frozen=True, eq=False)
class Survey:
    """Columns are known by position. Rows outside the `domain` stay in the design, as do
    those of weight 0.
    """

    data: Completed
    weights: int | None = None
    cluster: int | None = None
    strata: int | None = None
    domain: Expression | None = None
    left_out: np.ndarray | None = None  # (m, rows) in the replicates of a jackknife
    second_cluster: int | None = None  # which only a regression takes

    @classmethod
    def of(
        cls,
        data: Completed,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
        strata: Hashable | None = None,
        where: str | None = None,
    ) -> "Survey":
        positions = []
        for option, label in {"weights": weights, "cluster": cluster, "strata": strata}.items():
            if not isinstance(label, Hashable):
                raise InputError(f"{option} takes the name of one column. Add yours to the table.")
            positions.append(None if label is None else data.table.position(label, option))
        domain = read_condition(data.table, where)
        if domain is not None and (open_rows := _undecided(domain, data)).any():
            warn(
                f"where reads a cell that stays missing in {open_rows.sum():,} rows, which are "
                "left out."
            )
        return cls(data, positions[0], positions[1], positions[2], domain)

    @classmethod
    def for_regression(
        cls,
        data: Completed,
        weights: Hashable | None,
        cluster: Any,
        strata: Hashable | None,
        where: str | None,
    ) -> "Survey":
        """Its errors may be clustered two ways."""
        first, *others = cluster if isinstance(cluster, list) and cluster else [cluster]
        survey = cls.of(data, weights, first, strata, where)
        if not others:
            return survey
        second = data.table.position(others[0], "cluster")
        if len(others) > 1 or second == survey.cluster or strata is not None:
            raise InputError("cluster takes one column, or two different ones with no strata.")
        return replace(survey, second_cluster=second)

    def within(self, condition: Expression | None) -> "Survey":
        return replace(self, domain=both(self.domain, condition))

    @property
    def design(self) -> list[int]:
        return [
            p
            for p in (self.weights, self.cluster, self.second_cluster, self.strata)
            if p is not None
        ]

    @property
    def positions(self) -> set[int]:
        return {*self.design, *(self.domain.columns if self.domain else ())}

    def _design_weight(self, imputation: int) -> np.ndarray:
        if self.weights is None:
            return np.ones(len(self.data.table))
        column = self.data.table.column(self.weights)
        values = self.data.lookup(imputation)(self.weights)
        if column.kind is not Kind.NUMBER or (values < 0).any():
            raise InputError(
                f"Weights are numbers of at least 0, and {column.label!r} has other values. "
                "Correct them, or name another column."
            )
        return values

    def weight(self, imputation: int) -> np.ndarray:
        """0 outside the domain, and NaN where a row's place in the design is unknown."""
        weight = self._design_weight(imputation) + 0 * sum(self.clusterings(imputation))
        if self.domain is not None:
            weight = np.where(
                holds(self.domain).quietly(self.data.lookup(imputation)) > 0, weight, 0.0
            )
        return weight if self.left_out is None else np.where(self.left_out[imputation], 0.0, weight)

    def is_subgroup(self, imputation: int) -> bool:
        """Whether some rows are in the design and not in the analysis."""
        grouped = (self.cluster, self.strata) != (None, None)
        unweighted = grouped and (self._design_weight(imputation) == 0).any()
        return bool(self.design and (self.domain or unweighted))

    def _strata(self, imputation: int) -> np.ndarray:
        return (
            np.zeros(len(self.data.table))
            if self.strata is None
            else self.data.groups(self.strata, imputation)
        )

    def groups(self, imputation: int) -> np.ndarray:
        """Each row's sampling unit. Clusters may be numbered anew in each stratum."""
        own = np.arange(len(self.data.table), dtype=float)
        if self.cluster is not None:
            own = self.data.groups(self.cluster, imputation)
        return own if self.strata is None else own + self._strata(imputation) * (np.nanmax(own) + 1)

    def clusterings(self, imputation: int) -> list[np.ndarray]:
        """The sampling units, and any second clusters."""
        second = [] if self.second_cluster is None else [self.second_cluster]
        return [self.groups(imputation), *(self.data.groups(p, imputation) for p in second)]

    def df(self, imputation: int, rows: np.ndarray) -> int:
        """The sampling units less the strata, among these rows."""
        units = min(len(pd.unique(groups[rows])) for groups in self.clusterings(imputation))
        strata = len(pd.unique(self._strata(imputation)[rows]))
        if units <= strata and self.cluster is not None:
            where = " in each stratum" * (self.strata is not None)
            raise InputError(f"All the rows{where} are in one cluster. Name a column with several.")
        return units - strata

    def covariance(self, influence: np.ndarray, imputation: int) -> np.ndarray:
        """Of the sums of (rows, terms), with units drawn with replacement in each stratum."""
        groups = self.groups(imputation)
        rows = ~np.isnan(self._design_weight(imputation) + groups)
        _, first, unit = np.unique(groups[rows], return_index=True, return_inverse=True)
        stratum = np.unique(self._strata(imputation)[rows][first], return_inverse=True)[1]
        totals = np.column_stack([np.bincount(unit, term) for term in influence[rows].T])
        sizes = np.bincount(stratum)[stratum, None]
        means = np.column_stack([np.bincount(stratum, term) for term in totals.T])[stratum] / sizes
        if (lone := sizes == 1).any() and imputation == 0:
            warn(
                f"{lone.sum()} strata have a single sampling unit, which is compared with the mean "
                "of all units. That overstates the errors: merge such strata with others."
            )
        deviations = totals - np.where(lone, totals.mean(axis=0), means)
        return (deviations * sizes / np.maximum(sizes - 1, 1)).T @ deviations
