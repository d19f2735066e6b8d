"""Gillman and Cziraky's model of growth with a shadow economy. It estimates nothing."""
