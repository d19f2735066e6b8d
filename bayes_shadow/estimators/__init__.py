"""One method a package: its specification, its PyMC graph and its fit."""
