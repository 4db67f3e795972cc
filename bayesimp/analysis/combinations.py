"""Linear combinations of terms, from text or from weights."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from bayesimp.errors import InputError, listing, unknown


def read_combinations(
    terms: Sequence[Any], given: Sequence[Any]
) -> tuple[tuple[str, ...], np.ndarray]:
    """Their names, and (combinations, terms) weights."""
    if not given:
        raise InputError("Give a combination of terms, such as 'a - b' or {'a': 1, 'b': -1}.")
    found = {}
    for one in given:
        if isinstance(one, str):
            found[one] = _from_text(terms, one)
            continue
        if not (isinstance(one, Mapping) and all(isinstance(w, Real) for w in one.values())):
            raise InputError(
                "A combination is text, or maps terms to numbers. To compare rows, give versus."
            )
        for term in set(one).difference(terms):
            raise unknown("term", term, terms, "the combination")
        name = " ".join(f"{weight:+g} × {term}" for term, weight in one.items())
        found[name] = np.array([one.get(term, 0.0) for term in terms], float)
    weights = np.array(list(found.values()))
    if not (np.isfinite(weights).all() and weights.any(axis=1).all()):
        raise InputError("A combination needs finite weights that are not all 0.")
    return tuple(found), weights


def _from_text(terms: Sequence[Any], text: str) -> np.ndarray:
    places = {str(term): place for place, term in enumerate(terms)}
    names = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    source = re.sub(
        rf"`({names})`|(?<![\w.])({names})(?![\w.\[:])",
        lambda m: f" _{places[m[1] or m[2]]} ",
        text,
    )

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Name) and re.fullmatch(r"_\d+", node.id):
            return np.eye(len(terms))[int(node.id[1:])]
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return np.float64(node.value)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            return value(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
        if isinstance(node, ast.BinOp):
            left, right = value(node.left), value(node.right)
            if isinstance(node.op, ast.Add | ast.Sub) and left.ndim == right.ndim:
                return left + right * (-1 if isinstance(node.op, ast.Sub) else 1)
            if isinstance(node.op, ast.Mult) and left.ndim + right.ndim < 2:
                return left * right
            if isinstance(node.op, ast.Div) and not right.ndim and right:
                return left / right
        raise SyntaxError

    with suppress(SyntaxError, IndexError, RecursionError, ValueError, OverflowError):
        if (weights := value(ast.parse(source.strip(), mode="eval").body)).ndim:
            return weights
    raise InputError(
        f"Can't read {text[:200]!r} as sums and multiples of terms, such as 'a - 2 * b'. The "
        f"terms are {listing(terms)}."
    )
