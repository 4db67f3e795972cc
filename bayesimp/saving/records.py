"""The named fields under which a run's decisions are stored.

These names are the file format. To change one, raise `archive.VERSION` and add a migration.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bayesimp.draws import CHANCE, DRAWS
from bayesimp.effects import Parts
from bayesimp.estimators import POSTERIORS, STORED, Fitter
from bayesimp.families import FAMILIES, Family
from bayesimp.families.likelihood import Likelihood, UserFamily
from bayesimp.families.softmax import ManyLevelSoftmax
from bayesimp.formula.bases import BASES
from bayesimp.formula.expressions import FUNCTIONS, OPERATORS, Expression
from bayesimp.formula.factors import Factor
from bayesimp.formula.recipes import Recipe
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.analysis_plan import AnalysisModel, AnalysisPlan
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.compatibility import PREDICTOR, RESPONSE
from bayesimp.plan.design.layout import Layout, Regressor, Role
from bayesimp.plan.plan import Expressions
from bayesimp.plan.steps import Step
from bayesimp.runtime.job import Description, Ending, ParameterDraws
from bayesimp.runtime.states import Lost, UnpaddedState
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.objects import VALUE, VALUES
from bayesimp.saving.schema import (
    ARRAY,
    NUMBER,
    TEXT,
    TRUTH,
    WHOLE,
    Added,
    Attribute,
    Codec,
    converted,
    later,
    many,
    mapping,
    one_of,
    optional,
    pair,
    record,
    whole_set,
)
from bayesimp.spec.analysis import Analysis
from bayesimp.spec.model import Model
from bayesimp.spec.panel import Panel
from bayesimp.spec.specification import Specification
from bayesimp.structure.clock import Clock
from bayesimp.structure.constraints import Constraints
from bayesimp.structure.log import Event
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.shape import MOST_LEVELS


def _write_own(thing: Any, file: Writer) -> dict:
    name = getattr(thing, "__name__", type(thing).__name__)
    return {"name": name, "object": file.keep(f"Your own model {name}", thing)}


# Python code, of which only the name is stored.
_OWN = Codec(
    _write_own, lambda stored, file: file.kept(stored["object"], Lost(str(stored["name"])))
)
_LIKELIHOOD = record(Likelihood, distribution=_OWN, extra=WHOLE)


def _write_named_family(family: Any, file: Writer) -> Any:
    if isinstance(family, Likelihood):
        return {"likelihood": _LIKELIHOOD.write(family, file)}
    return family if isinstance(family, str) else {"estimator": _OWN.write(family, file)}


def _read_named_family(stored: Any, file: Reader) -> Any:
    if isinstance(stored, str):
        return stored
    ((kind, content),) = stored.items()
    return (_LIKELIHOOD if kind == "likelihood" else _OWN).read(content, file)


_NAME = optional(TEXT)
MODEL = record(
    Model,
    family=optional(Codec(_write_named_family, _read_named_family)),
    formula=_NAME,
    estimator=_NAME,
    posterior=_NAME,
    draw=_NAME,
    transform=_NAME,
    bounds=VALUE,
    where=_NAME,
    delta=Codec(
        lambda delta, file: delta if isinstance(delta, str) else float(delta),
        lambda stored, file: stored if isinstance(stored, str) else float(stored),
    ),
    fill=VALUE,
    interval=Added(*VALUE),
    monotone=Added(*VALUE),
)
SPECIFICATION = record(
    Specification,
    models=mapping(MODEL),
    ignored=whole_set(),
    derived=mapping(VALUE),
    by=many(WHOLE),
    panel=optional(record(Panel, unit=VALUE, time=VALUE, lags=WHOLE, leads=WHOLE)),
    robust=TRUTH,
    screen=NUMBER,
    analysis=Added(*optional(record(Analysis, formula=TEXT, family=_NAME))),
)

# An expression names a NumPy function, so a file may name only those that the parser produces.
_FUNCTIONS = {"", "isnan", "nan_to_num", *OPERATORS.values(), *(f for f, _ in FUNCTIONS.values())}
EXPRESSION: Codec = record(
    Expression,
    function=one_of(_FUNCTIONS),
    arguments=many(later(lambda: EXPRESSION)),
    column=optional(WHOLE),
    number=NUMBER,
)
CONSTRAINTS = record(
    Constraints,
    fills=mapping(NUMBER),
    shifts=Added(*mapping(EXPRESSION)),
    intervals=Added(*mapping(pair(EXPRESSION, EXPRESSION))),
    **dict.fromkeys(("filters", "lower", "upper", "derived", "meanings"), mapping(EXPRESSION)),
)
_FACTOR = record(Factor, expression=EXPRESSION, basis=one_of({"", *BASES}), categorical=TRUTH)
_RECIPE = record(Recipe, factors=many(_FACTOR), products=many(many(pair(WHOLE, WHOLE))))
EXPRESSIONS = record(
    Expressions,
    positions=many(WHOLE),
    recipes=many(_RECIPE),
    tests=many(EXPRESSION),
    hints=many(EXPRESSION),
)
_CLOCK = record(
    Clock,
    regular=TRUTH,
    seasons=many(pair(TEXT, NUMBER)),
    **dict.fromkeys(("origin", "step", "span"), NUMBER),
)
PANEL_INDEX = record(
    PanelIndex,
    unit=ARRAY,
    wave=ARRAY,
    shifts=many(WHOLE),
    unit_position=WHOLE,
    time_position=optional(WHOLE),
    outer=Added(*many(ARRAY)),
    outer_positions=Added(*many(WHOLE)),
    time=Added(*optional(ARRAY)),
    clock=Added(*_CLOCK),
)

_FORMS = ("power", "logit", "yeo_johnson")
_FORM = converted(one_of(_FORMS), lambda form: _FORMS[int(form)], _FORMS.index)
_TRANSFORM = record(Transform, power=NUMBER, form=_FORM, shift=NUMBER, unit=NUMBER)
_ROLES = (  # in the order of `Role`
    *("intercept", "linear", "level", "derived", "spike", "twin", "term", "smooth", "hidden"),
    *("response", "spline", "factor", "product", "mean", "shift", "edge"),
    *("held_shift", "previous", "first", "season", "trend"),
)
_REGRESSOR = record(
    Regressor,
    name=TEXT,
    role=converted(TEXT, _ROLES.__getitem__, lambda name: Role(_ROLES.index(name))),
    source=WHOLE,
    curve=Attribute("transform", _TRANSFORM),
    two_valued=TRUTH,
    term=TEXT,
    inputs=whole_set(),
    base=WHOLE,
    ceiling=Added(*NUMBER),
    partner=Added(*WHOLE),
    shift=WHOLE,
    **dict.fromkeys(("level", "floor", "centre", "scale", "spike"), NUMBER),
)
LAYOUT = record(Layout, slots=Attribute("regressors", many(_REGRESSOR)))
_CHOICE = record(
    Choice,
    curve=Attribute("transform", _TRANSFORM),
    whole=TRUTH,
    spike=optional(NUMBER),
    plain=TRUTH,
    likelihood=optional(_LIKELIHOOD),
    outside=optional(_OWN),
    observed_only=Added(*TRUTH),
    extrapolates=Added(*TRUTH),
    compatible=Added(*one_of({"", PREDICTOR, RESPONSE})),
    histogram=Added(*TRUTH),
    shift=Added(*optional(EXPRESSION)),
    **dict.fromkeys(("family", "reason", "estimator", "posterior", "draw"), TEXT),
    **dict.fromkeys(("lower", "upper", "delta"), NUMBER),
)

_KINDS: dict[str, type[Family]] = {
    **{name: kind for name, kind in FAMILIES.items() if name != "two_part"},
    "many_level_softmax": ManyLevelSoftmax,
    "own": UserFamily,
}


@dataclass(frozen=True)
class _StoredFamily:
    name: str
    capacity: int
    likelihood: Likelihood | None

    @classmethod
    def of(cls, family: Family) -> _StoredFamily:
        name = next(name for name, kind in _KINDS.items() if kind is type(family))
        return cls(name, family.capacity, getattr(family, "likelihood", None))

    def family(self) -> Family:
        require(0 <= self.capacity <= 2 * MOST_LEVELS, "a family has too many categories")
        own = () if self.likelihood is None else (self.likelihood,)
        return _KINDS[self.name](self.capacity, *own)


_FAMILY = record(
    _StoredFamily, name=one_of(_KINDS), capacity=WHOLE, likelihood=optional(_LIKELIHOOD)
)
_FITTER = record(
    Fitter,
    family=converted(_FAMILY, _StoredFamily.of, _StoredFamily.family),
    estimator=TEXT,
    posterior=one_of({*POSTERIORS, STORED}),
    stepwise=TRUTH,
)
_PARTS = record(
    Parts,
    depth=WHOLE,
    theta=many(NUMBER),
    unit_spreads=TRUTH,
    wave_spreads=TRUTH,
    by_wave=many(WHOLE),
    by_unit=many(WHOLE),
    markov=TRUTH,
    direction=WHOLE,
    stayers=many(NUMBER),
)
STEP = record(
    Step,
    choice=_CHOICE,
    fitter=_FITTER,
    draw=one_of({*DRAWS, CHANCE}),
    is_gate=Attribute("is_hurdle", TRUTH),
    parts=Added(*_PARTS),
    trusted=optional(ARRAY),
    first_active=optional(ARRAY),
    metric=Added(*optional(ARRAY)),
    block=Added(*many(WHOLE)),
    **dict.fromkeys(("source", "target", "distinct"), WHOLE),
    **dict.fromkeys(("fitted", "active", "precision", "support"), ARRAY),
)

ANALYSIS_PLAN = record(
    AnalysisPlan,
    model=record(
        AnalysisModel, recipe=_RECIPE, fixed=WHOLE, random=WHOLE, fitter=_FITTER, survival=TRUTH
    ),
    names=many(TEXT),
    constants=many(ARRAY),
    unit=pair(NUMBER, NUMBER),
    levels=WHOLE,
    unit_level=WHOLE,
    times=optional(ARRAY),
    complete=ARRAY,
    trusted=optional(ARRAY),
    **dict.fromkeys(("centre", "scale", "response", "auxiliaries"), ARRAY),
)
_PARAMETERS = record(Parameters, coef=ARRAY, aux=ARRAY)
UNPADDED_STATE = record(
    UnpaddedState,
    slots=Attribute("regressors", ARRAY),
    draw=_PARAMETERS,
    estimate=_PARAMETERS,
    own=mapping(ARRAY, TEXT),
    effects=optional(mapping(ARRAY, TEXT)),
)
EVENTS = many(record(Event, column=VALUE, event=TEXT, detail=TEXT))
DESCRIPTION = record(
    Description,
    **dict.fromkeys(("family", "estimator", "posterior", "draw", "transform", "reason"), TEXT),
)
ENDING = record(Ending, converged=optional(TRUTH), unsettled=VALUES, message=TEXT)
PARAMETER_DRAWS = record(
    ParameterDraws, name=TEXT, terms=many(TEXT), coef=ARRAY, aux_name=TEXT, aux=ARRAY
)
