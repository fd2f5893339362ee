"""Curves as outputs: the motion of a mass that carries a pendulum, and an interval on its fastest speed."""

import numpy as np
from matplotlib.figure import Figure

import mfzoo
from mfzoo.evaluation import plot_curves

pendulum = mfzoo.problems.get("pendulum")
model = mfzoo.fit(pendulum.draw([60, 10], seed=0, nested=True))
X, times = [[11, 1.2, 0.1, 0.9, 0.05]], model.grid()


def fastest(curves):
    return np.abs(np.gradient(curves, times, axis=-1)).max(-1)


# Errors at nearby times go together, so a quantity of the whole curve needs whole samples.
speeds = fastest(model.sample(X, 2000)[:, 0])
print(np.quantile(speeds, [0.05, 0.95]), fastest(pendulum(X)))

left, right = Figure(figsize=(9, 3.4), layout="constrained").subplots(1, 2, width_ratios=[2, 1])
plot_curves(model, X, pendulum(X), axes=left)
left.set(xlabel="time [s]", ylabel="position [m]")
right.hist(speeds, 40, alpha=0.5, label="posterior")
right.axvline(fastest(pendulum(X))[0], color="k", linestyle="--", label="true")
right.set(xlabel="fastest speed [m/s]", yticks=[])
right.legend()
right.figure.savefig("pendulum-peak.png", dpi=110)
