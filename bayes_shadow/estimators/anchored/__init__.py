"""A MIMIC on the scale of direct measurements."""
