"""Studies of chains of codes."""
