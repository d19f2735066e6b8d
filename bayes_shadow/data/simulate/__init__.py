"""Simulated data with a known truth. Every table has a column `simulated`, which fits report."""

from bayes_shadow.data.simulate.currency import currency_economy
from bayes_shadow.data.simulate.equilibrium import equilibrium
from bayes_shadow.data.simulate.households import survey
from bayes_shadow.data.simulate.latent import mimic
from bayes_shadow.data.simulate.macro import panel

__all__ = ["currency_economy", "equilibrium", "mimic", "panel", "survey"]
