"""An analysis formula's response and design matrix in each completed table."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from copy import copy
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.fixed_effects import FixedEffects, informative_rows
from bayesimp.analysis.survey import Survey
from bayesimp.errors import InputError, listing, warn
from bayesimp.formula.expressions import Lookup
from bayesimp.formula.factors import BoundFactor, Factor, Sample
from bayesimp.formula.model_formula import (
    WHERE,
    ModelFormula,
    read_model_formula,
    read_response,
    require_response,
)
from bayesimp.formula.recipes import Piece, Term, build_design
from bayesimp.table.table import Table

_BATCH_CELLS = 2_000_000
_LARGEST_SIZE = 1e140  # of a term or the response, and its inverse the least; variances square it


class RedundantTerm(InputError):
    """A term has no estimate of its own."""


class Batch(NamedTuple):
    """A row that an imputation leaves out is all zeros there."""

    imputations: range
    x: np.ndarray  # (tables, rows, terms)
    y: np.ndarray
    weight: np.ndarray


def read_formula(formula: str, table: Table) -> tuple[Piece, list[Term]]:
    """For the analyses that take only a response and fixed terms."""
    found = read_model_formula(formula, table)
    if found != ModelFormula(found.response, found.terms):
        raise InputError(
            "Surv(), strata(), offset(), and random or fixed effects are for imp.fit. Drop them "
            "here."
        )
    return found.response, found.terms


class ModelData:
    """`rows` is an (m, rows) mask: to which rows a column applies may itself be imputed."""

    def __init__(
        self,
        data: Completed,
        response: Piece,
        terms: list[Term],
        survey: Survey | None = None,
        any_response: bool = False,
        formula: ModelFormula | None = None,
        family: str = "gaussian",
    ) -> None:
        self.formula, self.family = formula or ModelFormula(response, terms), family
        self.data, self.m, self.survey = data, data.m, survey or Survey(data)
        self.response_piece, self.response_name, self.terms = response, response.text, terms
        self.rows = np.ones((data.m, len(data.table)), bool)
        self._bind()
        self.rows = np.array([self._usable(imputation) for imputation in range(self.m)])
        if self.rows.any() and not self.rows.all():
            self._bind()  # a level may occur only in rows that are left out
        self._require_rows()
        if not any_response:
            self._require_one_response()

    def _bind(self) -> None:
        table, response = self.data.table, self.response_piece
        sample = Sample(self.data.lookup(0), lambda used: self.data.distinct(used, self.rows))
        if self.formula.event is None:
            self.response = read_response(response, table, sample, self.family)
        else:
            self.response = BoundFactor(Factor(self.formula.event), np.zeros(0), [""])
        self.random = (
            build_design(list(self.formula.random), table, sample, WHERE)
            if self.formula.random
            else None
        )
        self.design = build_design(self.terms, table, sample, WHERE)

    def with_terms(self, terms: list[Term]) -> ModelData:
        """A smaller model of the same rows."""
        smaller = copy(self)
        smaller.terms = terms
        smaller._bind()
        return smaller

    @property
    def factors(self) -> tuple[Factor, ...]:
        formula, random = self.formula, self.random.recipe.factors if self.random else ()
        others = map(Factor, filter(None, (formula.time, *formula.offsets)))
        return (self.response.factor, *self.design.recipe.factors, *random, *others)

    @property
    def positions(self) -> list[int]:
        used = (factor.expression.columns for factor in self.factors)
        return sorted(self.survey.positions.union(self._grouping, *used))

    @property
    def _grouping(self) -> list[int]:
        formula = self.formula
        named = (
            *formula.strata,
            formula.cluster,
            *formula.inner,
            *itertools.chain(*formula.absorbed),
        )
        return [position for position in named if position is not None]

    def groups(self, imputation: int, depth: int | None = None) -> np.ndarray:
        """Each used row's stratum in a Cox model, or cluster in a mixed one, numbered from 0.

        `depth` counts the nested levels that make the cluster.
        """
        codes = [
            np.zeros(len(self.data.table)),
            *(self.data.groups(p, imputation) for p in self._grouping[:depth]),
        ]
        return np.unique(np.array(codes)[:, self.rows[imputation]], axis=1, return_inverse=True)[
            1
        ].ravel()

    def fixed_effects(self, imputation: int) -> list[np.ndarray]:
        """Each used row's group in each absorbed effect."""
        found = []
        for positions in self.formula.absorbed:
            found.append(np.zeros(self.counts[imputation], np.int64))
            for position in positions:
                codes = pd.factorize(self.data.groups(position, imputation)[self.rows[imputation]])
                found[-1] = found[-1] * len(codes[1]) + codes[0]
        return found

    @cached_property
    def unabsorbed(self) -> np.ndarray:
        """The design's columns that have an estimate beside the fixed effects, in the first table.

        A predictor that they absorb is left out, with a warning.
        """
        groups, (x, y) = self.fixed_effects(0), self.one(0)
        rows = informative_rows(groups, y if self.family == "poisson" else None)
        kept, names = np.zeros(x.shape[1], bool), np.array(self.design.names)
        if rows.any():
            effects, x = FixedEffects([codes[rows] for codes in groups]), x[rows]
            kept = effects.unabsorbed(x, effects.residuals(x, np.ones(len(x))))
        lost = listing(names[1:][~kept[1:]].tolist(), most=5)
        if not kept.any():
            cause = f"absorb {lost}, and " if lost else ""
            raise RedundantTerm(
                f"The fixed effects {cause}leave no slope to estimate. Add a predictor that varies "
                "within their groups, or drop an effect."
            )
        if not kept[1:].all():
            warn(f"The fixed effects absorb {lost}, which the fit leaves out.")
        return np.flatnonzero(kept)

    @property
    def reads_other_rows(self) -> bool:
        return any(factor.expression.reads_other_rows for factor in self.factors[1:])

    def require_predictions(self) -> None:
        if self.formula.absorbed or self.reads_other_rows:
            raise InputError(
                "A fit with absorbed effects, lags or a unit's totals has no predictions or "
                "margins. Combine its slopes with contrast, as in fit.contrast('2 * x - z')."
            )

    def offset(self, lookup: Lookup, rows: int) -> np.ndarray:
        return sum((one.quietly(lookup) for one in self.formula.offsets), np.zeros(rows))

    @property
    def counts(self) -> np.ndarray:
        """How many rows each imputation uses."""
        return self.rows.sum(axis=1)

    @property
    def incomplete(self) -> float:
        """The share of the rows used in which a cell was imputed."""
        imputed = np.zeros(len(self.data.table), bool)
        for position in self.data.cells.keys() & self.positions:
            cells = self.data.cells[position]
            imputed[self.data.table.column(position).missing_rows] |= np.isfinite(cells).any(axis=0)
        return float((self.rows & imputed).sum() / self.rows.sum())

    def _usable(self, imputation: int) -> np.ndarray:
        """A gap costs a row only if a term then has no value: where(smokes, packs, 0) has one."""
        lookup = self.data.lookup(imputation)
        rows = self.survey.weight(imputation) > 0
        for position in self._grouping:
            rows &= ~np.isnan(self.data.groups(position, imputation))
        for expression in (factor.expression for factor in self.factors):
            if (gap := expression.gaps(lookup)).any():
                rows &= ~(gap & np.isnan(expression.quietly(lookup)))
        return rows

    def _require_rows(self) -> None:
        if self.counts.min() <= len(self.design.names):
            raise InputError(
                f"The formula has {len(self.design.names)} terms and only {self.counts.min()} "
                "usable rows. Use fewer terms, or a wider subgroup."
            )

    def _require_one_response(self) -> None:
        require_response(self.response_name, np.zeros(0), self.response, self.family)

    def warn_of_rows_left_out(self) -> None:
        """But not of those that a lag leaves out, such as each unit's first."""
        expected = reduce(np.logical_or, (f.expression.lacks_waves() for f in self.factors))
        unused = (~(self.rows[i] | expected) & (self.survey.weight(i) != 0) for i in range(self.m))
        left_out = np.array([*map(np.count_nonzero, unused)])
        if not left_out.any():
            return
        least, most = left_out.min(), left_out.max()
        labels = [self.data.table.labels[p] for p in self.positions if self.data.has_gaps(p)]
        count = f"{most}" if least == most else f"{least} to {most}"
        varying = "" if (self.rows == self.rows[0]).all() else " They differ between imputations."
        warn(
            f"The fit leaves out {count} rows where {listing(labels)} was not imputed or does "
            f"not apply.{varying}"
        )

    def one(self, imputation: int) -> tuple[np.ndarray, np.ndarray]:
        """The design and the response, in the rows that this imputation uses."""
        lookup, rows = self.data.lookup(imputation), self.rows[imputation]
        x = self.design.matrix(lookup, len(rows))[rows]
        with np.errstate(all="ignore"):
            parts = self.response.factor.expand(np, lookup, self.response.constants)
            y = (np.argmax(parts, axis=0) * 1.0 if self.response.factor.categorical else parts[-1])[
                rows
            ]
        finite = np.isfinite(np.column_stack([y, x])).all(axis=0)
        if not finite.all():
            name = (self.response_name, *self.design.names)[finite.argmin()]
            raise InputError(
                f"{name} is not finite in imputation {imputation + 1}. Look for a logarithm or a "
                "division that meets zero or a negative number."
            )
        return x, y

    def batches(self) -> Iterator[Batch]:
        """As many tables at a time as fit in a few tens of megabytes."""
        height, width = self.counts.max(), len(self.design.names)
        size = max(1, _BATCH_CELLS // (height * width))
        for first in range(0, self.m, size):
            imputations = range(first, min(first + size, self.m))
            x = np.zeros((len(imputations), height, width))
            y, weight = np.zeros((2, len(imputations), height))
            for place, imputation in enumerate(imputations):
                given = self.survey.weight(imputation)[self.rows[imputation]]
                x[place, : len(given)], y[place, : len(given)] = self.one(imputation)
                weight[place, : len(given)] = given / given.mean()
            self.require_estimable(x, y)
            yield Batch(imputations, x, y, weight)

    def require_estimable(self, x: np.ndarray, y: np.ndarray) -> None:
        """Of a batch of tables."""
        size = np.r_[np.abs(y).max(), np.abs(x).max(axis=(0, 1))]
        if (extreme := (size > _LARGEST_SIZE) | ((size > 0) & (size < 1 / _LARGEST_SIZE))).any():
            name = (self.response_name, *self.design.names)[extreme.argmax()]
            raise InputError(
                f"{name} is of the size {size[extreme][0]:.0e}, at which a variance can't be held "
                "in a float. Put it in other units."
            )
        own_part = np.abs(np.diagonal(np.linalg.qr(x, mode="r"), axis1=1, axis2=2))
        redundant = (own_part <= 1e-10 * np.linalg.norm(x, axis=1)).any(axis=0)
        if redundant.any():
            raise RedundantTerm(
                f"The term {self.design.names[redundant.argmax()]!r} is empty or follows from the "
                "terms before it, so it has no estimate. Drop it, or merge rare levels."
            )


def slope_columns(data: ModelData) -> np.ndarray:
    """Of the design. A baseline hazard, thresholds or fixed effects take the intercept's place."""
    if data.formula.absorbed:
        return data.unabsorbed
    if data.family not in ("cox", "ordinal"):
        return np.arange(len(data.design.names))
    if () not in data.terms or len(data.terms) < 2:
        raise InputError(
            f"The family {data.family!r} needs a predictor, and a formula with its intercept."
        )
    return np.flatnonzero(np.array(data.design.terms) != "Intercept")
