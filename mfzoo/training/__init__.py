"""`fit`, and training under Lightning."""
