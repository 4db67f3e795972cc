"""Beat the Blues against usual care, with half of the last depression scores missing."""

from dataclasses import replace
from pathlib import Path

import bayesimp as bi

data = bi.read_table(Path(__file__).parent / "data" / "btheb.csv")
visits = ["bdi_2m", "bdi_4m", "bdi_6m", "bdi_8m"]
model = "bdi_8m ~ I(treatment == 'BtheB') + bdi_pre"
at_random = bi.ReferenceBased(outcome=visits, arm="treatment", reference="TAU", strategy="mar")
imp = bi.impute(data, method=at_random, seed=1)
print(imp.describe(by="treatment"))
print(imp.fit(model))
print(bi.impute(data, method=replace(at_random, strategy="j2r"), seed=1).fit(model))
term = imp.fit(model).terms[1]
print(
    bi.sensitivity(
        data, visits, [4, 8], model, arm="treatment", term=term, method=at_random, seed=1
    )
)
