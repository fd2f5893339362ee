"""The base classes of the models that are made of GPs.

GaussianProcessModel      the options that they share
├── JointModel            all levels in one GP: cokriging, multitask, residual-shared
└── RecursiveModel        one level after another: kriging, ar1, auto
    └── FeatureModel      with the levels below as inputs: nargp, hyperkriging, deep-gp
"""
