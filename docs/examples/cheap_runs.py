"""What cheap runs gain: the heat that a fin sheds, from 15 solver runs with and without a formula."""

import numpy as np
from matplotlib.figure import Figure

import mfzoo

fin = mfzoo.problems.get("cooling-fin")
cheap, accurate = fin.draw([60, 15], seed=0)
models = {"15 solver runs": mfzoo.fit([accurate]), "and 60 of the formula": mfzoo.fit([cheap, accurate])}

length = np.linspace(5, 200, 100)
X = np.column_stack([length, np.full(100, 8), np.full(100, 600)])  # 8 mm thick, at 600 K

figure = Figure(figsize=(9, 3.4), layout="constrained")
for axes, (title, model) in zip(figure.subplots(1, 2, sharey=True), models.items(), strict=True):
    prediction = model.predict(X)
    axes.fill_between(length, *prediction.interval(0.9), alpha=0.25, label="90% interval")
    axes.plot(length, prediction.mean, label="posterior mean")
    axes.plot(length, fin(X), "k--", label="solver")
    axes.plot(length, fin(X, level=0), ":", color="grey", label="formula")
    axes.set(title=f"{title}: expected RMSE {model.expected_error():.2g} W", xlabel="length [mm]")
figure.axes[0].set_ylabel("heat [W]")
figure.axes[1].legend()
figure.savefig("cheap-runs.png", dpi=110)
