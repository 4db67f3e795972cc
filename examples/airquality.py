"""From a table with holes to a pooled regression."""

from pathlib import Path

import pandas as pd

import bayesimp as bi

data = pd.read_csv(Path(__file__).parent / "data" / "airquality.csv")
imp = bi.impute(data, m=20, seed=1)

print(imp.plan.fillna("").to_string(), end="\n\n")
print(imp.convergence, end="\n\n")
print(imp.fit("Ozone ~ Solar.R + Wind + Temp"))
