"""`hyperkriging`."""
