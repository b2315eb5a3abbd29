"""Synthetic days, on which the networks are trained."""
