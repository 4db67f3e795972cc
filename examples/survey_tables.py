"""High cholesterol in NHANES: a Table 1, odds ratios and adjusted risks, under the design."""

from pathlib import Path

import bayesimp as bi

data = bi.read_table(Path(__file__).parent / "data" / "nhanes.csv", text=["race", "SDMVSTRA"])
data["sex"] = data.pop("RIAGENDR").map({1: "male", 2: "female"})
data["unit"] = data.SDMVSTRA + "/" + data.pop("SDMVPSU").astype(str)
design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "unit"}
imp = bi.impute(data, panel=bi.Panel("unit"), seed=1)
print(imp.describe(by="sex", **design))
print(imp.estimate("mean", "HI_CHOL", by="agecat", **design))
fit = imp.fit("HI_CHOL ~ agecat + sex + race", "logistic", where="agecat != '0-19'", **design)
print(fit)
print(fit.margins("sex", by="agecat", kind="ratio").summary().to_markdown())
