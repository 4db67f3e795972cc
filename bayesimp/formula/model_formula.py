"""An analysis's formula, which may have a survival outcome, strata, offsets and random effects."""

import ast
import re
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.errors import InputError, listing, require_choice
from bayesimp.formula.expressions import ELSEWHERE, Expression, Parser, apply
from bayesimp.formula.factors import BoundFactor, Sample, read_factor
from bayesimp.formula.recipes import Piece, Term, split
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table

WHERE = "the formula"
FAMILY_NAMES = (
    "gaussian",
    "logistic",
    "poisson",
    "negative_binomial",
    "ordinal",
    "multinomial",
    "cox",
)
_OTHER_NAMES = {"binomial": "logistic", "linear": "gaussian", "softmax": "multinomial"}
MOST_RESPONSE_LEVELS = 40
_EVENT_WORDS = {"yes", "y", "true", "t", "1", "1.0", "dead", "death", "deceased", "died", "event"}
_EVENT_WORDS |= {"failed", "failure", "progression", "recurrence", "relapse", "relapsed"}
_NO_EVENT_WORDS = {"no", "n", "false", "f", "0", "0.0", "alive", "living", "censor", "censored"}
_NO_EVENT_WORDS |= {"none", "survived"}
_NEGATION = re.compile(r"^(no|not|non)[ _-]")
_TOKEN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[\w.]+\(|[(){}|]""")


@dataclass(frozen=True)
class ModelFormula:
    response: Piece
    terms: list[Term]
    time: Expression | None = None  # of Surv(time, event)
    event: Expression | None = None
    strata: tuple[int, ...] = ()  # positions, as is `cluster`
    offsets: tuple[Expression, ...] = ()
    random: tuple[Term, ...] = ()
    cluster: int | None = None
    inner: tuple[int, ...] = ()  # the levels within `cluster`, going inwards
    absorbed: tuple[tuple[int, ...], ...] = ()  # the columns of each fixed effect after a |
    unordered: bool = False  # the response has three or more categories in no order

    def family(self, given: str | None) -> str:
        """Its own name. With none given, Cox for a survival outcome, and else linear."""
        name = given or ("cox" if self.time else "gaussian")
        require_choice("family", name, [*FAMILY_NAMES, *_OTHER_NAMES], "the regression")
        name = _OTHER_NAMES.get(name, name)
        if (name == "cox") != bool(self.time):
            raise InputError(
                "The family 'cox' goes with the response Surv(time, event), and no other does."
            )
        if self.strata and name != "cox":
            raise InputError("strata() belongs to a Cox model. For a survey's, use strata=.")
        if self.random and name not in ("gaussian", "logistic"):
            raise InputError(f"A mixed model is linear or logistic, not {name!r}. {ELSEWHERE}")
        if self.inner and (name != "gaussian" or any(self.random)):
            raise InputError(
                "Nested levels take only intercepts, in a linear model, as in (1 | school/room). "
                f"{ELSEWHERE}"
            )
        if self.absorbed and (self.random or name not in ("gaussian", "poisson")):
            raise InputError(
                "Fixed effects after | go with a linear or Poisson model that has no random "
                "effects. Otherwise write them as C(column), if they have few levels."
            )
        if self.unordered and name == "ordinal":
            raise InputError(
                f"The categories of {self.response.text!r} have no order. Give them one, with "
                "pd.Categorical(values, levels, ordered=True) or a Polars Enum."
            )
        if self.offsets and name == "multinomial":
            raise InputError("A multinomial model takes no offset. Drop it.")
        return name


def read_model_formula(text: str, table: Table) -> ModelFormula:
    fixed, random = _without_random(text) if isinstance(text, str) else (text, [])
    fixed, absorbed = _without_absorbed(fixed, table) if isinstance(text, str) else (text, ())
    response, terms = split(fixed, table, WHERE)
    if response is None:
        raise InputError(f"The formula {text!r} has no response. Write it as 'y ~ x'.")
    plain, strata, offsets = [], list[int](), []
    for term in terms:
        name, parser, arguments = _call(term[0], table) if len(term) == 1 else ("", None, [])
        if parser and name == "strata":
            strata += [_column(parser, node, "strata()") for node in arguments]
        elif parser and name == "offset" and len(arguments) == 1:
            offsets.append(parser.expression(arguments[0]))
        else:
            plain.append(term)
    formula = ModelFormula(response, plain, strata=tuple(strata), offsets=tuple(offsets))
    if absorbed:  # they stand in for the intercept, and so set the contrasts
        formula = replace(formula, absorbed=absorbed, terms=[(), *filter(None, plain)])
    if response.is_name:
        found = Parser(response.text, table, WHERE).position(ast.Name(response.text))
        column = None if found is None else table.column(found)
        formula = replace(
            formula,
            unordered=bool(column and column.kind is Kind.NOMINAL and len(column.levels) > 2),
        )
    name, parser, arguments = _call(response, table)
    if parser and name == "Surv":
        if len(arguments) != 2:
            raise parser.refuse("write Surv(time, event). Delayed entry is not supported.")
        time, event = parser.expression(arguments[0]), event_indicator(parser, arguments[1])
        # The baseline hazard stands in for the intercept, and so sets the contrasts.
        formula = replace(formula, time=time, event=event, terms=[(), *filter(None, plain)])
    return _with_random(formula, random, table) if random else formula


def _call(piece: Piece, table: Table) -> tuple[str | None, Parser | None, list[ast.expr]]:
    parser = Parser(piece.text, table, WHERE)
    if piece.is_name or not isinstance(node := parser.syntax(), ast.Call):
        return "", None, []
    return parser.function(node), parser, [*node.args, *(one.value for one in node.keywords)]


def _column(parser: Parser, node: ast.expr, what: str) -> int:
    if (position := parser.position(node)) is None:
        raise parser.refuse(f"{what} takes names of columns.")
    return position


def event_indicator(parser: Parser, node: ast.expr) -> Expression:
    """As in R: 1 beside 0, 2 beside 1, a comparison, or the second of two levels that say so."""
    if (position := parser.position(node)) is None:
        if not isinstance(node, ast.Compare | ast.BoolOp | ast.UnaryOp | ast.BinOp | ast.Call):
            raise parser.refuse("the event is a column or a comparison.")
        return parser.expression(node)
    column = parser.table.column(position)
    seen = set(np.unique(column.observed).tolist())
    if column.categorical and all(isinstance(level, bool) for level in column.levels):
        return parser.expression(node)
    if column.categorical and len(column.listed) == 2 and _second_is_the_event(column):
        return apply("equal", Expression(column=position), column.listed[1])
    if column.categorical or not (seen <= {0, 1} or seen == {1, 2}):
        example, holds = f"{max(seen, default=1):g}", ""
        if column.categorical:
            holds = f", which holds {listing(column.levels, most=5)},"
            example = repr(max(column.levels, key=lambda one: _plain(one) in _EVENT_WORDS))
        raise parser.refuse(
            f"{column.label!r}{holds} does not say which rows had the event. Compare it, as in "
            f"Surv(time, {column.label} == {example})."
        )
    return apply("equal", Expression(column=position), 2.0 if 2 in seen else 1.0)


def _plain(level: object) -> str:
    return str(level).strip().casefold()


def _second_is_the_event(column: Column) -> bool:
    """By what the two labels say, or by an order that the user chose. Never by the alphabet."""
    levels = [column.levels[code] for code in column.listed]
    first, second = map(_plain, levels)
    if first in _EVENT_WORDS or second in _NO_EVENT_WORDS or first == _NEGATION.sub("", second):
        return False
    said = (first in _NO_EVENT_WORDS and second in _EVENT_WORDS) or _NEGATION.sub(
        "", first
    ) == second
    return said or column.kind is Kind.ORDERED or str(levels[0]) > str(levels[1])


def _without_random(text: str) -> tuple[str, list[str]]:
    """The formula without its (terms | cluster), and what stands in each of those."""
    opened, has_bar, found = list[re.Match](), False, []
    for token in _TOKEN.finditer(text):
        if token[0][-1] in "({":
            opened.append(token)
        elif token[0] == "|":
            has_bar |= len(opened) == 1 and opened[0][0] == "("
        elif token[0] in (")", "}") and opened:
            start = opened.pop().start()
            if has_bar and not opened:
                found.append((start, token.end()))
                has_bar = False
    fixed = text
    for start, end in reversed(found):
        before = fixed[:start].rstrip()
        fixed = (before[:-1] if before.endswith("+") else f"{before} 1") + fixed[end:]
    return fixed, [text[start + 1 : end - 1] for start, end in found]


def _without_absorbed(text: str, table: Table) -> tuple[str, tuple[tuple[int, ...], ...]]:
    """The formula up to a | outside all brackets, and the columns of each effect after it."""
    depth = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0][-1] in "({") - (token[0] in (")", "}"))
        if token[0] == "|" and not depth:
            break
    else:
        return text, ()
    # fixest writes an effect for each pair of levels as a^b.
    effects = re.sub(r"(`[^`]*`)|\^", lambda match: match[1] or ":", text[token.end() :])
    bare = re.sub("`[^`]*`", "x", effects)
    terms = [] if re.search("[|~]", bare) else [*filter(None, split(effects, table, WHERE)[1])]
    if not terms or not all(piece.is_name for term in terms for piece in term):
        raise InputError(
            "After the | come the columns of the fixed effects, as in y ~ x | firm + year, or "
            "firm + sector:year. Instruments and varying slopes are not supported."
        )
    found = (tuple(table.position(piece.text, WHERE) for piece in term) for term in terms)
    return text[: token.start()], tuple(found)


def _with_random(formula: ModelFormula, parts: list[str], table: Table) -> ModelFormula:
    effects, _, cluster = parts[0].rpartition("|")
    if len(parts) > 1 or effects.endswith("|") or ":" in re.sub("`[^`]*`", "", cluster):
        raise InputError(
            "A mixed model has one grouping, with correlated effects, as in (1 + x | school), or "
            f"nested intercepts, as in (1 | school/room). {ELSEWHERE}"
        )
    terms = tuple(split(effects, table, WHERE)[1])
    if not terms:
        raise InputError("The random part has no effect. Write it as (1 | school).")
    parsers = [
        Parser(name, table, WHERE) for name in re.findall("(?:`[^`]*`|[^/])+", cluster) or [cluster]
    ]
    outer, *inner = (_column(parser, parser.syntax(), "the part after |") for parser in parsers)
    return replace(formula, random=terms, cluster=outer, inner=tuple(inner))


def read_response(response: Piece, table: Table, sample: Sample, family: str) -> BoundFactor:
    bound = read_factor(Parser(response.text, table, WHERE), sample, response.is_name)
    position = bound.factor.expression.column
    if position is None or bound.factor.categorical:
        return bound
    two_codes = (
        family == "logistic" and len(codes := sample.distinct(position)) == 2 and {*codes} != {0, 1}
    )
    if two_codes or family in ("ordinal", "multinomial"):
        return read_factor(Parser(f"C(`{table.labels[position]}`)", table, WHERE), sample, False)
    return bound


def require_response(name: str, y: np.ndarray, bound: BoundFactor, family: str) -> None:
    levels = len(bound.suffixes) * bound.factor.categorical
    if family in ("ordinal", "multinomial"):
        if not 2 <= levels <= MOST_RESPONSE_LEVELS:
            raise InputError(
                f"The family {family!r} needs a column with 2 to {MOST_RESPONSE_LEVELS} values as "
                f"its response, and {name!r} is none. Group its values."
            )
    elif len(bound.suffixes) != 1 + bound.factor.categorical:
        raise InputError(
            f"The response {name!r} has to be one number or have two levels. Compare it with a "
            "level, as in I(y == 'a'), or use the family 'ordinal' or 'multinomial'."
        )
    elif family == "logistic" and not levels and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"A logistic regression needs a response of 0 and 1, or of two levels, and {name!r} "
            "has other values. Write a comparison, as in I(y > 0)."
        )
    elif family in ("poisson", "negative_binomial") and (y < 0).any():
        title = "Poisson" if family == "poisson" else "negative binomial"
        raise InputError(f"A {title} regression needs counts, and {name!r} has negative values.")


def require_events(event: np.ndarray) -> None:
    if not np.isin(event[~np.isnan(event)], (0, 1)).all() or not (event == 1).any():
        raise InputError(
            "The event has to be 0 or 1, and 1 in some row. Write a comparison, as in status == 2."
        )
