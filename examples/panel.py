"""Simulated firms over ten years, imputed as a flat table and as a panel."""

import numpy as np
import pandas as pd

import bayesimp as bi

rng = np.random.default_rng(1)
firm, year = np.repeat(np.arange(200), 10), np.tile(np.arange(2010, 2020), 200)
drift = rng.normal(0, 0.3, (200, 10)).cumsum(axis=1).ravel()
staff = rng.normal(size=2000)
full = pd.DataFrame(
    {
        "firm": firm,
        "year": year,
        "staff": staff,
        "sales": rng.normal(size=200)[firm] + drift + staff / 2,
    }
)
gone = rng.random(2000) < 0.3
data = full.assign(sales=full["sales"].mask(gone))

flat = bi.impute(data, m=10, seed=1, ignore="firm")
panel = bi.impute(data, m=10, seed=1, panel=bi.Panel(unit="firm", time="year"))
for name, imp in {"flat": flat, "panel": panel}.items():
    error = (sum(table["sales"] for table in imp) / len(imp) - full["sales"])[gone].std()
    print(f"Error of the {name} imputation: {error:.2f}")
print(panel.fit("sales ~ staff", cluster="firm"))
