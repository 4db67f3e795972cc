"""A trial of three diets for cows. The file has no rows for the weeks that a cow missed."""

from pathlib import Path

import bayesimp as bi

data, panel = bi.read_table(Path(__file__).parent / "data" / "milk.csv"), bi.Panel("cow", "week")
imp = bi.impute(bi.add_waves(data, panel, ends=True), panel=panel, seed=1)
print(imp)
print(imp.estimate("mean", "protein", by="diet", where="week == 19"))
print(imp.fit("protein ~ diet | week", cluster="cow"))
imp.report("dropout.html")
