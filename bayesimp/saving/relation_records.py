"""The named fields under which a table's relations are stored. These names are the file format."""

from typing import Any

from bayesimp.saving.archive import Reader, Writer
from bayesimp.saving.records import EXPRESSION
from bayesimp.saving.schema import (
    ARRAY,
    NUMBER,
    TEXT,
    TRUTH,
    WHOLE,
    Added,
    Attribute,
    Codec,
    many,
    mapping,
    optional,
    record,
    whole_set,
)
from bayesimp.structure.relations.baselines import Baseline
from bayesimp.structure.relations.censoring_flags import CensoringFlag
from bayesimp.structure.relations.coarsenings import Coarsening
from bayesimp.structure.relations.derivations import Derivation
from bayesimp.structure.relations.differences import Difference, Differences
from bayesimp.structure.relations.dummies import Dummies
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.products import Product
from bayesimp.structure.relations.recodings import Recoding
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.redundancy import Redundancy
from bayesimp.structure.relations.reexpressions import Reexpression
from bayesimp.structure.relations.relation import Relation
from bayesimp.structure.relations.sums import Sums

_NUMBERS = mapping(NUMBER)
_EQUATION = record(Equation, weights=_NUMBERS, constant=NUMBER, slack=Added(*NUMBER))
_DIFFERENCE = record(
    Difference,
    equation=_EQUATION,
    dependent=optional(WHOLE),
    **dict.fromkeys(("typical", "lower", "upper"), NUMBER),
)
_FIELDS: dict[str, tuple[type, dict[str, Any]]] = {
    "baseline": (
        Baseline,
        {
            **dict.fromkeys(("dependent", "outcome", "unit"), WHOLE),
            "time": optional(WHOLE),
            "start": NUMBER,
            "outer": Added(*many(WHOLE)),
        },
    ),
    "censoring_flag": (CensoringFlag, {"dependent": WHOLE, "source": WHOLE, "values": ARRAY}),
    "derivation": (Derivation, {"dependent": WHOLE, "value": EXPRESSION}),
    "sums": (Sums, {"equations": mapping(_EQUATION), "whole": whole_set(), "stated": whole_set()}),
    "differences": (Differences, {"differences": many(_DIFFERENCE)}),
    "product": (
        Product,
        {
            "dependent": WHOLE,
            "logs": _EQUATION,
            **dict.fromkeys(("variances", "least"), _NUMBERS),
            "whole": whole_set(),
            "zeros": Added(*whole_set()),
            "signed": Added(*_NUMBERS),
            "sign": Added(*NUMBER),
        },
    ),
    "reexpression": (
        Reexpression,
        {
            **dict.fromkeys(("dependent", "source"), WHOLE),
            **dict.fromkeys(("forward", "backward"), optional(EXPRESSION)),
            **dict.fromkeys(("vertex", "source_step"), NUMBER),
            "name": TEXT,
            "knots": optional(ARRAY),
            "whole": TRUTH,
        },
    ),
    "coarsening": (
        Coarsening,
        {
            **dict.fromkeys(("dependent", "source"), WHOLE),
            **dict.fromkeys(("cuts", "values", "typical"), ARRAY),
            **dict.fromkeys(("low", "high"), NUMBER),
            "unplaced": Added(*ARRAY),
        },
    ),
    "recoding": (
        Recoding,
        {"dependent": WHOLE, "original": Attribute("source", WHOLE), "values": ARRAY},
    ),
    "dummies": (
        Dummies,
        {"members": Attribute("indicators", many(WHOLE)), "values": ARRAY, "has_reference": TRUTH},
    ),
}
_KINDS = {name: record(kind, **fields) for name, (kind, fields) in _FIELDS.items()}
_NAMES = {kind: name for name, (kind, _) in _FIELDS.items()}


def _write(relation: Relation, file: Writer) -> dict:
    name = _NAMES[type(relation)]
    return {"kind": name, **_KINDS[name].write(relation, file)}


def _read(stored: dict, file: Reader) -> Any:
    return _KINDS[stored["kind"]].read(stored, file)


_BOUNDS = dict.fromkeys(("lower", "upper", "least", "spread", "error"), NUMBER)
REDUNDANCY = record(
    Redundancy,
    relations=many(Codec(_write, _read)),
    bounds=mapping(record(Bounds, whole=TRUTH, most=Added(*NUMBER), **_BOUNDS)),
    partners=mapping(whole_set(set)),
)
