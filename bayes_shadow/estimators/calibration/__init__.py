"""Turning a MIMIC index into a share of GDP with outside benchmarks."""
