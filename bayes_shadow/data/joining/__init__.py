"""Joining several downloads into one panel."""
