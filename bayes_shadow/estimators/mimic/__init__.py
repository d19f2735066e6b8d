"""The classic MIMIC model."""
