"""A formula as columns of a design matrix. formulaic only splits it into terms."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.expressions import MOST_CHARACTERS, Lookup, Parser
from bayesimp.formula.factors import BoundFactor, Factor, Sample, read_factor
from bayesimp.table.table import Table

MOST_COLUMNS = 2000
# formulaic takes a column named 1 for the intercept, so it is shown another name.
_NAMED_ONE = "_column_named_1_"


@dataclass(frozen=True)
class Recipe:
    """Each product lists (factor, column of that factor) pairs; the empty one is the intercept."""

    factors: tuple[Factor, ...]
    products: tuple[tuple[tuple[int, int], ...], ...]

    @property
    def columns(self) -> frozenset[int]:
        return frozenset().union(*(factor.expression.columns for factor in self.factors))

    def evaluate(self, xp: Any, lookup: Lookup, constants: Any, rows: Any, axis: int = 1) -> Any:
        parts = [f.expand(xp, lookup, c) for f, c in zip(self.factors, constants, strict=True)]
        columns = [
            math.prod((parts[f][i] for f, i in p), start=xp.ones(rows)) for p in self.products
        ]
        return xp.stack(columns, axis=axis)


@dataclass(frozen=True, eq=False)
class Design:
    recipe: Recipe
    constants: tuple[np.ndarray, ...]
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the term that each column belongs to

    def matrix(self, lookup: Lookup, rows: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.recipe.evaluate(np, lookup, self.constants, rows)


@dataclass(frozen=True)
class Piece:
    text: str
    is_name: bool


Term = tuple[Piece, ...]


def split(
    text: str, table: Table, where: str, dot: Iterable[int] | None = None
) -> tuple[Piece | None, list[Term]]:
    """The response, if there is one, and the terms. `.` stands for the columns in `dot`, or all."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    def refuse(problem: str) -> InputError:
        return InputError(f"Can't read {where}, {str(text)[:200]!r}: {problem}")

    if not isinstance(text, str):
        raise refuse("a formula is text, such as 'y ~ x + group'.")
    _check_size(text, where)
    labels = table.labels if dot is None else [table.labels[position] for position in dot]
    names = [_NAMED_ONE if str(label) == "1" else str(label) for label in labels]
    context = {"__formulaic_variables_available__": names}
    try:
        formula: Any = Formula(text.replace("`1`", _NAMED_ONE), _context=context)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split("\n")[0]
        if re.search(r"\([^()]*\|[^()]*\)", text):
            raise refuse("random effects belong in `analysis` or in imp.fit.") from None
        raise refuse(f"{reason} Put odd column names in `backticks`.") from None
    sides = (formula.lhs, formula.rhs) if hasattr(formula, "lhs") else (None, formula)
    if any(side is not None and not isinstance(side, SimpleFormula) for side in sides):
        raise refuse("parts separated by | are not supported.")
    left, right = ([_pieces(term) for term in side or ()] for side in sides)
    if sides[0] is not None and [len(term) for term in left] != [1]:
        raise refuse("put one response before the ~.")
    return (left[0][0] if left else None), right


def _check_size(text: str, where: str) -> None:
    """Products and powers of sums grow exponentially, so bound them before they are expanded."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{where} has over {MOST_CHARACTERS:,} characters. Shorten it.")
    bare = re.sub(r"`[^`]*`", "x", text.split("~")[-1])
    for _ in range(20):
        bare = re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "x", bare)
    sizes: list[list[float]] = [[0.0, 1.0]]  # for each open bracket: terms so far, and the product
    for token in re.findall(r"(?:\*\*|\^)\s*\d+|[-+*:/()]", bare):
        if token == "(":
            sizes.append([0.0, 1.0])
        elif token == ")" and len(sizes) > 1:
            inner = sum(sizes.pop())
            sizes[-1][1] *= inner
        elif token in "+-":
            sizes[-1] = [sum(sizes[-1]), 1.0]
        elif token == "*":
            sizes[-1][1] = 2 * sizes[-1][1] + 1
        elif token[-1].isdigit():
            sizes[-1][1] = max(sizes[-1][1], 1.5) ** min(float(token.strip("*^ ")), 40)
        if sum(sizes[-1]) > 25 * MOST_COLUMNS:
            raise InputError(f"{where} expands to too many terms. Use fewer interactions.")


def _pieces(term: Any) -> Term:
    factors = [factor for factor in term.factors if factor.expr != "1" or _is_name(factor)]
    return tuple(
        Piece(f.expr.replace(_NAMED_ONE, "1" if _is_name(f) else "`1`"), _is_name(f))
        for f in factors
    )


def _is_name(factor: Any) -> bool:
    return factor.eval_method.value == "lookup"


def build_design(terms: list[Term], table: Table, sample: Sample, where: str) -> Design:
    pieces = list(dict.fromkeys(piece for term in terms for piece in term))
    bound = [read_factor(Parser(p.text, table, where), sample, p.is_name) for p in pieces]
    products: list[tuple[tuple[int, int], ...]] = []
    names, owners = [], []
    spanned: set[frozenset[Piece]] = set()
    for term in terms:
        for part in _unspanned(term, spanned, dict(zip(pieces, bound, strict=True))):
            options = [
                _columns(pieces.index(p), p, bound[pieces.index(p)], full) for p, full in part
            ]
            if len(products) + math.prod(map(len, options)) > MOST_COLUMNS:
                raise InputError(
                    f"{where} makes more than {MOST_COLUMNS:,} columns. Use fewer terms or levels."
                )
            # The first factor varies fastest, as in R and statsmodels.
            for choice in itertools.product(*reversed(options)):
                products.append(tuple(index for index, _ in reversed(choice)))
                names.append(":".join(name for _, name in reversed(choice)) or "Intercept")
                owners.append(":".join(piece.text for piece in term) or "Intercept")
    if not products:
        raise InputError(f"{where} has no terms. Name at least one predictor, or 1.")
    recipe = Recipe(tuple(b.factor for b in bound), tuple(products))
    return Design(recipe, tuple(b.constants for b in bound), tuple(names), tuple(owners))


def _unspanned(
    term: Term, spanned: set[frozenset[Piece]], bound: dict[Piece, BoundFactor]
) -> list[list[tuple[Piece, bool]]]:
    """The parts of a term that earlier ones lack, each factor with whether it keeps all levels."""
    categorical = [piece for piece in term if bound[piece].factor.categorical]
    numeric = frozenset(term).difference(categorical)
    subsets = [
        numeric.union(subset)
        for size in range(len(categorical) + 1)
        for subset in itertools.combinations(categorical, size)
    ]
    new = [subset for subset in subsets if subset not in spanned]
    spanned.update(new)
    # A factor keeps all its levels where the term is new both with and without it.
    full = {p for p in categorical if all(s ^ {p} in new for s in new)}
    return [[(p, p in full) for p in term if p in s] for s in new if full <= s]


def _columns(
    index: int, piece: Piece, bound: BoundFactor, full: bool
) -> list[tuple[tuple[int, int], str]]:
    contrast = bound.factor.categorical and not full
    prefix = "T." if contrast else ""
    named = [
        f"{piece.text}[{prefix}{suffix}]" if suffix else piece.text for suffix in bound.suffixes
    ]
    return [((index, i), name) for i, name in enumerate(named)][int(contrast) :]
