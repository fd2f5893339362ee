"""Nested codes (Marque-Pucheu): a chain in which each code takes the outputs of the one before."""
