"""`auto`: at each level, a weighted mixture of the ways in which it may follow from those below.

    y(x) = δ(x) + Σⱼ ρⱼ(x) fⱼ(x) + γⱼ(x) fⱼ(x)² + g(x, f(x)) + trend + noise,    where f are the levels below

A member of the ensemble is a prior that holds some of these terms at zero, and so is kriging, AR(1) or a
feature model. It is weighed by its evidence, its leave-one-out density and a rehearsal on the cheap level.

    file                holds
    model.py            the options
    set_aside.py        the runs and the inputs that a level leaves out from the start
    kernel.py           the covariance of that sum
    level.py            a GP with it. `posterior.py` carries the errors of the levels below up to it
    members.py          the list of members
    priors.py           each member's prior
    estimator.py        the steps of a level's fit, which are:
      weighing.py       the fit of all members as one batch
      trials.py         what each does at the runs, away from them, and in the rehearsal
      weights.py        their weights, from that
      outliers.py       which runs to discount. `gross.py` and `screening.py` find some with no model, and
                        `corroboration.py` keeps those that another level bears out
      varying_noise.py  noise that varies with the inputs
      unchecked.py      variance for what the runs cannot check
    findings.py         the summary's sentences. `log_advice.py` adds one on the logarithm
"""

from mfzoo.models.auto.model import Auto

__all__ = ["Auto"]
