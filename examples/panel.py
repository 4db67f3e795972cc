"""Did grants for job training raise Michigan firms' training? Two-way fixed effects, with holes."""

from pathlib import Path

import bayesimp as bi

data = bi.read_table(Path(__file__).parent / "data" / "job_training.csv")
imp = bi.impute(data, panel=bi.Panel("firm", "year"), seed=1)
print(imp)
print(imp.fit("hours ~ grant + log(employees) | firm + year", cluster="firm"))
print(imp.fit("diff(log(sales)) ~ grant + lag(grant) | year", cluster="firm"))
