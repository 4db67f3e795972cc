"""Draw the Swiss watches of Templ (2023), imputed classically and robustly.

python examples/watches.py [watches.png]
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesimp as bi

# Classic watches gain value with age and regular ones lose it. Forty records follow neither.
rng = np.random.default_rng(1)
age, classic = np.r_[rng.normal(10, 4, 200), rng.normal(15, 3, 40)], rng.random(240) < 0.5
trend = np.where(classic, 10, -10) * age * (np.arange(240) < 200)
full = pd.DataFrame(
    {
        "age": age,
        "type": np.where(classic, "classic", "regular"),
        "price": 300 + trend + rng.normal(0, 20, 240),
    }
)
gone = (np.arange(240) < 200) & (rng.random(240) < age / 33)
data = full.assign(price=full["price"].mask(gone))

figure = Figure(figsize=(9, 3.8), layout="constrained")
for axes, robust in zip(figure.subplots(1, 2, sharey=True), (False, True), strict=True):
    models = {"price": bi.Model("gaussian", "age * type")}
    price = bi.impute(data, m=1, sweeps=5, seed=1, robust=robust, models=models)[0]["price"]
    axes.scatter(age[~gone], price[~gone], s=12, color="0.65", label="observed")
    axes.vlines(
        age[gone],
        price[gone],
        full["price"][gone],
        color="#0072B2",
        linewidth=0.5,
        label="to the true price",
    )
    axes.scatter(
        age[gone], price[gone], s=20, color="#D55E00", marker="D", label="imputed", zorder=3
    )
    error = (price - full["price"])[gone].abs().mean()
    axes.set(title=f"{'Robust' if robust else 'Classical'}: mean error {error:.0f}", xlabel="Age")
    print(axes.get_title())
figure.axes[0].set_ylabel("Price")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "watches.png", dpi=100)
