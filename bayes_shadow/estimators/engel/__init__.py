"""The Pissarides-Weber Engel-curve estimator."""
