"""The report on a fitted model: what is worked out, what is said of it, its plots and its page."""
