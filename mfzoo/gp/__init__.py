"""One level of a model: its contract, and the exact, joint, feature and sparse GPs that fulfil it."""
