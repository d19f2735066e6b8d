"""Plots, summaries and exported tables."""
