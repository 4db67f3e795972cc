import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.reuse.samples import SURVEY_OPTIONS, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")


@pytest.mark.parametrize("totals", [{"m": 5}, {"sweeps": 15}, {"m": 4, "sweeps": 15}])
def test_it_equals_one_larger_run(surveyed, totals):
    table, run = surveyed
    before, events = list(run), run.events
    longer = run.extend(**totals)
    direct = bi.impute(table, seed=5, **{"m": 3, "sweeps": 10} | totals, **SURVEY_OPTIONS)
    assert_same(longer, direct)
    assert_same([longer.events, longer.plan], [direct.events, direct.plan])
    assert longer.convergence == direct.convergence
    for one, other in zip(
        longer._run.result.parameters, direct._run.result.parameters, strict=True
    ):
        np.testing.assert_array_equal(one.coef, other.coef)
    new = table.head(20)
    assert_same(longer.transform(new), direct.transform(new))
    assert_same([*run, run.events], [*before, events])


def test_it_goes_on_until_the_chains_agree(normal):
    table, options = normal[0], {"m": 5, "seed": 3, "models": dict.fromkeys(normal[0], "gaussian")}
    longer = bi.impute(table, sweeps=3, **options).extend(sweeps="auto")
    direct = bi.impute(table, **options)
    assert longer.convergence.converged and longer.sweeps == direct.sweeps
    pd.testing.assert_frame_equal(longer.long(), direct.long(), rtol=1e-9)


@pytest.mark.parametrize("method", ["imi", "knn"])
def test_methods_with_no_chains_give_more_imputations(normal, method):
    run = bi.impute(normal[0], m=2, seed=1, method=method)
    assert_same(run.extend(m=4), bi.impute(normal[0], m=4, seed=1, method=method))


def test_refusals(normal):
    table, run = normal
    with pytest.raises(bi.InputError, match="For 2 more, give m=7"):
        run.extend(m=2)
    with pytest.raises(bi.InputError, match="Say what to extend"):
        run.extend()
    with pytest.raises(bi.InputError, match="makes no sweeps"):
        bi.impute(table, m=1, method="knn").extend(sweeps=5)
