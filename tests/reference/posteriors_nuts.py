"""Writes posteriors_data.csv and posteriors_nuts.json: long NUTS runs on simulated regressions.

    python tests/reference/posteriors_nuts.py

The models are written with NumPyro's own distributions and share no code with bayesimp.
"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

ROWS, DRAWS, PRIOR_SD = 400, 10_000, 2.5


def simulate(rng):
    a = rng.normal(size=ROWS)
    b = 0.5 * a + rng.normal(size=ROWS)
    eta = 0.4 + 0.7 * a - 0.4 * b

    def choice(levels):
        utility = np.column_stack([np.ones(ROWS), a, b]) @ rng.normal(0, 0.4, (3, levels))
        return (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)

    columns = {
        "a": a,
        "b": b,
        "student_t": eta + 0.5 * rng.standard_t(4, ROWS),
        "logistic": (eta + rng.logistic(size=ROWS) > 0).astype(int),
        "poisson": rng.poisson(np.exp(eta)),
        "negative_binomial": rng.poisson(np.exp(eta + 1) * rng.gamma(2, 1 / 2, ROWS)),
        "ordinal": np.digitize(eta + rng.logistic(size=ROWS), [-1, 0, 0.6, 2]),
        "softmax": choice(3),
        "many_levels": choice(14),
    }
    return pd.DataFrame(columns).round(4)


def coefficients(x):
    return numpyro.sample("coef", dist.Normal(0, PRIOR_SD).expand([x.shape[1]]))


def student_t(x, y):
    flat = dist.ImproperUniform(dist.constraints.real, (), (x.shape[1] + 1,))
    free = numpyro.sample("free", flat)
    nu = numpyro.sample("nu", dist.Uniform(2, 200))
    numpyro.factor("nu_prior", dist.Gamma(2, 0.1).log_prob(nu))
    coef, sigma = free[:-1], jnp.exp(free[-1])
    numpyro.sample("y", dist.StudentT(nu, x @ coef, sigma), obs=y)
    numpyro.deterministic("theta", jnp.r_[coef, sigma, nu])


def logistic(x, y):
    coef = numpyro.deterministic("theta", coefficients(x))
    numpyro.sample("y", dist.Bernoulli(logits=x @ coef), obs=y)


def poisson(x, y):
    coef = numpyro.deterministic("theta", coefficients(x))
    numpyro.sample("y", dist.Poisson(jnp.exp(x @ coef)), obs=y)


def negative_binomial(x, y):
    coef, log_alpha = coefficients(x), numpyro.sample("log_alpha", dist.Normal(-2, 2.5))
    numpyro.sample("y", dist.NegativeBinomial2(jnp.exp(x @ coef), jnp.exp(-log_alpha)), obs=y)
    numpyro.deterministic("theta", jnp.r_[coef, log_alpha])


def ordinal(x, y):
    coef = coefficients(x)
    log_gaps = numpyro.sample("log_gaps", dist.Normal(0, 2.5).expand([y.max() - 1]))
    cuts = jnp.r_[0.0, jnp.cumsum(jnp.exp(log_gaps))]
    numpyro.sample("y", dist.OrderedLogistic(x @ coef, cuts), obs=y)
    numpyro.deterministic("theta", jnp.r_[coef, log_gaps])


def softmax(x, y):
    """Exchangeable categories, whose differences have the prior of any other coefficient."""
    prior = dist.Normal(0, PRIOR_SD / np.sqrt(2)).expand([y.max() + 1, x.shape[1]])
    coef = numpyro.sample("coef", prior)
    numpyro.sample("y", dist.Categorical(logits=x @ coef.T), obs=y)
    numpyro.deterministic("theta", (coef[1:] - coef[0]).ravel())


def summarise(model, x, y):
    mcmc = MCMC(
        NUTS(model, dense_mass=True), num_warmup=1000, num_samples=DRAWS, progress_bar=False
    )
    mcmc.run(jax.random.key(0), x, y)
    theta = np.asarray(mcmc.get_samples()["theta"])
    ess = np.minimum(effective_sample_size(theta[None]), DRAWS)
    numbers = {"mean": theta.mean(axis=0), "sd": theta.std(axis=0), "ess": ess}
    return {name: values.round(5).tolist() for name, values in numbers.items()}


if __name__ == "__main__":
    numpyro.enable_x64()
    here, data = Path(__file__).parent, simulate(np.random.default_rng(0))
    data.to_csv(here / "posteriors_data.csv", index=False)
    design = np.column_stack([np.ones(ROWS), data["a"], data["b"]])
    named = (student_t, logistic, poisson, negative_binomial, ordinal, softmax)
    models = {model.__name__: model for model in named} | {"many_levels": softmax}
    result = {name: summarise(f, design, data[name].to_numpy()) for name, f in models.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(numbers)}" for name, numbers in result.items()]
    (here / "posteriors_nuts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
