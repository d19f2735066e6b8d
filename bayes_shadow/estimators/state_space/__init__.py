"""The linear Gaussian system behind every dynamic estimator."""
