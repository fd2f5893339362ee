"""The parts of the time-series model: a basis, its coefficients, and the remainder that they leave."""
