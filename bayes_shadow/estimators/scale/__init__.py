"""Gillman and Cziraky's equilibrium scale equation."""
