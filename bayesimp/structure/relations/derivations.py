"""What an observed value of a `derived` column says about its missing inputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bayesimp.formula.expressions import Expression
from bayesimp.structure.constraints import Constraints
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.relation import Cells, Imputation, Relation, mismatch
from bayesimp.table.table import Table

_STEPPED = ("less", "greater", "equal", "not_equal", "logical", "floor", "ceil", "round", "sign")
_NEWTON_STEPS, _HALVINGS = 30, 12


@dataclass(frozen=True, eq=False)
class Derivation(Relation):
    """One that is neither linear nor stepped. The column is computed like any derived one."""

    dependent: int
    value: Expression

    @property
    def members(self) -> Collection[int]:
        return {self.dependent, *self.value.columns}

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: "is derived"}

    def deduce(self, cells: Cells) -> None:
        _deduce(self.dependent, self.value, cells.values, cells.bounds)

    def reconcile(self, imputation: Imputation) -> None:
        free, bounds = imputation.free, imputation.known.bounds
        solved = _solve(self.dependent, self.value, imputation.values, free, bounds)
        imputation.settle(self.members)
        open_rows = np.any([free[position] for position in self.value.columns], axis=0)
        imputation.remark(mismatch(self.dependent), open_rows & ~solved & ~free[self.dependent])


def in_inputs(constraints: Constraints, position: int) -> Expression:
    """A derivation, with the derived columns that it uses written out."""
    written = constraints.derived[position]
    inner = written.columns.intersection(constraints.derived)
    return written.substituted({p: in_inputs(constraints, p) for p in inner})


def is_stepped(value: Expression) -> bool:
    """It takes separate values, as a band or a test does, so that a draw can hit one exactly."""
    if value.column is not None:
        return False
    arguments = value.arguments[value.function == "where" :]
    return value.function.startswith(_STEPPED) or all(map(is_stepped, arguments))


def as_equation(position: int, value: Expression) -> Equation | None:
    """If it is linear in its inputs."""
    if (terms := _linear_terms(value)) is None or not np.isfinite(list(terms.values())).all():
        return None
    weights = {p: -weight for p, weight in terms.items() if p is not None and weight}
    return Equation(weights | {position: 1.0}, terms.get(None, 0.0)) if weights else None


def _linear_terms(value: Expression) -> dict[int | None, float] | None:
    """Each column's coefficient, and the constant under None."""
    if value.column is not None:
        return {value.column: 1.0}
    if not value.columns:
        return {None: float(value.quietly(lambda _: None))}
    parts = [terms for terms in map(_linear_terms, value.arguments) if terms is not None]
    if len(parts) < len(value.arguments):
        return None
    first, last = parts[0], parts[-1]
    if value.function in ("add", "subtract"):
        sign = 1 if value.function == "add" else -1
        return {p: first.get(p, 0.0) + sign * last.get(p, 0.0) for p in first | last}
    if value.function == "multiply" and first.keys() == {None}:
        first, last = last, first
    factor = {"negative": -1.0, "positive": 1.0}.get(value.function)
    if value.function in ("multiply", "divide") and last.keys() == {None} and last[None]:
        factor = last[None] if value.function == "multiply" else 1 / last[None]
    return None if factor is None else {p: factor * weight for p, weight in first.items()}


def _deduce(
    position: int, value: Expression, values: Mapping[int, np.ndarray], bounds: Mapping[int, Bounds]
) -> None:
    """Fill, in place, the inputs that are alone in being missing and have just one solution."""
    missing = {p: np.isnan(values[p]) for p in value.columns}
    alone = (np.sum(list(missing.values()), axis=0) == 1) & ~np.isnan(values[position])
    for unknown in sorted(value.columns):
        rows, allowed = np.flatnonzero(alone & missing[unknown]), bounds[unknown]
        free = {p: np.full(len(rows), p == unknown) for p in value.columns}
        roots = []
        for start in (
            allowed.least + allowed.spread / 100,
            min(allowed.least + 5 * allowed.spread, allowed.upper),
        ):
            trial = {p: values[p][rows] for p in (*value.columns, position)}
            trial[unknown] = np.full(len(rows), start)
            roots.append(
                np.where(_solve(position, value, trial, free, bounds), trial[unknown], np.nan)
            )
        unique = np.abs(roots[0] - roots[1]) < 1e-6 * allowed.spread
        # Models must not learn from just the rows that are easy to solve, as below a cap.
        if len(rows) and unique.mean() > 0.95:
            values[unknown][rows[unique]] = allowed.tidy(roots[0], 1e5 * np.abs(roots[0]))[unique]


def _solve(
    position: int,
    value: Expression,
    values: Mapping[int, np.ndarray],
    free: Mapping[int, np.ndarray],
    bounds: Mapping[int, Bounds],
) -> np.ndarray:
    """Move the free inputs, in place, until they give the column's observed value.

    Newton's steps share each gap by the inputs' variances. Rows with no solution are left as they
    were, and the others are returned.
    """
    inputs = sorted(value.columns)
    solved = np.zeros(len(values[position]), bool)
    rows = np.flatnonzero(np.any([free[p] for p in inputs], axis=0) & ~np.isnan(values[position]))
    x, loose = (np.stack([given[p][rows] for p in inputs]) for given in (values, free))
    target, own = values[position][rows], [bounds[p] for p in inputs]
    lower, upper, spread = np.array([(r.lower, r.upper, r.spread) for r in own]).T[..., None]

    def gap(x: np.ndarray) -> np.ndarray:
        return target - value.quietly(dict(zip(inputs, x, strict=True)).get)

    def newton(x: np.ndarray) -> np.ndarray:
        for _ in range(_NEWTON_STEPS):
            left = gap(x)
            if not (np.abs(left) > 1e-13 * bounds[position].spread).any():
                break
            nudges = 1e-7 * spread * np.eye(len(inputs))[..., None]
            slopes = np.nan_to_num([(left - gap(x + nudge)) / 1e-7 for nudge in nudges]) * loose
            step = np.nan_to_num(
                spread * slopes * left / (slopes**2).sum(axis=0), posinf=0, neginf=0
            )
            best, least = x, np.abs(left)
            for halving in range(_HALVINGS):
                trial = np.where(loose, np.clip(x + step / 2**halving, lower, upper), x)
                better = np.abs(gap(trial)) < least
                best, least = np.where(better, trial, best), np.fmin(least, np.abs(gap(trial)))
            x = best
        return x

    with np.errstate(all="ignore"):
        x = newton(x)
        reached = np.abs(gap(x)) <= 1e-6 * bounds[position].spread
        # Whole numbers are rounded one at a time, and the inputs that are left make up for it.
        for index in (index for index, allowed in enumerate(own) if allowed.whole):
            x[index], loose[index] = np.where(loose[index], np.round(x[index]), x[index]), False
            x = newton(x)
    for p, cells in zip(inputs, x, strict=True):
        values[p][rows[reached]] = cells[reached]
    solved[rows[reached]] = True
    return solved
