"""Saved models, priors and results, with their format versions."""
