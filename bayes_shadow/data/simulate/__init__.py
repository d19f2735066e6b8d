"""Simulated data with a known truth. Every table has a column `simulated`, which fits report."""

from bayes_shadow.data.simulate.households import survey
from bayes_shadow.data.simulate.macro import panel

__all__ = ["panel", "survey"]
