"""Bayesian optimisation with a constraint: the lightest fin that sheds 6 W from a base at 600 K."""

import numpy as np
from matplotlib.figure import Figure

import mfzoo

fin = mfzoo.problems.get("cooling-fin")
bounds, costs, budget = [[5, 1], [200, 12]], [1, 5], 25  # length and diameter, in mm
problem = {"goal": {0: "minimize"}, "constraints": {1: (6, None)}}


def mass_and_heat(X, level=1):
    length, diameter = np.atleast_2d(X).T
    grams = 7.85e-3 * np.pi / 4 * diameter**2 * length
    return np.column_stack([grams, fin(np.column_stack([length, diameter, 600 + 0 * length]), level)])


inputs, model = mfzoo.design(bounds, [12, 4]), None
while True:
    model = mfzoo.fit([(X, mass_and_heat(X, level)) for level, X in enumerate(inputs)], start=model)
    if not (suggested := mfzoo.suggest(model, bounds, costs=costs, budget=budget, **problem)):
        break
    ((x, level),) = suggested
    inputs[level], budget = np.vstack([inputs[level], x]), budget - costs[level]
(design,) = mfzoo.recommend(model, bounds, **problem)
print(design.x, design.prediction.mean, design.feasible)

grid = np.meshgrid(np.linspace(5, 200, 40), np.linspace(1, 12, 40))
mass, heat = mass_and_heat(np.stack(grid, -1).reshape(-1, 2)).T.reshape(2, 40, 40)
axes = Figure(figsize=(6.5, 4), layout="constrained").subplots()
axes.contourf(*grid, heat, [0, 6], colors="0.9")
axes.clabel(axes.contour(*grid, mass, [10, 20, 40, 80], colors="0.5", linewidths=0.6), fmt="%g g")
axes.plot(*inputs[0].T, ".", label="formula")
axes.plot(*inputs[1].T, "o", fillstyle="none", label="solver")
axes.plot(*design.x, "k*", markersize=12, label="recommended")
axes.set(xlabel="length [mm]", ylabel="diameter [mm]", title="Grey fins shed less than 6 W")
axes.legend()
axes.figure.savefig("lightest-fin.png", dpi=110)
