"""`help()` on a public name gives its arguments and its result, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import bayesimp as bi
from bayesimp.analysis.kaplan_meier import SurvivalCurves
from bayesimp.analysis.missingness import Missingness
from bayesimp.diagnostics.calibration import Overimputation
from bayesimp.evaluation import measures
from bayesimp.evaluation.comparison import Comparison
from bayesimp.report.plots import Plots
from bayesimp.shifts import Sensitivity
from tests.tables import airquality

RESULTS = [Plots, Sensitivity, SurvivalCurves, Missingness, Overimputation, Comparison]
PUBLIC = {name: getattr(bi, name) for name in [*bi.__all__, "Imputer"]}
PUBLIC |= {f"measures.{name}": getattr(measures, name) for name in measures.__all__}
PUBLIC |= {
    f"{kind.__name__}.{name}": member
    for kind in (bi.Imputations, bi.Pooled, bi.Imputer, *RESULTS)
    for name, member in vars(kind).items()
    if name[0] != "_" and hasattr(member, "__get__")
}


def test_every_public_name_explains_its_arguments_and_its_result():
    gaps = []
    for name, thing in PUBLIC.items():
        text, wanted = inspect.getdoc(thing) or "", [r"\w"]
        if inspect.isfunction(thing):
            signature = inspect.signature(thing)
            wanted += [rf"(?m)^ +\**{p}: " for p in signature.parameters if p != "self"]
            wanted += ["Returns:"] * (signature.return_annotation not in (None, "None"))
        elif dataclasses.is_dataclass(thing):
            fields = (f.name for f in dataclasses.fields(thing) if f.name[0] != "_")
            wanted += [rf"(?m)^ +{field}: " for field in fields]
        gaps += [(name, pattern) for pattern in wanted if not re.search(pattern, text)]
    assert not gaps


@pytest.fixture(scope="module")
def given_names():
    return {"bi": bi, "data": airquality(), "imp": bi.impute(airquality(), seed=1)}


@pytest.mark.parametrize(
    "name", [n for n, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]
)
def test_an_example_in_a_docstring_holds(name, given_names, in_a_copy):
    text = inspect.getdoc(PUBLIC[name])
    examples = doctest.DocTestParser().get_doctest(text, given_names, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
