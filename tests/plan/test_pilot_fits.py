"""The planner's own fits and Bayes factors, against other libraries and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from bayesimp.numerics.transforms import Transform
from bayesimp.plan.pilot import marginal_likelihood, misfit, pilot_families

ROWS = 600
FLAT = np.full(3, 1e-8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def x(rng):
    return sm.add_constant(rng.normal(size=(ROWS, 2)))


@pytest.mark.parametrize("cuts", [[0.3], [-1, 0, 1.5]])
def test_the_ordinal_fit_is_statsmodels(rng, x, cuts):
    y = np.digitize(x @ [0, 1, -0.5] + rng.logistic(size=ROWS), cuts)
    ours = pilot_families.ordinal(x, y, FLAT)
    theirs = OrderedModel(y, x[:, 1:], distr="logit").fit(method="bfgs", disp=False)
    assert ours.log_likelihood == approx(theirs.llf, abs=0.05)
    assert ours.coef[1:, 0] == approx(theirs.params[:2], abs=0.03)
    assert ours.slopes_df + ours.other_df == approx(len(theirs.params), abs=0.01)


def test_the_softmax_fit_is_statsmodels(rng, x):
    y = (x @ rng.normal(size=(3, 4)) + rng.gumbel(size=(ROWS, 4))).argmax(axis=1)
    ours, theirs = pilot_families.softmax(x, y, FLAT), sm.MNLogit(y, x).fit(disp=False)
    assert ours.log_likelihood == approx(theirs.llf, abs=0.05)
    assert np.abs(ours.coef[:, 1:] - ours.coef[:, :1] - theirs.params).max() < theirs.bse.max() / 4


def test_the_negative_binomial_fit_is_statsmodels(rng, x):
    y = rng.poisson(np.exp(x @ [1, 0.5, 0]) * rng.gamma(2, 1 / 2, ROWS))
    ours = pilot_families.negative_binomial(x, y, FLAT)
    theirs = sm.NegativeBinomial(y, x).fit(disp=False)
    assert ours.coef[:, 0] == approx(theirs.params[:3], abs=0.01)
    assert theirs.llf - 2 < ours.log_likelihood <= theirs.llf  # its dispersion is on a grid


def test_a_transformed_likelihood_is_that_of_the_values_themselves(rng, x):
    y = np.exp(x @ [1, 0.5, 0] + 0.4 * rng.normal(size=ROWS))
    ours = pilot_families.gaussian(x, y, FLAT, Transform(0.0), unit=1e-6, least=0.0)
    fit = sm.OLS(np.log(y), x).fit()
    density = stats.lognorm.logpdf(y, fit.resid.std(), scale=np.exp(fit.fittedvalues))
    assert ours.log_likelihood == approx((density + np.log(1e-6)).sum(), abs=0.01)


def test_a_group_s_gain_is_its_log_bayes_factor(rng):
    z = rng.normal(size=(40, 3))
    y = z @ [0.5, -0.3, 0] + rng.normal(size=40)
    left = marginal_likelihood.Residualised(z.T @ z, (y @ z)[:, None], None, 40)
    found = marginal_likelihood.gains(left, np.array([[0, 1, -1]]))[:, 0]
    for variance, gain in list(zip(marginal_likelihood._VARIANCES, found, strict=True))[::6]:
        marginal = stats.multivariate_normal(cov=np.eye(40) + variance * z[:, :2] @ z[:, :2].T)
        assert gain == approx(marginal.logpdf(y) - stats.norm.logpdf(y).sum(), abs=1e-6)


def test_the_learned_shrinkage_finds_the_size_of_the_effects(rng):
    z = rng.normal(size=(2000, 24))
    coef = np.r_[rng.normal(0, 1, 8), rng.normal(0, 0.2, 8), np.zeros(8)]
    y = z @ coef + rng.normal(size=2000)
    left = marginal_likelihood.Residualised(z.T @ z, (y @ z)[:, None], y @ y, 2000)
    found = marginal_likelihood.select_groups(left, np.arange(24).reshape(3, 8), 3, 24, against=0.0)
    assert found.keys() == {0, 1}
    for group, one in found.items():
        assert 1 / one.penalty == approx(np.mean(coef[8 * group :][:8] ** 2), rel=0.25)


def test_the_evidence_of_misfit_is_fair_to_a_right_model(rng):
    """A Bayes factor exceeds k with a chance of at most 1 / k under the null."""
    found = [misfit.other_shape(rng.random(300), rng.normal(size=300)) for _ in range(300)]
    assert np.mean(np.array(found) > np.log(10)) < 0.1


def test_the_evidence_of_misfit_sees_skew_and_uneven_spread(rng, x):
    skewed = stats.norm.cdf(rng.exponential(size=ROWS) - 1)
    assert misfit.other_shape(skewed, x[:, 1]) > 20
    errors = np.exp(0.5 * x[:, 2]) * rng.normal(size=ROWS)
    assert misfit.uneven_spread(stats.norm.cdf(errors / errors.std()), x) > 20
