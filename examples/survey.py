"""A simulated survey with a skip pattern, income brackets and a derived column."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesimp as bi

rng, rows = np.random.default_rng(1), 1000
age, smoker, height = rng.uniform(18, 80, rows), rng.random(rows) < 0.3, rng.normal(1.7, 0.1, rows)
full = pd.DataFrame(
    {
        "age": age.round(),
        "smoker": np.where(smoker, "yes", "no"),
        "years_smoked": np.where(smoker, np.ceil((age - 15) * rng.beta(3, 2, rows)), np.nan),
        "income": np.exp(9.8 + age / 100 + rng.normal(0, 0.6, rows)).round(),
        "height": height,
        "weight": rng.normal(25, 3, rows) * height**2,
    }
)
data = full.mask(rng.random(full.shape) < 0.15)
bracketed = data["income"].isna() & (rng.random(rows) < 0.7)
data["income_from"] = (full["income"] // 20_000 * 20_000).where(bracketed)
data["income_to"] = data["income_from"] + 20_000

imp = bi.impute(data, m=10, seed=1, **bi.read_spec(Path(__file__).with_suffix(".toml")))

long = imp.long()
broken = long.query(
    "years_smoked > age - 14 or (smoker == 'no' and years_smoked != 0)"
    " or income < income_from or income > income_to"
)
print(f"Rows that break a constraint: {len(broken)} of {len(long)}")
print(imp.fit("log(income) ~ age + smoker + bmi"))
