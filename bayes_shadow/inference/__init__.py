"""Priors, compiling, mode search and sampling, shared by every estimator."""
