"""Two-way fixed effects with clustered errors on 20,000 units of 10 waves, beside pyfixest.

python -m benchmarks.absorbing
"""

import time
import warnings

import numpy as np
import pandas as pd
import pyfixest

import bayesimp as bi

UNITS, WAVES, TABLES = 20_000, 10, 5


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    unit, wave = np.divmod(np.arange(UNITS * WAVES), WAVES)
    level, (x, z, noise) = rng.normal(size=UNITS)[unit], rng.normal(size=(3, len(unit)))
    mean = level / 2 + wave / 10 + 0.3 * x
    table = pd.DataFrame({"unit": unit, "wave": wave, "x": x + level, "z": z, "y": mean + noise})
    table["count"], table["x"] = rng.poisson(np.exp(mean)), table["x"].mask(z > 1)
    imp = bi.impute(table.sample(frac=0.9, random_state=0), m=TABLES, seed=1, method="hot_deck")
    tables = list(imp)
    print("| Family | Seconds for a table | pyfixest's | Largest relative difference |")
    print("|---" * 4 + "|")
    for family, y, peer in (
        ("gaussian", "y", pyfixest.feols),
        ("poisson", "count", pyfixest.fepois),
    ):
        formula, options = f"{y} ~ x + z | unit + wave", {"vcov": {"CRV1": "unit"}}
        peer(formula, tables[0], **options)  # its first call sets things up
        started = time.monotonic()
        ours = imp.fit(formula, family, cluster="unit").summary()
        between = time.monotonic()
        theirs = bi.pool(peer(formula, one, **options) for one in tables).summary()
        seconds = np.diff([started, between, time.monotonic()]) / TABLES
        gap = (ours / theirs - 1)[["estimate", "std_error"]].abs().max(axis=None)
        print(f"| {family} | {seconds[0]:.3f} | {seconds[1]:.3f} | {gap:.0e} |")


if __name__ == "__main__":
    main()
