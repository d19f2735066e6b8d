"""Our own estimate for every country, and how it is made."""
