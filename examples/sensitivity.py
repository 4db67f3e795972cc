"""Would sunshine still predict ozone if the missing sunshine readings were unusual?"""

from pathlib import Path

import pandas as pd

import bayesimp as bi

data = pd.read_csv(Path(__file__).parent / "data" / "airquality.csv")
shifts = range(-400, 401, 100)  # in langleys, the column's own unit
formula = "Ozone ~ Solar.R + Wind + Temp"
print(bi.sensitivity(data, "Solar.R", shifts, formula, term="Solar.R", seed=1, sweeps=10))
