"""What every fitted model does."""
