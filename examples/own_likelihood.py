"""A beta regression for a column of shares."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import bayesimp as bi


def beta(eta, log_precision):
    mean, precision = jax.nn.sigmoid(eta), jnp.exp(log_precision)
    return dist.Beta(mean * precision, (1 - mean) * precision)


rng = np.random.default_rng(1)
income = rng.normal(size=250)
mean = 1 / (1 + np.exp(income + 1))
food_share = np.where(rng.random(250) < 0.3, np.nan, rng.beta(20 * mean, 20 * (1 - mean)))
data = pd.DataFrame({"income": income, "food_share": food_share})

imp = bi.impute(data, m=10, seed=1, models={"food_share": bi.Likelihood(beta, extra=1)})
log_precision = np.asarray(imp.to_arviz().posterior["food_share.extra"])
print(f"Precision: {np.exp(log_precision).mean():.1f}, simulated as 20")
print(imp.fit("food_share ~ income"))
