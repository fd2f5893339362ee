"""`auto`: at each level, a weighted mixture of the ways in which it may follow from those below.

    y(x) = δ(x) + Σⱼ ρⱼ(x) fⱼ(x) + γⱼ(x) fⱼ(x)² + g(x, f(x)) + trend + noise,    where f are the levels below

A member of the ensemble is a prior that holds some of these terms at zero, and so is kriging, AR(1) or a
feature model. Its weight is the geometric mean of its evidence and its leave-one-out density.

    file            holds
    model.py        the options
    kernel.py       the covariance of that sum
    level.py        a GP with it, and how the errors of the levels below reach its prediction
    members.py      the list of members
    priors.py       each member's prior
    weighing.py     the fit of all members as one batch, and their weights
    estimator.py    that fit, again without any outliers
    outliers.py     which runs are outliers. `screening.py` finds those of a sparse level
    findings.py     the summary's sentences. `log_advice.py` adds one on the logarithm
"""

from mfzoo.models.auto.model import Auto

__all__ = ["Auto"]
