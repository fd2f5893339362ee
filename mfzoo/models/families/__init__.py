"""The base classes of the models that are made of GPs."""
