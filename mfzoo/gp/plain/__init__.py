"""What the plain GPyTorch models share. They train as any `ExactGP` does, with the zoo's kernels and priors.

file            holds
base.py         an `ExactGP` that is a BoTorch model, and never predicts from a stale cache
joint.py        one over (input, level)
single.py       one of a single level, alone
stacked.py      one of a single level, above fitted ones
units.py        a mean and a kernel that scale the runs, so that the priors hold in any units
likelihood.py   a noise for each level
fitting.py      the optimiser that `fit_gpytorch_mll` uses
priors.py       the zoo's priors, as GPyTorch's
"""
