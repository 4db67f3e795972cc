"""Hazard ratios of death in the Mayo Clinic's PBC patients, a third of whom lack a blood test."""

from pathlib import Path

import bayesimp as bi

data = bi.read_table(Path(__file__).parent / "data" / "pbc.csv")
data["died"] = data.pop("status") == 2
model = "Surv(time, died) ~ age + edema + log(bili) + albumin + log(copper) + log(chol)"
imp = bi.impute(data, analysis=model, seed=1)
print(imp.convergence)
print(imp.fit())
print(imp.survival("time", "died", where="copper > 100"))
