"""Currency demand and MIMIC in one likelihood."""
