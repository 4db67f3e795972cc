"""Writes fixed_effects_pyfixest.json and its table. Run it in this folder, with pyfixest."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest

rng = np.random.default_rng(0)
firm, year = np.divmod(np.arange(600), 10)
level, shock = rng.normal(size=60)[firm], rng.normal(size=10)[year]
x, z = (
    level + shock + rng.normal(size=600),
    rng.normal(size=600) + rng.normal(size=60)[firm] * shock,
)
table = pd.DataFrame({"firm": firm, "year": year, "sector": firm % 5, "x": x, "z": z})
table["boss"], table["w"] = rng.integers(25, size=600), rng.uniform(0.5, 3, 600)
table["y"] = 0.5 * x + level + shock + rng.normal(size=60)[firm] * z + rng.normal(size=600)
table["count"] = rng.poisson(np.exp(0.3 * x - 1.5 + level) * rng.gamma(2, 0.5, 600))
# Unbalanced, with three firms of one row.
table = table[np.where(firm < 3, year == 4, rng.random(600) < 0.85)].round(4)
table.to_csv("fixed_effects_data.csv", index=False)

CASES = [
    ("y ~ x + z | firm", "gaussian", {}),
    ("y ~ x + z | firm + year", "gaussian", {}),
    ("y ~ x + z | firm + year", "gaussian", {"errors": "sandwich"}),
    ("y ~ x + z | firm + year", "gaussian", {"cluster": ["firm"]}),
    ("y ~ x + z | firm + year", "gaussian", {"cluster": ["firm", "year"]}),
    ("y ~ x + z | firm + year", "gaussian", {"cluster": ["boss"], "weights": "w"}),
    ("y ~ x * z | firm + year + boss", "gaussian", {"cluster": ["firm"]}),
    ("y ~ x + z | boss + sector^year", "gaussian", {}),
    ("y ~ x + z", "gaussian", {"cluster": ["firm", "boss"]}),
    ("count ~ x + z | firm + year", "poisson", {"errors": "sandwich"}),
    ("count ~ x + z | firm + year", "poisson", {"cluster": ["firm"], "weights": "w"}),
]
found = []
for formula, family, options in CASES:
    vcov = "hetero" if "errors" in options else "iid"
    fit = (pyfixest.feols if family == "gaussian" else pyfixest.fepois)(
        formula,
        table,
        vcov={"CRV1": "+".join(options["cluster"])} if "cluster" in options else vcov,
        weights=options.get("weights"),
    )
    numbers = {"estimate": fit.coef().tolist(), "error": fit.se().tolist(), "df": float(fit._df_t)}
    found.append({"formula": formula, "family": family, "options": options, **numbers})
Path("fixed_effects_pyfixest.json").write_text(json.dumps(found, indent=1) + "\n")
